"""The benchmark's parts. Each has the `FILES` that it reads, its `jobs`, and their `targets`."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

Folders = dict[str, Path]
Command = list[str | Path]

LMFST = Path(sys.executable).with_name("lmfst")


class Usage(NamedTuple):
    cpu: float
    wall: float
    mebibytes: float


@dataclass
class Job:
    title: str
    """Empty for a job that only prepares for others."""
    command: Command
    stdin: str | None = None
    cold: bool = False
    """Whether lmfst must compile its kernels anew."""
    once: bool = False
    """Whether it takes too long to repeat. It gets no untimed run either."""
    is_noisy: bool = False
    """Whether it is so short that it gets more runs."""
    has_workers: bool = False
    """Whether its memory is the sum over several processes."""
    runs: list[Usage] = field(default_factory=list)

    def run(self) -> Usage:
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        with ExitStack() as stack:
            if self.cold:
                environment["NUMBA_CACHE_DIR"] = stack.enter_context(tempfile.TemporaryDirectory())
            stdin = stack.enter_context(Path(self.stdin or os.devnull).open("rb"))
            log = stack.enter_context(Path("log").open("wb"))
            began = time.perf_counter()
            process = subprocess.Popen(
                self.command, stdin=stdin, stdout=subprocess.DEVNULL, stderr=log, env=environment
            )
            together = _watched(process.pid) if self.has_workers else 0
            _, process.returncode, used = os.wait4(process.pid, 0)
            wall = time.perf_counter() - began
        if process.returncode:
            sys.exit(f"{self.command} failed:\n{Path('log').read_text(errors='replace')}")
        return Usage(used.ru_utime + used.ru_stime, wall, max(used.ru_maxrss / 1024, together))

    @property
    def median(self) -> Usage:
        return Usage(*map(statistics.median, zip(*self.runs, strict=True)))

    @property
    def peak(self) -> float:
        return max(run.mebibytes for run in self.runs)


def _watched(pid: int) -> float:
    """The most MiB that a process and its children hold at once, until it ends."""
    most = 0
    while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        with suppress(OSError):
            family = [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
            pages = sum(int(Path(f"/proc/{p}/statm").read_text().split()[1]) for p in family)
            most = max(most, pages * os.sysconf("SC_PAGESIZE"))
        time.sleep(0.02)
    return most / 2**20


class Target(NamedTuple):
    name: str
    needs: str
    measured: str
    met: bool


def at_least(name: str, value: float, least: float, unit: str = "×") -> Target:
    digits = 1 if value < 100 else 0
    return Target(name, f"≥ {least:,}{unit}", f"{value:,.{digits}f}{unit}", value >= least)


def at_most(name: str, value: float, most: float, unit: str = "s") -> Target:
    return Target(name, f"≤ {most} {unit}", f"{float(f'{value:.3g}'):g} {unit}", value <= most)


def lmfst(line: str, *paths: str | Path) -> Command:
    """The command, with one of `paths` in the place of each `{}`."""
    rest = iter(paths)
    return [LMFST, *(next(rest) if word == "{}" else word for word in line.split())]
