"""Numbering the words of UTF-8 text at machine speed, with a hash table of byte strings."""

from typing import NamedTuple

import numpy as np

from lmfst.runtime.arrays import Bytes, Int32s, Int64s
from lmfst.runtime.kernel import helper, kernel, prefetch

LINE_END = 0
"""The number that stands between sentences. Words are numbered from 1."""

NO_ROOM = -1
NOT_FOUND = -2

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

    def __init__(self, spelling: bytes = b"") -> None:
        """Start with some words, each followed by a line feed."""
        slots = 1 << (2 * spelling.count(b"\n") + 1024).bit_length()
        self.table = _new_table(slots, len(spelling) + (1 << 16))
        self.tokens(spelling)

    def __len__(self) -> int:
        return int(self.table.size[0])

    def spelling(self) -> bytes:
        """The words numbered 1, 2, and so on, each followed by a line feed."""
        return self.table.spelling[: self.table.ends[len(self)]].tobytes()

    def tokens(self, lines: bytes) -> Int32s:
        """The numbers of all words, with LINE_END after each line that has any.

        `lines` must end in a line feed.
        """
        return self._tokens(lines, adds=True)

    def find(self, spelling: bytes, missing: int) -> Int32s:
        """The number of the word on each line, or `missing`. No word is added."""
        numbers = self._tokens(spelling, adds=False)[::2]
        return np.where(numbers == NOT_FOUND, np.int32(missing), numbers)

    def grow(self) -> None:
        """Make room after `number_of` gave NO_ROOM. Words keep their numbers."""
        spelling, (slots, room, ends, _) = self.spelling(), self.table
        if len(self) + 1 == len(ends):
            self.table = _new_table(2 * len(slots), len(room))
        else:
            self.table = _new_table(len(slots), 8 * len(room))
        self.tokens(spelling)

    def _tokens(self, lines: bytes, adds: bool) -> Int32s:
        if lines[-1:] not in (b"", b"\n"):
            raise ValueError("the text does not end in a line feed")
        text, tokens = np.frombuffer(lines, np.uint8), np.empty(len(lines), np.int32)
        cursor, batch = np.zeros(2, np.int64), np.empty((64, 4), np.int64)
        while _tokenize(self.table, adds, text, tokens, cursor, batch) == NO_ROOM:
            self.grow()
        return tokens[: cursor[1]].copy()


def _new_table(slots: int, room: int) -> Table:
    ends = np.zeros(slots // 2, np.int64)
    return Table(
        np.zeros((slots, 2), np.int64), np.empty(room, np.uint8), ends, np.zeros(1, np.int64)
    )


@helper
def is_space(byte: int) -> bool:
    return (byte == _SPACE) | ((byte >= 9) & (byte <= 13))


@helper
def scan_word(text: Bytes, begin: int) -> tuple[int, int, int]:
    """Where the word that starts at `begin` ends, its last eight bytes, and its hash."""
    end = begin
    tail = mixed = 0
    while not is_space(text[end]):
        tail = (tail << 8) | text[end]
        mixed = (mixed << 5) + mixed + (tail >> 56)
        end += 1
    mixed = (mixed * _MULTIPLIER) ^ tail
    return end, tail, ((mixed ^ (mixed >> 32)) * _MULTIPLIER) >> 32


@helper
def number_of(
    table: Table, adds: bool, text: Bytes, begin: int, scanned: tuple[int, int, int]
) -> int:
    """The number of a word that `scan_word` has scanned, or NO_ROOM, or NOT_FOUND."""
    end, tail, hashed = scanned
    length = end - begin
    mask = len(table.slots) - 1
    slot = hashed & mask
    while table.slots[slot, 1] != 0:
        if table.slots[slot, 0] == tail and table.slots[slot, 1] >> 32 == length:
            number: int = table.slots[slot, 1] & 0xFFFFFFFF
            difference = 0
            if length > 8:
                stored = table.ends[number - 1]
                for i in range(length - 8):
                    difference |= table.spelling[stored + i] ^ text[begin + i]
            if difference == 0:
                return number
        slot = (slot + 1) & mask
    if not adds:
        return NOT_FOUND

    number = table.size[0] + 1
    stored = table.ends[number - 1]
    if number == len(table.ends) or stored + length >= len(table.spelling):
        return NO_ROOM
    for i in range(length):
        table.spelling[stored + i] = text[begin + i]
    table.spelling[stored + length] = _LINE_FEED
    table.ends[number] = stored + length + 1
    table.slots[slot, 0] = tail
    table.slots[slot, 1] = (length << 32) | number
    table.size[0] = number
    return number


@kernel
def _tokenize(
    table: Table, adds: bool, text: Bytes, tokens: Int32s, cursor: Int64s, batch: Int64s
) -> int:
    """Go on from `cursor`, which holds the bytes read and the tokens written.

    Words are scanned a batch ahead of their lookups, so that their slots are in the cache by then.
    """
    position, count = cursor[0], cursor[1]
    while position < len(text):
        size = 0
        while size < len(batch) and position < len(text):
            if not is_space(text[position]):
                end, tail, hashed = scan_word(text, position)
                prefetch(table.slots, 2 * (hashed & (len(table.slots) - 1)))
                batch[size, 0], batch[size, 1] = position, end
                batch[size, 2], batch[size, 3] = tail, hashed
                size += 1
                position = end + (1 if text[end] != _LINE_FEED else 0)
                continue
            if text[position] == _LINE_FEED:
                batch[size, 0] = batch[size, 1] = position
                size += 1
            position += 1
        for i in range(size):
            begin, end = batch[i, 0], batch[i, 1]
            if begin < end:
                tokens[count] = number_of(table, adds, text, begin, (end, batch[i, 2], batch[i, 3]))
                if tokens[count] == NO_ROOM:
                    cursor[0], cursor[1] = begin, count
                    return NO_ROOM
                count += 1
            elif count > 0 and tokens[count - 1] != LINE_END:
                tokens[count] = LINE_END
                count += 1
    cursor[0], cursor[1] = position, count
    return 0
