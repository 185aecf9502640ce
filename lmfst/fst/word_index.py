"""Numbering the words of UTF-8 text at machine speed, with a hash table of byte strings."""

from typing import NamedTuple

import numpy as np

from lmfst.runtime.arrays import Bytes, Int32s, Int64s
from lmfst.runtime.kernel import helper, kernel

LINE_END = 0
"""The number that stands between sentences. Words are numbered from 1."""

NO_ROOM = -1

_LINE_FEED = ord("\n")
_SPACE = ord(" ")
_MULTIPLIER = -7046029254386353131  # 2^64 over the golden ratio, as a signed number.


class Table(NamedTuple):
    """The arrays of a `WordIndex`, for kernels."""

    slots: Int64s
    """[2^k, 2]. A word's last eight bytes, and its length × 2^32 + its number. Zeros when free."""
    spelling: Bytes
    """All the words, each followed by a line feed."""
    ends: Int64s
    """Where each word's line ends in `spelling`."""
    size: Int64s
    """[1]. The number of words."""


class WordIndex:
    """Gives each distinct word the next free number. Words end at ASCII white space."""

    def __init__(self) -> None:
        self.table = _new_table(1 << 12, 1 << 16)

    def __len__(self) -> int:
        return int(self.table.size[0])

    def words(self) -> list[str]:
        """The words numbered 1, 2, and so on."""
        return self._spelling().tobytes().decode().split("\n")[:-1]

    def tokens(self, lines: bytes) -> Int32s:
        """The numbers of all words, with LINE_END after each line that has any.

        `lines` must end in a line feed.
        """
        text = np.frombuffer(lines, np.uint8)
        tokens = np.empty(len(text) + 1, np.int32)
        cursor = np.zeros(2, np.int64)
        while _tokenize(self.table, text, tokens, cursor) == NO_ROOM:
            self.grow()
        return tokens[: cursor[1]].copy()

    def grow(self) -> None:
        """Make room after `number_of` gave NO_ROOM. Words keep their numbers."""
        spelling, (slots, room, ends, _) = self._spelling(), self.table
        if len(self) + 1 == len(ends):
            self.table = _new_table(4 * len(slots), len(room))
        else:
            self.table = _new_table(len(slots), 4 * len(room))
        self.tokens(spelling.tobytes())

    def _spelling(self) -> Bytes:
        return self.table.spelling[: self.table.ends[len(self)]]


def _new_table(slots: int, room: int) -> Table:
    ends = np.zeros(slots // 2, np.int64)
    return Table(
        np.zeros((slots, 2), np.int64), np.empty(room, np.uint8), ends, np.zeros(1, np.int64)
    )


@helper
def is_space(byte: int) -> bool:
    return (byte == _SPACE) | ((byte >= 9) & (byte <= 13))


@helper
def number_of(table: Table, text: Bytes, begin: int) -> tuple[int, int]:
    """The number of the word that starts at `begin`, or NO_ROOM, and where the word ends."""
    end = begin
    tail = mixed = 0
    while not is_space(text[end]):
        tail = (tail << 8) | text[end]
        mixed = (mixed ^ text[end]) * _MULTIPLIER
        end += 1
    length = end - begin
    mask = len(table.slots) - 1
    slot = (mixed >> 32) & mask
    while table.slots[slot, 1] != 0:
        if table.slots[slot, 0] == tail and table.slots[slot, 1] >> 32 == length:
            number = table.slots[slot, 1] & 0xFFFFFFFF
            difference = 0
            if length > 8:
                stored = table.ends[number - 1]
                for i in range(length - 8):
                    difference |= table.spelling[stored + i] ^ text[begin + i]
            if difference == 0:
                return number, end
        slot = (slot + 1) & mask

    number = table.size[0] + 1
    stored = table.ends[number - 1]
    if number == len(table.ends) or stored + length >= len(table.spelling):
        return NO_ROOM, end
    for i in range(length):
        table.spelling[stored + i] = text[begin + i]
    table.spelling[stored + length] = _LINE_FEED
    table.ends[number] = stored + length + 1
    table.slots[slot, 0] = tail
    table.slots[slot, 1] = (length << 32) | number
    table.size[0] = number
    return number, end


@kernel
def _tokenize(table: Table, text: Bytes, tokens: Int32s, cursor: Int64s) -> int:
    """Go on from `cursor`, which holds the bytes read and the tokens written."""
    position, count = cursor[0], cursor[1]
    number = 0
    while position < len(text):
        if not is_space(text[position]):
            number, end = number_of(table, text, position)
            if number == NO_ROOM:
                break
            tokens[count] = number
            count += 1
            position = end
        if text[position] == _LINE_FEED and count > 0 and tokens[count - 1] != LINE_END:
            tokens[count] = LINE_END
            count += 1
        position += 1
    cursor[0], cursor[1] = position, count
    return number
