"""Reading trees in the Penn Treebank's brackets."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lmfst.corpus.head_rules import HeadRules, head_of, is_punctuation
from lmfst.corpus.trees import SHIFT, Move, Tree, binarised
from lmfst.errors import LmfstError, quoted

REMARK = re.compile(r"\s*(#|%%|\*x\*|</?[A-Z])")
"""Starts a line between trees that is a comment, a copyright notice or markup."""

_TOKEN = re.compile(r"[()]|[^\s()]+", re.ASCII)
_CATEGORY = re.compile(r"-[^-]+-|.[^-=]*|")
_ROOTS = ("", "ROOT", "TOP", "VROOT")
_EMPTY = "-NONE-"
_ESCAPES = "a bracket that is a word must be written -LRB- or -RRB-"


class _Phrase(NamedTuple):
    label: str
    """As it is written, with any function tags."""
    moves: Tree


class _Open(NamedTuple):
    label: str
    line: int
    children: list[_Phrase]


class BracketReader:
    """Empty elements go, with the phrases that hold nothing else, and so do function tags and
    indices. A phrase with one child is that child. Part of a phrase X has the label X'."""

    def __init__(self, rules: HeadRules, drop_punctuation: bool) -> None:
        self._rules, self._drop_punctuation = rules, drop_punctuation
        self.without_rule: dict[str, None] = {}

    def trees(self, lines: Iterable[tuple[int, str]], path: str) -> Iterator[Tree]:
        stack, opened, first = list[_Open](), 0, 0
        for line, text in lines:
            if not (stack or opened) and REMARK.match(text):
                continue
            for token in _TOKEN.findall(text):
                if opened:
                    label = "" if token in "()" else token
                    is_root = stack and label in _ROOTS and label in ("", stack[0].label)
                    if is_root and (stack[-1].children or len(stack) > 1):
                        raise _unclosed(path, stack, f"before the next starts, on line {opened}")
                    stack.append(_Open(label, opened, []))
                    first, opened = stack[0].line, 0
                    if label:
                        continue
                if token == "(":
                    opened = line
                elif not stack:
                    raise _outside(token, path, line, first)
                elif token != ")":
                    self._add_word(stack[-1], token)
                elif len(stack) == 1:
                    yield self._closed(stack.pop())
                elif moves := self._closed(closed := stack.pop()):
                    stack[-1].children.append(_Phrase(closed.label, moves))
        if stack or opened:
            raise _unclosed(path, stack or [_Open("", opened, [])], "at the end of the file")

    def _add_word(self, parent: _Open, word: str) -> None:
        tag = parent.label or "_"
        if tag != _EMPTY and not (self._drop_punctuation and is_punctuation(tag)):
            parent.children.append(_Phrase(tag, [Move(SHIFT, _category(tag), word)]))

    def _closed(self, phrase: _Open) -> Tree:
        children, label = phrase.children, _category(phrase.label) or "ROOT"
        if len(children) < 2:
            return [move for child in children for move in child.moves]
        marked = [i for i, child in enumerate(children) if "HD" in child.label.split("-")[1:]]
        if not (marked or label in self._rules or label in _ROOTS):
            self.without_rule[label] = None
        names = [_category(child.label) for child in children]
        head = marked[0] if marked else head_of(self._rules.get(label, ()), names)
        labels = [*[f"{label}'"] * (len(children) - 2), label]
        return binarised([child.moves for child in children], head, labels)


def _category(label: str) -> str:
    """NP for NP-SBJ-1 and NP=2."""
    return found[0] if (found := _CATEGORY.match(label)) else label


def _unclosed(path: str, stack: list[_Open], where: str) -> LmfstError:
    cause = f'unbalanced brackets: the tree that starts here lacks {len(stack)} ")" {where}'
    return LmfstError(cause, path, stack[0].line, _ESCAPES)


def _outside(token: str, path: str, line: int, first: int) -> LmfstError:
    hint = f"the last tree starts on line {first}; {_ESCAPES}" if first else None
    if token == ")":
        return LmfstError('unbalanced brackets: this ")" closes nothing', path, line, hint)
    return LmfstError(f"unbalanced brackets: {quoted(token)} is in no tree", path, line, hint)
