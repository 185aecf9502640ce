"""Times lmfst side by side with its peers, and prints the tables of docs/benchmarks.md.

Each job is a whole process. Its time is user plus system CPU time over all threads. Jobs take
turns, so that a busy spell on the machine falls on all of them alike. The exit status is 1 if a
target is missed.
"""

import argparse
import os
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from timed import LMFST, Job

PARTS = sorted(path.stem for path in Path(__file__).with_name("timed").glob("[a-z]*.py"))
FOLDERS = ("corpora", "asr", "formats", "kenlm")
EXTRA_RUNS = 2  # In each round, for the noisy jobs.


def measure(jobs: list[Job], runs: int) -> None:
    for run in range(runs):
        for job in jobs:
            if run == 0 and job.command[0] == LMFST and not (job.cold or job.once):
                job.run()  # Compiles the kernels that it needs.
            if run == 0 or not job.once:
                job.runs.append(job.run())
        for job in [job for job in jobs if job.is_noisy] * EXTRA_RUNS:
            job.runs.append(job.run())


def main() -> None:
    parts = {name: import_module(f"timed.{name}") for name in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    for name in FOLDERS:
        files = {file: None for part in parts.values() for file in part.FILES.get(name, ())}
        parser.add_argument(name, type=Path, help=f"folder with {', '.join(files)}")
    parser.add_argument("--runs", type=int, default=3, help="timed runs of each job (default 3)")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    arguments = parser.parse_args()
    folders = {name: vars(arguments)[name].resolve() for name in FOLDERS}
    for folder, files in (item for name in arguments.only for item in parts[name].FILES.items()):
        if missing := [file for file in files if not (folders[folder] / file).exists()]:
            parser.error(f"{folders[folder] / missing[0]} does not exist")

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    all_met = True
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            jobs = parts[name].jobs(folders)
            measure(list(jobs.values()), max(arguments.runs, 1))
        print(f"\n### {name.title()}")
        if titled := [job for job in jobs.values() if job.title]:
            print("\n| Job | CPU s | Wall s | Peak MiB |\n|---|--:|--:|--:|")
        for job in titled:
            print("| {} | {:.2f} | {:.2f} | {:.0f} |".format(job.title, *job.median))
        print("\n| Target | Needs | Measured | Met |\n|---|--:|--:|---|")
        for title, needs, measured, met in parts[name].targets(jobs):
            print(f"| {title} | {needs} | {measured} | {'yes' if met else 'NO'} |", flush=True)
            all_met &= met
    sys.exit(not all_met)


if __name__ == "__main__":
    main()
