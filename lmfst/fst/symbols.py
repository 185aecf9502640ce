"""Words and their labels: a model's own dense table, and the tables of other tools."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from lmfst.errors import LmfstError, quoted
from lmfst.files import Encoding, PathLike, open_input
from lmfst.fst.graph import FAILURE
from lmfst.fst.word_index import WordIndex
from lmfst.runtime.arrays import Int32s

EPSILON_NAME = "<eps>"
SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
MARKS = SENTENCE_START, SENTENCE_END, EPSILON_NAME
"""No word, tag or class can have these names."""
UNKNOWN = "<unk>"
UNKNOWN_SPELLINGS = (UNKNOWN, "<UNK>", "[unk]", "[UNK]")
"""A table's unknown word is the first of these that it has. Vosk uses the third."""
DISAMBIG_NAME = "#0"
FAILURE_NAME = "<phi>"

Labels = dict[str, int]
"""A table as OpenFst, Kaldi and k2 have it: any ids, with gaps allowed."""


class SymbolTable:
    """The distinct words of a model. A word's label is its position, and label 0 is `<eps>`.

    It keeps them as UTF-8, and makes Python strings only if asked: for a large vocabulary, those
    would take as long as scoring a million words.
    """

    def __init__(self, spelling: bytes) -> None:
        """`spelling` has the words with the labels from 1 on, each followed by a line feed."""
        self.spelling = spelling
        self._size = 1 + spelling.count(b"\n")

    @classmethod
    def of(cls, words: Iterable[str]) -> "SymbolTable":
        """The table of distinct words that hold no ASCII white space."""
        return cls("\n".join([*words, ""]).encode())

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __getitem__(self, label: int) -> str:
        return self._names[label]

    def __contains__(self, word: str) -> bool:
        return self.find(word) is not None

    @property
    def words(self) -> list[str]:
        """Every name but `<eps>`, in the order of their labels."""
        return self._names[1:]

    @functools.cached_property
    def labels(self) -> Labels:
        return dict(zip(self._names, range(self._size), strict=True))

    @functools.cached_property
    def unknown(self) -> int | None:
        """The label of the unknown word, if the table has one."""
        return next(filter(None, map(self.find, UNKNOWN_SPELLINGS)), None)

    def find(self, word: str) -> int | None:
        """A word's label, by a scan of the table. For many words, use `labels` or `labels_of`."""
        place = (b"\n" + self.spelling).find(b"\n%b\n" % word.encode(errors="surrogatepass"))
        return None if place < 0 else 1 + self.spelling.count(b"\n", 0, place)

    def labels_of(self, other: "SymbolTable", missing: int) -> Int32s:
        """[other]. The label here of each word of another table, or `missing`. 0 stays 0."""
        return np.append(np.int32(0), self._index.find(other.spelling, missing))

    def is_sound(self) -> bool:
        """Whether each line of the spelling is one word, and no word is there twice."""
        return self._index.spelling() == self.spelling

    @functools.cached_property
    def _names(self) -> list[str]:
        return [EPSILON_NAME, *self.spelling.decode().split("\n")[:-1]]

    @functools.cached_property
    def _index(self) -> WordIndex:
        return WordIndex(self.spelling)


def disambiguation_number(name: str) -> int | None:
    """The n of a disambiguation symbol `#n`."""
    digits = name[1:]
    return int(digits) if name[:1] == "#" and digits.isdecimal() and len(digits) < 10 else None


def labels_in(table: Labels, words: Sequence[str], missing: int) -> Int32s:
    """The id that the table gives each word, or `missing`."""
    return np.fromiter(map(table.get, words, [missing] * len(words)), np.int32, len(words))


def read_labels(path: PathLike, encoding: Encoding) -> Labels:
    """Read a text table of `word id` lines, such as Kaldi's words.txt."""
    table: Labels = {}
    lines: dict[int, int] = {}
    with open_input(path) as source:
        for line, fields in source.lines(encoding):
            word, number = fields[0], fields[-1]
            if len(fields) != 2 or not (number.isascii() and number.isdigit()):
                cause = f"expected a word and its id, not {quoted(' '.join(fields))}"
            elif len(number) > 10 or (label := int(number)) >= FAILURE:
                cause = f"the id of {quoted(word)} is too large for OpenFst"
            elif word in table:
                cause = f"{quoted(word)} is listed twice; see line {lines[table[word]]}"
            elif label in lines:
                cause = f"id {label} is given to two words; see line {lines[label]}"
            else:
                table[word], lines[label] = label, line
                continue
            raise LmfstError(cause, source.name, line)
    if not table:
        raise LmfstError("the word table is empty", source.name, 1)
    return table


def write_labels(table: Labels, stream: IO[bytes]) -> None:
    """Write a table as `word id` lines, in its own order."""
    stream.write("".join(f"{word} {label}\n" for word, label in table.items()).encode())
