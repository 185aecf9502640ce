"""Giving each distinct row of integers the next free number, in bulk."""

import numpy as np

from lmfst.runtime.arrays import Int32s, Int64s, offsets_of, spans, with_room
from lmfst.runtime.intrinsics import scrambled
from lmfst.runtime.kernel import kernel


class Numbering:
    """Rows may differ in length. They are numbered from 0, in the order that they first come."""

    def __init__(self) -> None:
        self._values = np.empty(0, np.int64)
        self._offsets = np.zeros(1, np.int64)
        self._slots = np.zeros(0, np.int32)
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def of_columns(self, *columns: Int32s | Int64s) -> Int32s:
        """The number of each row of a table."""
        values = np.column_stack(columns).astype(np.int64).ravel()
        return self.of_runs(values, np.arange(0, len(values) + 1, len(columns)))

    def of_runs(self, values: Int64s, offsets: Int64s) -> Int32s:
        """The number of each row `values[offsets[i]:offsets[i + 1]]`."""
        most = self._size + len(offsets)
        self._values = with_room(self._values, self._offsets[self._size] + len(values))
        self._offsets = with_room(self._offsets, most)
        if 2 * most > len(self._slots):
            self._slots, known = np.zeros(1 << (4 * most).bit_length(), np.int32), self._size
            self._size = 0
            self._add(self._values, self._offsets[: known + 1])
        return self._add(values, offsets)

    def columns(self, numbers: Int32s | Int64s, width: int) -> Int64s:
        """[width, numbers]. The rows that have these numbers, if all rows have this width."""
        return self._values[: self._size * width].reshape(-1, width)[numbers].T

    def runs(self, numbers: Int32s) -> tuple[Int64s, Int64s]:
        """The values and offsets of the rows that have these numbers."""
        begins, ends = self._offsets[numbers], self._offsets[numbers + 1]
        return self._values[spans(begins, ends)], offsets_of(ends - begins)

    def _add(self, values: Int64s, offsets: Int64s) -> Int32s:
        numbers = np.empty(len(offsets) - 1, np.int32)
        known = self._values, self._offsets, self._slots, self._size
        self._size = _number(values, offsets, *known, numbers)
        return numbers


@kernel
def _number(
    values: Int64s,
    offsets: Int64s,
    stored: Int64s,
    starts: Int64s,
    slots: Int32s,
    size: int,
    numbers: Int32s,
) -> int:
    """`slots` is a hash table of numbers + 1. Gives the new `size`."""
    mask = len(slots) - 1
    for row in range(len(numbers)):
        begin, length = offsets[row], offsets[row + 1] - offsets[row]
        hashed = 1
        for i in range(length):
            hashed = scrambled(hashed ^ values[begin + i])
        slot = hashed & mask
        while slots[slot] != 0:
            other = starts[slots[slot] - 1]
            same = starts[slots[slot]] - other == length
            for i in range(length * same):
                same &= stored[other + i] == values[begin + i]
            if same:
                break
            slot = (slot + 1) & mask
        if slots[slot] == 0:
            for i in range(length):
                stored[starts[size] + i] = values[begin + i]
            starts[size + 1] = starts[size] + length
            size += 1
            slots[slot] = size
        numbers[row] = slots[slot] - 1
    return size
