"""Reading dependency trees in CoNLL-U."""

import re
from collections.abc import Iterator

from lmfst.corpus.conllu import Row, conllu_sentences
from lmfst.corpus.head_rules import is_punctuation
from lmfst.corpus.trees import SHIFT, Move, Tree, binarised, outwards
from lmfst.errors import LmfstError, quoted

_FORM, _UPOS, _XPOS, _HEAD, _RELATION = 1, 3, 4, 6, 7
_NUMBER = re.compile(r"[0-9]{1,9}")


class DependencyReader:
    """A phrase's label is the relation, without its subtype, of the dependent that it took last.
    An arc that is not projective is lifted to its head's head until it is."""

    def __init__(self, drop_punctuation: bool) -> None:
        self._drop_punctuation = drop_punctuation
        self.lifted: list[str] = []
        """The file and line of each tree that was not projective."""

    def trees(self, text: str, path: str) -> Iterator[Tree]:
        for rows in conllu_sentences(text, path):
            heads = _checked_heads(rows, path)
            if self._drop_punctuation:
                rows, heads = _without_punctuation(rows, heads)
            if crossing := _not_projective(heads):
                self.lifted.append(f"{path}:{rows[crossing[0] - 1][0]}")
            while crossing:
                word = min(crossing, key=lambda word: abs(word - heads[word]))
                heads[word] = heads[heads[word]]
                crossing = _not_projective(heads)
            yield _moves([fields for _, fields in rows], heads)


def _checked_heads(rows: list[Row], path: str) -> list[int]:
    """Each word's head. Words are numbered from 1, and 0 is the root."""
    heads = [0]
    for line, fields in rows:
        if not _NUMBER.fullmatch(head := fields[_HEAD]) or int(head) > len(rows):
            cause = f"the head of {quoted(fields[_FORM])} is {quoted(head)}"
            raise LmfstError(f"{cause}, not a number from 0 to {len(rows)}", path, line)
        heads.append(int(head))
    if unreached := set(range(len(heads))).difference(_top_down(_dependents(heads))):
        word, seen = min(unreached), dict[int, int]()
        while word not in seen:
            seen[word], word = len(seen), heads[word]
        cycle = " -> ".join(map(str, [*list(seen)[seen[word] :], word]))
        line, fields = rows[word - 1]
        cause = f"the tree is cyclic: the heads of {quoted(fields[_FORM])} lead back to it"
        raise LmfstError(f"{cause} ({cycle})", path, line)
    return heads


def _dependents(heads: list[int]) -> list[list[int]]:
    dependents: list[list[int]] = [[] for _ in heads]
    for word in range(1, len(heads)):
        dependents[heads[word]].append(word)
    return dependents


def _top_down(dependents: list[list[int]]) -> list[int]:
    """The root and all below it, each word directly followed by its descendants."""
    order, stack = [], [0]
    while stack:
        order.append(stack.pop())
        stack += dependents[order[-1]]
    return order


def _not_projective(heads: list[int]) -> list[int]:
    """The words whose arc passes over a word that does not descend from their head."""
    ranks, sizes = [0] * len(heads), [1] * len(heads)
    for rank, word in reversed(list(enumerate(_top_down(_dependents(heads))))):
        ranks[word] = rank
        sizes[heads[word]] += sizes[word]
    return [
        word
        for word, head in enumerate(heads)
        if (between := ranks[min(word, head) + 1 : max(word, head)])
        and not ranks[head] < min(between) <= max(between) < ranks[head] + sizes[head]
    ]


def _without_punctuation(rows: list[Row], heads: list[int]) -> tuple[list[Row], list[int]]:
    """A mark's dependents go to its head."""
    tags = (fields[_XPOS if fields[_UPOS] == "_" else _UPOS] for _, fields in rows)
    kept = [word for word, tag in enumerate(tags, 1) if not is_punctuation(tag)]
    numbers = {word: number for number, word in enumerate([0, *kept])}
    for word in _top_down(_dependents(heads)):
        numbers.setdefault(word, numbers[heads[word]])
    return [rows[word - 1] for word in kept], [0, *(numbers[heads[word]] for word in kept)]


def _moves(rows: list[list[str]], heads: list[int]) -> Tree:
    dependents, phrases = _dependents(heads), dict[int, Tree]()
    for word in reversed(_top_down(dependents)[1:]):
        fields, family = rows[word - 1], sorted([word, *dependents[word]])
        phrases[word] = [Move(SHIFT, fields[_UPOS], fields[_FORM], fields[_XPOS])]
        sisters = (family[place] for place in outwards(len(family), family.index(word)))
        labels = [rows[sister - 1][_RELATION].partition(":")[0] for sister in sisters]
        phrases[word] = binarised(list(map(phrases.pop, family)), family.index(word), labels)
    return [move for root in dependents[0] for move in phrases[root]]
