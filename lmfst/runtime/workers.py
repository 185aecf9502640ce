"""Running tasks in other processes: on this machine, or on a Dask cluster.

A task is a module's function with its arguments. It leaves its results in files, and may be run
again if its worker dies.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from lmfst.errors import LmfstError
from lmfst.runtime import progress

Task = Callable[[], None]
Run = Callable[[str, Sequence[Task]], None]
"""Does all the tasks. The name is for the progress bar."""

_SECONDS_TO_CONNECT, _SECONDS_WITHOUT_WORKERS = 10, 120
# The working folder must not be on its path: a corpus often has a tokenize.py beside it.
_WORKER = f"import sys; sys.path[:] = filter(None, sys.path); import {__name__} as w; w.serve()"


def local(count: int) -> Run:
    """With one worker, it is this process."""

    def run(name: str, tasks: Sequence[Task]) -> None:
        with progress.task(name, None), contextlib.ExitStack() as stack:
            if (used := min(count, len(tasks))) <= 1:
                for task in tasks:
                    task()
                return
            waiting = stack.enter_context(ThreadPoolExecutor(used))
            processes = [stack.enter_context(_started(tasks[i::used])) for i in range(used)]
            for ended in as_completed([waiting.submit(_wait, each) for each in processes]):
                ended.result()

    return run


def _wait(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdout
    if said := process.stdout.read():
        raise pickle.loads(said)
    if status := process.wait():
        hint = "if the system ran out of memory, lower --memory"
        raise LmfstError(f"a worker ended with the status {status}", hint=hint)


@contextlib.contextmanager
def _started(tasks: Sequence[Task]) -> Iterator["subprocess.Popen[bytes]"]:
    """Not by `multiprocessing`, which would run the caller's script again."""
    places = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    settings = {"PYTHONPATH": os.pathsep.join(places), "LMFST_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, "-c", _WORKER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for this process, which then stops the worker.
    ) as process:
        try:
            assert process.stdin
            with contextlib.suppress(BrokenPipeError), process.stdin:  # Its status says more.
                pickle.dump(list(tasks), process.stdin)
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def cluster(address: str, folder: str) -> Iterator[Run]:
    """Its workers must have lmfst, and see `folder` at the same path."""
    try:
        import distributed
    except ImportError:
        raise LmfstError("--cluster needs Dask", hint="pip install 'lmfst[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise LmfstError(f"cannot reach the scheduler: {error}", address) from None

    def run(name: str, tasks: Sequence[Task]) -> None:
        client.wait_for_workers(1, _SECONDS_WITHOUT_WORKERS)
        if not all(client.run(os.path.isdir, folder, on_error="ignore").values()):
            hint = "--scratch must name a folder that all the machines share"
            raise LmfstError(f"a worker cannot see {folder}", address, hint=hint)
        waiting = [client.submit(task, pure=False, retries=2) for task in tasks]
        with progress.task(name, len(tasks)) as done:
            while waiting:
                time.sleep(0.05)
                for future in (finished := [future for future in waiting if future.done()]):
                    future.result()
                waiting = [future for future in waiting if future not in finished]
                client.wait_for_workers(1, _SECONDS_WITHOUT_WORKERS)
                done(len(tasks) - len(waiting))

    with client:
        try:
            yield run
        except (distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
            raise LmfstError(f"the cluster failed: {error}", address) from None
        except distributed.TimeoutError:
            raise LmfstError("the cluster has no workers", address) from None


def serve() -> None:
    """A local worker's whole life."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        for each in pickle.load(sys.stdin.buffer):
            each()
    except (OSError, MemoryError, LmfstError) as failure:
        pickle.dump(failure, sys.stdout.buffer)
