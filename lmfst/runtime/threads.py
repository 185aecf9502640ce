"""Running kernels on every core. Work is cut the same way however many threads there are."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from lmfst.errors import LmfstError

T = TypeVar("T")
R = TypeVar("R")

_SPAN = 1 << 17


def thread_count() -> int:
    """LMFST_THREADS if it is set, else the number of cores that this process may use."""
    if chosen := os.environ.get("LMFST_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise LmfstError(f"LMFST_THREADS must be a whole number above 0, not {chosen!r}")
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    work: Callable[[T], R], items: Iterable[T], *, one_at_a_time: bool = False
) -> Iterator[R]:
    """`map(work, items)` on threads, running only a few items ahead of the consumer.

    With `one_at_a_time`, calls never overlap each other, but still overlap making the next item.
    """
    threads = thread_count()
    if threads == 1 or (isinstance(items, list) and len(items) < 2):
        yield from map(work, items)
        return
    workers = 1 if one_at_a_time else threads
    pending: deque[Future[R]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def over_spans(work: Callable[[int, int], R], size: int) -> list[R]:
    """Call `work(begin, end)` on threads, for spans that together cover `range(size)`."""
    if size <= _SPAN:
        return [work(0, size)]
    starts = range(0, size, _SPAN)
    return list(in_order(lambda begin: work(begin, min(begin + _SPAN, size)), starts))
