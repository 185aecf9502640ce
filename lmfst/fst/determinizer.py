"""OpenFst's composition, determinization and minimization, within a budget of memory.

OpenFst cannot be told to stop, and on a graph that has no deterministic form it takes all the
memory there is. So it runs in a process of its own, with a limit: this file, as a script.
"""

import contextlib
import importlib
import subprocess
import sys
from pathlib import Path

_DELTA = 1e-5  # OpenFst's default, 1/1024, would round costs visibly.
_CYCLE_DELTA = 1e-9  # Where a sum round a cycle of epsilons stops.


def determinized(left: bytes, right: bytes, memory: int) -> bytes | None:
    """min(det(left ∘ right)), or of `left` alone if `right` is empty. Both are `vector` files, and
    so is the result. None if that takes more than `memory` bytes, or has no deterministic form."""
    return _run("determinize", left, right, memory)


def without_epsilons(graph: bytes, memory: int) -> bytes | None:
    """The same sums over paths, or None if that takes more than `memory` bytes."""
    return _run("rmepsilon", graph, b"", memory)


def _run(job: str, left: bytes, right: bytes, memory: int) -> bytes | None:
    from lmfst.errors import LmfstError  # The script has no need of lmfst.

    command = [sys.executable, __file__, job, str(len(left)), str(memory)]
    done = subprocess.run(command, input=left + right, capture_output=True, check=False)
    last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if done.returncode == 1 and last.startswith(("ImportError", "ModuleNotFoundError")):
        raise LmfstError(f"cannot run OpenFst: {last}")
    return None if done.returncode else done.stdout


def _main(job: str, size: int, memory: int) -> None:
    pynini = importlib.import_module("pynini")

    with contextlib.suppress(ImportError, ValueError, OSError):  # Only Linux enforces this.
        import resource

        memory += int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    fst = pynini.Fst.read_from_string(sys.stdin.buffer.read(size))
    if right := sys.stdin.buffer.read():
        fst = pynini.compose(fst.arcsort("olabel"), pynini.Fst.read_from_string(right))
    # As in Kaldi: the log semiring keeps each state's sum, and minimizing moves no weight.
    fst = pynini.arcmap(fst, map_type="to_log").rmepsilon(delta=_CYCLE_DELTA)
    if job == "determinize":
        fst = pynini.determinize(fst, delta=_DELTA)
    fst = pynini.arcmap(fst, map_type="to_std")
    if job == "determinize":
        encoder = pynini.EncodeMapper(fst.arc_type(), encode_labels=True, encode_weights=True)
        fst.encode(encoder).minimize(allow_nondet=True).decode(encoder)
    sys.stdout.buffer.write(fst.arcsort("ilabel").write_to_string())


if __name__ == "__main__":
    _main(sys.argv[1], *map(int, sys.argv[2:]))
