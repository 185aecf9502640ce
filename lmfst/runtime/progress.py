"""How long work reports its progress. Nothing is shown unless a display is installed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class Display(Protocol):
    def show(self, name: str, done: int, total: int | None) -> None: ...

    def clear(self, name: str) -> None: ...


display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def task(name: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the amount of work done so far, out of `total`."""
    shown = display.get()
    if shown is None:
        yield lambda done: None
        return
    try:
        shown.show(name, 0, total)
        yield lambda done: shown.show(name, done, total)
    finally:
        shown.clear(name)
