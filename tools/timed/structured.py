"""Training the structured model, and scoring with it."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

from lmfst.corpus.text import TextOptions
from lmfst.corpus.treebank import TreebankOptions, read_treebank
from timed import Folders, Job, Target, at_least, at_most, lmfst

_EWT = "ud-english-ewt/en_ewt-ud-"
FILES = {"corpora": (f"{_EWT}train.conllu.xz", f"{_EWT}dev.conllu", f"{_EWT}test.conllu")}

_WORDS = 24_000
_LENGTHS = (40, 400, 4000)


def jobs(folders: Folders) -> dict[str, Job]:
    train, dev, test = (folders["corpora"] / name for name in FILES["corpora"])
    lines = read_treebank([test], TreebankOptions(TextOptions()), quiet=True).corpus().lines()
    words, sizes = " ".join(lines).split(), accumulate(len(line.split()) for line in lines)
    Path("test").write_text("\n".join(lines[: bisect_left(list(sizes), _WORDS) + 1]), "utf-8")
    found = {
        "train": Job("`train slm` on EWT", lmfst("train slm {} --dev {} -o m.lmfst", train, dev)),
        "ppl": Job(f"`ppl`, {_WORDS:,} words of its test text", lmfst("ppl m.lmfst test")),
    }
    for length in _LENGTHS:
        cut = (" ".join(words[i : i + length]) for i in range(0, _WORDS, length))
        Path(f"{length}").write_text("\n".join(cut), "utf-8")
        found[f"{length}"] = Job(f"The same in lines of {length:,}", lmfst(f"ppl m.lmfst {length}"))
    found["parse"] = Job("`parse`, those sentences", lmfst("parse m.lmfst test"), once=True)
    fold = lmfst("compile m.lmfst --order 3 -o G.fst")
    return found | {"fold": Job("`compile --order 3`", fold, once=True)}


def targets(done: dict[str, Job]) -> Iterator[Target]:
    yield at_most("Training on EWT", done["train"].median.cpu, 120)
    yield at_least("Scoring, with loading", _WORDS / done["ppl"].median.cpu, 2000, " words/s")
    yield at_most("Both, peak memory", max(done["train"].peak, done["ppl"].peak), 2048, "MiB")
    shorter, longest = (done[f"{length}"].median.cpu for length in _LENGTHS[1:])
    yield at_most("A word's time, in lines ten times as long", longest / shorter, 1.25, "×")
