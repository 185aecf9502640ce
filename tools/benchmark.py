"""Times lmfst side by side with its peers, and prints the tables of docs/benchmarks.md.

Each job is a whole process. Its time is user plus system CPU time over all threads. Jobs take
turns, so that a busy spell on the machine falls on all of them alike. The exit status is 1 if a
target is missed.
"""

import argparse
import lzma
import os
import platform
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

NEWS_TRAIN = "billion-word-heldout/news.en.heldout-00001-to-00049.xz"
NEWS_TEST = "billion-word-heldout/news.en.heldout-00000-of-00050"
ATIS_TRAIN = "atis/train/seq.in"
PTB_TRAIN = "ptb-lm/ptb.train.txt.xz"
CORPUS_FILES = (NEWS_TRAIN, NEWS_TEST, ATIS_TRAIN, PTB_TRAIN)
ASR_FILES = ("atis/train.txt", "atis/valid.txt", "atis/test.lattices.tar.xz")
GRAMMAR_FILES = ("phoenix/cu-travel/TA.gra", "cfg/atis/atis.cfg", "cfg/atis/atis_sentences.txt")
SCORED_WORDS = 6_000_000
EXTRA_SCORING_RUNS = 2  # In each round: these jobs are short, and so the noisiest.
NLTK_PARSE = """
import contextlib, pathlib, sys, nltk
parser = nltk.ChartParser(nltk.CFG.fromstring(pathlib.Path(sys.argv[1]).read_text("latin-1")))
parser._max_time = None  # Newer versions give up on a sentence after five seconds.
for line in open("sentences"):
    with contextlib.suppress(ValueError):  # A word that the grammar lacks.
        parser.chart_parse(line.split())
"""


class Usage(NamedTuple):
    cpu: float
    wall: float
    mebibytes: float


@dataclass
class Job:
    title: str
    """Empty for a job that only prepares for others."""
    command: list[str | Path]
    stdin: str | None = None
    cold: bool = False
    """Whether lmfst must compile its kernels anew."""
    once: bool = False
    """Whether it takes too long to repeat. It gets no untimed run either."""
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
            _, process.returncode, used = os.wait4(process.pid, 0)
            wall = time.perf_counter() - began
        if process.returncode:
            sys.exit(f"{self.command} failed:\n{Path('log').read_text(errors='replace')}")
        return Usage(used.ru_utime + used.ru_stime, wall, used.ru_maxrss / 1024)

    @property
    def median(self) -> Usage:
        return Usage(*map(statistics.median, zip(*self.runs, strict=True)))


def write_texts(corpora: Path) -> None:
    """Both sides read plain files, so that neither is timed on decompression."""
    with lzma.open(corpora / NEWS_TRAIN) as packed, Path("news").open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    shard = (corpora / NEWS_TEST).read_bytes()
    with Path("unseen").open("wb") as unseen:
        unseen.writelines([shard] * (SCORED_WORDS // len(shard.split()) + 1))
    with Path("news").open("rb") as lines, Path("seen").open("wb") as seen:
        words = 0
        while words < SCORED_WORDS and (line := lines.readline()):
            words += len(line.split())
            seen.write(line)


def write_large_lattice(text: Path) -> None:
    """40,000 links: from each of 4,000 nodes, ten frequent words lead to the next few nodes."""
    rng, words, size = random.Random(0), text.read_text().split(), 4000
    lines = [f"N={size + 1} L={10 * size}", *(f"I={node}" for node in range(size + 1))]
    for link in range(10 * size):
        source = link // 10
        target = min(source + 1 + link % 10, size)
        score = -(target - source) * rng.uniform(20, 30)
        lines.append(f"J={link} S={source} E={target} W={rng.choice(words)} a={score:.2f}")
    Path("large.slf").write_text("\n".join(lines))


def write_grammar_inputs(sentences: Path) -> None:
    """A grammar with a list of 100,000 made-up names, and the ATIS grammar's test sentences."""
    rng = random.Random(0)
    parts = ["".join(rng.choices("abcdefghijklmnop", k=6)) for _ in range(45_000)]
    names = (f"{rng.choice(parts[:5000])} {rng.choice(parts[5000:])}" for _ in range(100_000))
    rule = "[please] (call | text) <name> [at (home | work)] | tell <name> to call <name>"
    Path("names.gram").write_text(f"public <call> = {rule};\n<name> = {' | '.join(names)};\n")
    lines = re.findall(r"(?m)^\d+ : (.*\n)", sentences.read_text("latin-1"))
    Path("sentences").write_text("".join(lines))


def make_jobs(corpora: Path, asr: Path, formats: Path, kenlm: Path) -> dict[str, Job]:
    lmfst = Path(sys.executable).with_name("lmfst")

    def train(text: str | Path, output: str, order: int = 3) -> list[str | Path]:
        return [lmfst, "train", "ngram", text, "-o", output, "--order", str(order)]

    def learn(family: str, text: str, flags: str) -> list[str | Path]:
        return [lmfst, "train", family, corpora / text, "-o", f"{family}.lmfst", *flags.split()]

    def rescore(model: str, lattices: str | Path) -> list[str | Path]:
        return [lmfst, "rescore", model, lattices, "-o", "hyp"]

    spoken, dev, lattices = (asr / name for name in ASR_FILES)

    travel, treebank, _ = (formats / name for name in GRAMMAR_FILES)

    def compiled(grammar: str | Path, flags: str) -> list[str | Path]:
        return [lmfst, "compile", grammar, *flags.split()]

    def lmplz(order: int) -> list[str | Path]:
        flags = f"-o {order} -S 1G -T . --text news --arpa kenlm{order}.arpa"
        return [kenlm / "lmplz", *flags.split()]

    query: list[str | Path] = [kenlm / "query", "-v", "summary", "kenlm.bin"]
    arpa2fst = "-m kaldilm --disambig-symbol=#0 kenlm3.arpa kaldi.fst"
    return {
        "lmplz3": Job("`lmplz`, text → trigram ARPA", lmplz(3)),
        "kaldilm": Job("kaldilm, that ARPA → G.fst", [sys.executable, *arpa2fst.split()]),
        "fst3": Job("lmfst, text → trigram G.fst", train("news", "G.fst")),
        "arpa3": Job("lmfst, text → trigram ARPA", train("news", "lm.arpa")),
        "model": Job("lmfst, text → trigram `.lmfst`", train("news", "m.lmfst")),
        "read": Job("lmfst, ARPA → G.fst", [lmfst, "compile", "kenlm3.arpa", "-o", "G.fst"]),
        "lmplz5": Job("`lmplz`, text → 5-gram ARPA", lmplz(5)),
        "fst5": Job("lmfst, text → 5-gram G.fst", train("news", "G5.fst", 5)),
        "binary": Job("`build_binary`", [kenlm / "build_binary", "kenlm3.arpa", "kenlm.bin"]),
        "query": Job("`query`, unseen text", query, "unseen"),
        "ppl": Job("`lmfst ppl`, unseen text", [lmfst, "ppl", "m.lmfst", "unseen"]),
        "ppl_fst": Job("The same, from G.fst", [lmfst, "ppl", "G.fst", "unseen"]),
        "query_seen": Job("`query`, training text", query, "seen"),
        "ppl_seen": Job("`lmfst ppl`, training text", [lmfst, "ppl", "m.lmfst", "seen"]),
        "help": Job("`lmfst --help`", [lmfst, "--help"]),
        "atis": Job("lmfst, ATIS → G.fst", train(corpora / ATIS_TRAIN, "atis.fst")),
        "cold": Job("The same, on first use", train(corpora / ATIS_TRAIN, "atis.fst"), cold=True),
        "cold_auto": Job(
            "`auto` on ATIS to G.fst, on first use",
            [lmfst, "train", "auto", corpora / ATIS_TRAIN, "-o", "auto.fst"],
            cold=True,
            once=True,
        ),
        "merges": Job("lmfst, 350 merges on ATIS", learn("pcng", ATIS_TRAIN, "--merges 350")),
        "classes": Job("lmfst, 100 classes on PTB", learn("class", PTB_TRAIN, "--classes 100")),
        "auto": Job("lmfst, `auto --order 4` on ATIS", learn("auto", ATIS_TRAIN, "--order 4")),
        "auto_ptb": Job("The same on PTB", learn("auto", PTB_TRAIN, "--order 4"), once=True),
        "spoken": Job("", train(spoken, "spoken.lmfst"), once=True),
        "spoken_auto": Job(
            "",
            [lmfst, "train", "auto", spoken, "--dev", dev, "--order", "4", "-o", "mixture.lmfst"],
            once=True,
        ),
        "rescore": Job("`rescore`, 670 lattices, trigram", rescore("spoken.lmfst", lattices)),
        "rescore_auto": Job("The same, `auto` mixture", rescore("mixture.lmfst", lattices)),
        "large": Job("`rescore`, 40,000 links, trigram", rescore("spoken.lmfst", "large.slf")),
        "large_auto": Job("The same, `auto` mixture", rescore("mixture.lmfst", "large.slf")),
        "travel2": Job("Travel grammar → bigram ARPA", compiled(travel, "-o g.arpa --order 2")),
        "travel3": Job("Travel grammar → trigram ARPA", compiled(travel, "-o g.arpa --order 3")),
        "names": Job("100,000 names → G.fst", compiled("names.gram", "-o G.fst")),
        "nltk": Job(
            "NLTK's chart parser, ATIS grammar",
            [sys.executable, "-c", NLTK_PARSE, treebank],
            once=True,
        ),
        "inside": Job("`lmfst score`, the same sentences", [lmfst, "score", treebank, "sentences"]),
    }


def targets(jobs: dict[str, Job]) -> Iterator[tuple[str, str, str, bool]]:
    """Each target's name, what it asks, what was measured, and whether that is enough."""
    cpu = {name: job.median.cpu for name, job in jobs.items()}
    for name, ratio, least in (
        ("Trigram G.fst against `lmplz`", cpu["lmplz3"] / cpu["fst3"], 2),
        (
            "Trigram G.fst against `lmplz` and kaldilm",
            (cpu["lmplz3"] + cpu["kaldilm"]) / cpu["fst3"],
            8,
        ),
        ("5-gram G.fst against `lmplz`", cpu["lmplz5"] / cpu["fst5"], 2),
        ("`ppl` against `query`, unseen text", cpu["query"] / cpu["ppl"], 1),
        ("`ppl` against `query`, training text", cpu["query_seen"] / cpu["ppl_seen"], 1),
        ("Inside probabilities against NLTK", cpu["nltk"] / cpu["inside"], 20),
    ):
        yield name, f"≥ {least}×", f"{ratio:.1f}×", ratio >= least
    for name, value, most, unit in (
        ("Trigram G.fst, peak memory", max(run.mebibytes for run in jobs["fst3"].runs), 650, "MiB"),
        ("`--help`", cpu["help"], 0.3, "s"),
        ("ATIS model", cpu["atis"], 1.5, "s"),
        ("First use", cpu["cold"], 20, "s"),
        ("350 merges on ATIS", cpu["merges"], 5, "s"),
        ("100 classes on PTB", cpu["classes"], 11, "s"),
        ("`auto` on ATIS", cpu["auto"], 60, "s"),
        ("`auto` on PTB", cpu["auto_ptb"], 600, "s"),
        ("`auto` on PTB, peak memory", jobs["auto_ptb"].median.mebibytes, 2048, "MiB"),
        ("670 lattices, trigram", cpu["rescore"], 10, "s"),
        ("670 lattices, `auto` mixture", cpu["rescore_auto"], 60, "s"),
        ("The same, peak memory", jobs["rescore_auto"].median.mebibytes, 1024, "MiB"),
        ("40,000 links, trigram", cpu["large"], 10, "s"),
        ("Travel bigram", cpu["travel2"], 10, "s"),
        ("Travel trigram", cpu["travel3"], 60, "s"),
        ("The same, peak memory", jobs["travel3"].median.mebibytes, 2048, "MiB"),
        ("100,000 names", cpu["names"], 10, "s"),
    ):
        yield name, f"≤ {most} {unit}", f"{float(f'{value:.3g}'):g} {unit}", value <= most


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folders = {
        "corpora": CORPUS_FILES,
        "asr": ASR_FILES,
        "formats": GRAMMAR_FILES,
        "kenlm": ("lmplz", "build_binary", "query"),
    }
    for name, files in folders.items():
        parser.add_argument(name, type=Path, help=f"folder with {', '.join(files)}")
    parser.add_argument("--runs", type=int, default=5, help="timed runs of each job (default 5)")
    arguments = parser.parse_args()
    corpora, asr, formats, kenlm = paths = [vars(arguments)[name].resolve() for name in folders]
    for path, files in zip(paths, folders.values(), strict=True):
        if missing := [name for name in files if not (path / name).exists()]:
            parser.error(f"{path / missing[0]} does not exist")

    jobs = make_jobs(corpora, asr, formats, kenlm)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_texts(corpora)
        write_large_lattice(asr / ASR_FILES[0])
        write_grammar_inputs(formats / GRAMMAR_FILES[2])
        for run in range(max(arguments.runs, 1)):
            print(f"run {run + 1} of {arguments.runs}", file=sys.stderr)
            for job in jobs.values():
                if job.once and run:
                    continue
                if run == 0 and Path(job.command[0]).name == "lmfst" and not (job.cold or job.once):
                    job.run()  # Compiles the kernels that it needs.
                job.runs.append(job.run())
            for _ in range(EXTRA_SCORING_RUNS):
                for name in ("query", "ppl", "query_seen", "ppl_seen"):
                    jobs[name].runs.append(jobs[name].run())

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Job | CPU s | Wall s | Peak MiB |\n|---|--:|--:|--:|")
    for job in (job for job in jobs.values() if job.title):
        print("| {} | {:.2f} | {:.2f} | {:.0f} |".format(job.title, *job.median))
    print("\n| Target | Needs | Measured | Met |\n|---|--:|--:|---|")
    rows = list(targets(jobs))
    for name, needs, measured, met in rows:
        print(f"| {name} | {needs} | {measured} | {'yes' if met else 'NO'} |")
    sys.exit(not all(met for *_, met in rows))


if __name__ == "__main__":
    main()
