"""Compiling grammars, and parsing beside NLTK."""

import random
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from timed import Folders, Job, Target, at_least, at_most, lmfst

FILES = {
    "formats": ("phoenix/cu-travel/TA.gra", "cfg/atis/atis.cfg", "cfg/atis/atis_sentences.txt")
}
NLTK_PARSE = """
import contextlib, pathlib, sys, nltk
parser = nltk.ChartParser(nltk.CFG.fromstring(pathlib.Path(sys.argv[1]).read_text("latin-1")))
parser._max_time = None  # Newer versions give up on a sentence after five seconds.
for line in open("sentences"):
    with contextlib.suppress(ValueError):  # A word that the grammar lacks.
        parser.chart_parse(line.split())
"""


def made_up_names(count: int) -> list[str]:
    rng = random.Random(0)
    parts = ["".join(rng.choices("abcdefghijklmnop", k=6)) for _ in range(45_000)]
    return [f"{rng.choice(parts[:5000])} {rng.choice(parts[5000:])}" for _ in range(count)]


def write_inputs(sentences: Path) -> None:
    """A grammar with a list of 100,000 names, and the ATIS grammar's test sentences."""
    names = made_up_names(100_000)
    rule = "[please] (call | text) <name> [at (home | work)] | tell <name> to call <name>"
    Path("names.gram").write_text(f"public <call> = {rule};\n<name> = {' | '.join(names)};\n")
    lines = re.findall(r"(?m)^\d+ : (.*\n)", sentences.read_text("latin-1"))
    Path("sentences").write_text("".join(lines))


def jobs(folders: Folders) -> dict[str, Job]:
    travel, treebank, sentences = (folders["formats"] / name for name in FILES["formats"])
    write_inputs(sentences)
    ngram = "compile {} -o g.arpa --order {}"
    return {
        "travel2": Job("Travel grammar → bigram ARPA", lmfst(ngram, travel, "2")),
        "travel3": Job("Travel grammar → trigram ARPA", lmfst(ngram, travel, "3")),
        "names": Job("100,000 names → G.fst", lmfst("compile names.gram -o G.fst")),
        "nltk": Job(
            "NLTK's chart parser, ATIS grammar",
            [sys.executable, "-c", NLTK_PARSE, treebank],
            once=True,
        ),
        "inside": Job("`lmfst score`, the same sentences", lmfst("score {} sentences", treebank)),
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    cpu = {name: job.median.cpu for name, job in done.items()}
    yield at_least("Inside probabilities against NLTK", cpu["nltk"] / cpu["inside"], 20)
    yield at_most("Travel bigram", cpu["travel2"], 10)
    yield at_most("Travel trigram", cpu["travel3"], 60)
    yield at_most("The same, peak memory", done["travel3"].peak, 2048, "MiB")
    yield at_most("100,000 names", cpu["names"], 10)
