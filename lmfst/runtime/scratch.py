"""Large arrays that live in temporary files, while a budget of memory holds.

They are mapped, so code that uses them does not change. A thread watches the process, and hands
their pages back to the system whenever it nears the budget. The system keeps those cached if it has
room, and else writes them out.
"""

import contextlib
import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lmfst.errors import LmfstError

SMALLEST = 1 << 22
"""Bytes. A smaller array is not worth a file."""

_HIGH_WATER = 0.65  # The rest is for what is touched between two looks.
_LOW_WATER = 0.15  # Below it, arrays stay in memory.
_PAUSE = 0.005

_budgets: list["Budget"] = []
"""Those that hold now. The last one takes new arrays."""


class Budget:
    """It holds `within` a block. Its arrays outlive that, and need its folder no more."""

    def __init__(self, memory: int, folder: str | None) -> None:
        self.memory, self.folder = memory, folder or tempfile.gettempdir()
        self._maps: list[weakref.ref[mmap.mmap]] = []

    def release(self) -> None:
        for mapping in [reference() for reference in self._maps]:
            if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
                mapping.madvise(mmap.MADV_DONTNEED)

    def mapped(self, file: IO[bytes], dtype: DTypeLike) -> NDArray[Any]:
        mapping = mmap.mmap(file.fileno(), 0)
        self._maps.append(weakref.ref(mapping))
        return np.frombuffer(mapping, dtype)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot write temporary files: {error.strerror or error}"
            raise LmfstError(cause, self.folder, hint="--scratch names another folder") from None


@contextlib.contextmanager
def within(budget: Budget | None) -> Iterator[None]:
    if budget is None:
        yield
        return
    is_over = threading.Event()
    threading.Thread(target=_watch, args=[budget, is_over], daemon=True).start()
    _budgets.append(budget)
    try:
        yield
    finally:
        _budgets.remove(budget)
        is_over.set()


def resident(*, with_files: bool = True) -> int | None:
    """This process's bytes in memory, where the system tells."""
    try:
        whole, of_files = map(int, Path("/proc/self/statm").read_bytes().split()[1:3])
    except OSError:
        return None
    return (whole if with_files else whole - of_files) * mmap.PAGESIZE


def zeros(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """`np.zeros`, but in a file under a budget. Pages take no memory until they are written."""
    length = int(size) * np.dtype(dtype).itemsize
    if length < SMALLEST or (budget := next(reversed(_budgets), None)) is None:
        return np.zeros(size, dtype)
    if (resident() or budget.memory) + length < _LOW_WATER * budget.memory:
        return np.zeros(size, dtype)
    with budget.writing(), tempfile.TemporaryFile(dir=budget.folder) as file:
        file.truncate(length)
        if hasattr(os, "posix_fallocate"):  # Or a full disk would kill the process later.
            os.posix_fallocate(file.fileno(), 0, length)
        return budget.mapped(file, dtype)


def empty(size: int, dtype: DTypeLike) -> NDArray[Any]:
    return zeros(size, dtype) if _budgets else np.empty(size, dtype)


def joined(parts: Iterable[NDArray[Any]], dtype: DTypeLike) -> NDArray[Any]:
    """`np.concatenate`, which under a budget holds one part at a time."""
    if (budget := next(reversed(_budgets), None)) is None:
        return np.concatenate([np.zeros(0, dtype), *parts], dtype=dtype)
    with budget.writing(), tempfile.TemporaryFile(dir=budget.folder) as file:
        file.writelines(np.ascontiguousarray(part, dtype).data for part in parts)
        file.flush()
        return budget.mapped(file, dtype) if file.tell() else np.zeros(0, dtype)


def _watch(budget: Budget, is_over: threading.Event) -> None:
    while not is_over.is_set():
        if (resident() or budget.memory) > _HIGH_WATER * budget.memory:
            budget.release()
        # Where releasing cannot help, doing it often would only slow the work down.
        is_vain = (resident(with_files=False) or budget.memory) > budget.memory
        time.sleep(40 * _PAUSE if is_vain else _PAUSE)
