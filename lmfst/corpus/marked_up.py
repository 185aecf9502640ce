"""Files that are given as text, but hold more than sentences."""

import re
from collections.abc import Iterator

from lmfst.errors import log
from lmfst.files import Encoding, Input, kinds

_REMARKS = r"(?:[ \t]*(?:(?:#|%%|\*x\*|</?[A-Z]).*)?\n)*"
_BRACKETS = re.compile(_REMARKS + r"[ \t]*\(\s*(?:[A-Z][^\s()]*\s*)?(?:\([^\s()]+\s+)+[^\s()]+\)")
_ROWS = re.compile(_REMARKS + r"1(?:-\d+)?(?:\t[^\t\n]+){5}\t(?:\d+|_)(?:\t[^\t\n]+){1,3}\s*\n")
_COUNT = re.compile(r"[^\t]+\t[0-9.]+\s*")
_ENOUGH = 3


def holds_trees(head: str) -> bool:
    """Whether a file clearly starts as Penn brackets or CoNLL-U."""
    return bool(_BRACKETS.match(head) or _ROWS.match(head))


def words_of_trees(source: Input, encoding: Encoding) -> bytes | None:
    """The sentences of a treebank, as lines. None for any other file, with a warning if it seems
    not to be plain text either."""
    if not holds_trees(head := kinds.head_text(source, encoding)):
        _point_out_markup(head[:2000], source.name)
        return None
    log.info("%s is a treebank, of which only the words are read", source.name)
    text = source.text(encoding).decode().replace("\ufeff", "")
    sentences = _from_rows if _ROWS.match(head) else _from_brackets
    return "".join(" ".join(words) + "\n" for words in sentences(text, source.name)).encode()


def _from_rows(text: str, path: str) -> Iterator[list[str]]:
    from lmfst.corpus.conllu import conllu_sentences

    return ([row.fields[1] for row in rows] for rows in conllu_sentences(text, path))


def _from_brackets(text: str, path: str) -> Iterator[list[str]]:
    from lmfst.corpus.brackets import BracketReader
    from lmfst.corpus.trees import SHIFT

    trees = BracketReader({}, False).trees(enumerate(text.split("\n"), 1), path)
    return ([move.word for move in tree if move.action == SHIFT] for tree in trees)


def _point_out_markup(head: str, path: str) -> None:
    lines = [line for line in head.split("\n")[:-1] if line.strip()]
    tokens = " ".join(lines).split()
    if len(lines) >= _ENOUGH and all(map(_COUNT.fullmatch, lines)):
        log.warning("%s looks like counts; train ngram and count read those with --counts", path)
    elif len(tokens) >= _ENOUGH and all("/" in token for token in tokens):
        log.warning("%s looks like word/TAG; ppl and analyze read that with --tagged", path)
