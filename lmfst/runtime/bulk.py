"""Indexing with 32-bit indices, which NumPy would first widen into a copy twice the size.

Results keep to any budget of memory.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lmfst.runtime import scratch
from lmfst.runtime.arrays import Bools, Int32s, Int64s
from lmfst.runtime.kernel import kernel
from lmfst.runtime.threads import over_spans

T = TypeVar("T", bound=np.generic)

_PIECE = 1 << 20


def gather(values: NDArray[T], indices: Int32s) -> NDArray[T]:
    """`values[indices]`. The indices must be in range."""
    out = scratch.empty(len(indices), values.dtype)
    over_spans(lambda begin, end: _gather(values, indices[begin:end], out[begin:end]), len(out))
    return out


def selected(values: NDArray[T], marks: Bools) -> NDArray[T]:
    """`values[marks]`"""
    starts = range(0, len(marks), _PIECE)
    return scratch.joined(
        (values[i : i + _PIECE][marks[i : i + _PIECE]] for i in starts), values.dtype
    )


def tally(indices: Int32s, size: int) -> Int64s:
    """How often each number below `size` occurs. The indices must be in range."""
    counts = np.zeros(size, np.int64)
    _tally(indices, counts)
    return counts


@kernel
def _gather(values: NDArray[Any], indices: Int32s, out: NDArray[Any]) -> None:
    for i in range(len(indices)):
        out[i] = values[indices[i]]


@kernel
def _tally(indices: Int32s, counts: Int64s) -> None:
    for i in range(len(indices)):
        counts[indices[i]] += 1
