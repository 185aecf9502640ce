"""Results on standard output. Warnings and progress bars on standard error."""

import json
import logging
import math
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import click

from lmfst.errors import LmfstError, log
from lmfst.runtime import progress

_QUIET_SECONDS = 0.5
BROKEN_PIPE_STATUS = 141


def print_lines(lines: Iterable[str]) -> None:
    """Write UTF-8, whatever the locale, since that is what lmfst reads."""
    remaining = iter(lines)
    try:
        while batch := list(islice(remaining, 10_000)):
            sys.stdout.buffer.write("\n".join([*batch, ""]).encode(errors="backslashreplace"))
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes on exit.
        if isinstance(error, BrokenPipeError):
            raise click.exceptions.Exit(BROKEN_PIPE_STATUS) from None
        raise LmfstError(f"cannot write: {error.strerror}", "standard output") from None


def print_report(facts: Mapping[str, Any], as_json: bool) -> None:
    """One JSON object, in which an infinite number is null, or two aligned columns."""
    if as_json:
        finite = {
            k: None if isinstance(v, float) and math.isinf(v) else v for k, v in facts.items()
        }
        print_lines([json.dumps(finite, ensure_ascii=False)])
    else:
        width = max(map(len, facts))
        names = (key if "." in key else key.replace("_", " ") for key in facts)
        print_lines(f"{n:{width}}  {_shown(v)}" for n, v in zip(names, facts.values(), strict=True))


def _shown(value: object) -> str:
    if isinstance(value, list):
        nested = any(isinstance(item, list) for item in value)
        return (" / " if nested else " ").join(map(_shown, value))
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) >= 0.1 and abs(value) < 1e12 else f"{value:.3g}"
    return "none" if value is None else str(value)


@contextmanager
def reporting_to_terminal() -> Iterator[None]:
    """Show the library's warnings, and on a terminal its progress."""
    handler, level = _Lines(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    bars = _Bars()
    token = progress.display.set(bars if sys.stderr and sys.stderr.isatty() else None)
    try:
        yield
    finally:
        bars.stop()
        progress.display.reset(token)
        log.setLevel(level)
        log.removeHandler(handler)


class _Lines(logging.Handler):
    """A warning shows once, however often its cause is met."""

    def __init__(self) -> None:
        super().__init__()
        self._warned = set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            if record.getMessage() in self._warned:
                return
            self._warned.add(record.getMessage())
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        if sys.stderr:  # Looked up each time, since Rich swaps it while a bar is showing.
            sys.stderr.write(f"{prefix}{record.getMessage()}\n")


class _Bars:
    """Progress bars that stay away until the command has run for a moment."""

    def __init__(self) -> None:
        self._visible_from = time.monotonic() + _QUIET_SECONDS
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}

    def show(self, name: str, done: int, total: int | None) -> None:
        if time.monotonic() < self._visible_from:
            return
        if self._bars is None:
            self._bars = _started_bars()
        if name not in self._tasks:
            self._tasks[name] = self._bars.add_task(name, total=total)
        self._bars.update(self._tasks[name], completed=done)

    def clear(self, name: str) -> None:
        if name in self._tasks:
            self._bars.remove_task(self._tasks.pop(name))
        if not self._tasks:
            self.stop()

    def stop(self) -> None:
        if self._bars is not None:
            self._bars.stop()
        self._bars, self._tasks = None, {}


def _started_bars() -> Any:
    from rich import console
    from rich import progress as bars

    started = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        *(bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    started.start()
    return started
