"""Names for the array types in use."""

from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Int32s: TypeAlias = NDArray[np.int32]
Int64s: TypeAlias = NDArray[np.int64]
Float32s: TypeAlias = NDArray[np.float32]
Float64s: TypeAlias = NDArray[np.float64]
Records: TypeAlias = NDArray[np.void]

A = TypeVar("A", bound=NDArray[Any])


def offsets_of(sizes: Int32s | Int64s) -> Int64s:
    """Where each of some consecutive runs starts, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def owners_of(offsets: Int32s | Int64s) -> Int32s:
    """For each item, the run that holds it."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def spans(begins: Int32s | Int64s, ends: Int32s | Int64s) -> Int64s:
    """The numbers from each begin up to its end, one run after another."""
    sizes = (ends - begins).astype(np.int64)
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(begins - offsets[:-1], sizes)


def resized(array: A, size: int) -> A:
    """The array if it has `size` items or more, or else a copy with that many, the rest unset."""
    if size <= len(array):
        return array
    longer = np.empty(size, array.dtype)
    longer.view(np.uint8)[: array.nbytes] = array.view(np.uint8)  # Records copy slowly.
    return cast(A, longer)


def with_room(array: A, size: int) -> A:
    """`resized`, with room to spare if it has to copy."""
    return array if size <= len(array) else resized(array, 2 * size)


def matches(
    keys: NDArray[Any], ordered: NDArray[Any], most: int | None = None
) -> tuple[Int32s, Int64s]:
    """Every pair of an index in `keys` and one in `ordered` that have the same value.

    Raises OverflowError if there are more than `most`.
    """
    ordered = np.ascontiguousarray(ordered)
    begins, ends = np.searchsorted(ordered, keys), np.searchsorted(ordered, keys, "right")
    offsets = offsets_of(ends - begins)
    if most is not None and offsets[-1] > most:
        raise OverflowError
    return owners_of(offsets), spans(begins, ends)


def paired(first: ArrayLike, second: ArrayLike) -> Int64s:
    """Keys that sort as the pairs do. The numbers must be from 0 to 2^31 − 1."""
    return np.asarray(np.asarray(first, np.int64) << 32 | np.asarray(second, np.int64))


def unpaired(keys: Int64s) -> tuple[Int32s, Int32s]:
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def costs_of(probs: Float64s) -> Float64s:
    with np.errstate(divide="ignore"):
        return 0 - np.log(probs)


def places_in(ordered: Int64s, keys: Int64s) -> Int64s:
    """The index of each key, or -1."""
    places = np.searchsorted(ordered, keys)
    return np.where(np.append(ordered, np.iinfo("i8").max)[places] == keys, places, -1)
