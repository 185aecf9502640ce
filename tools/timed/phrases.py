"""Learning phrases, classes and mixtures."""

from collections.abc import Iterator

from timed import Folders, Job, Target, at_most, lmfst

FILES = {"corpora": ("atis/train/seq.in", "ptb-lm/ptb.train.txt.xz")}


def jobs(folders: Folders) -> dict[str, Job]:
    atis, ptb = (folders["corpora"] / name for name in FILES["corpora"])
    auto, cold = "train auto {} -o m.lmfst --order 4", lmfst("train auto {} -o G.fst", atis)
    return {
        "cold": Job("`auto` on ATIS to G.fst, on first use", cold, cold=True, once=True),
        "merges": Job("350 merges on ATIS", lmfst("train pcng {} -o m.lmfst --merges 350", atis)),
        "classes": Job("100 classes on PTB", lmfst("train class {} -o m.lmfst", ptb)),
        "auto": Job("`auto --order 4` on ATIS", lmfst(auto, atis)),
        "auto_ptb": Job("The same on PTB", lmfst(auto, ptb), once=True),
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    yield at_most("350 merges on ATIS", done["merges"].median.cpu, 5)
    yield at_most("100 classes on PTB", done["classes"].median.cpu, 11)
    yield at_most("`auto` on ATIS", done["auto"].median.cpu, 60)
    yield at_most("`auto` on PTB", done["auto_ptb"].median.cpu, 600)
    yield at_most("The same, peak memory", done["auto_ptb"].peak, 2048, "MiB")
