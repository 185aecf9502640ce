"""A 5-gram of 22 million words within a budget of memory, beside `lmplz`; and pruning."""

import lzma
import shutil
from collections.abc import Iterator
from pathlib import Path

from timed import Folders, Job, Target, at_least, at_most, lmfst
from timed.ngrams import NEWS_TRAIN

FILES = {
    "corpora": (NEWS_TRAIN, "english-novels/novels.txt.xz", "ptb-lm/ptb.train.txt.xz"),
    "kenlm": ("lmplz",),
}


def jobs(folders: Folders) -> dict[str, Job]:
    *parts, ptb = (folders["corpora"] / name for name in FILES["corpora"])
    with Path("text").open("wb") as plain:
        for part in parts:
            with lzma.open(part) as packed:
                shutil.copyfileobj(packed, plain)
    flags = "-o 5 -S 1G -T . --text text --arpa lm.arpa"

    def within(title: str, output: str) -> Job:
        line = f"train ngram text --order 5 --memory 1G --scratch . -o {output}"
        return Job(title, lmfst(line), has_workers=True)

    return {
        "lmplz": Job("`lmplz -S 1G` → ARPA", [folders["kenlm"] / "lmplz", *flags.split()]),
        "arpa": within("`--memory 1G` → ARPA", "lm.arpa"),
        "fst": within("`--memory 1G` → G.fst", "G.fst"),
        "ptb": Job("", lmfst("train ngram {} -o ptb.lmfst", ptb), once=True),
        "prune": Job("PTB's trigram → 200,000", lmfst("prune ptb.lmfst --size 200000 -o p.arpa")),
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    yield at_least("ARPA against `lmplz`", done["lmplz"].median.cpu / done["arpa"].median.cpu, 1)
    yield at_most("Peak memory", max(done["arpa"].peak, done["fst"].peak), 1024, "MiB")
    yield at_most("Pruning", done["prune"].median.cpu, 5)
