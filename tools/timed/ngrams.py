"""Building and scoring n-grams, beside KenLM and kaldilm."""

import lzma
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from timed import Command, Folders, Job, Target, at_least, at_most, lmfst

NEWS_TRAIN = "billion-word-heldout/news.en.heldout-00001-to-00049.xz"
NEWS_TEST = "billion-word-heldout/news.en.heldout-00000-of-00050"
ATIS_TRAIN = "atis/train/seq.in"
FILES = {
    "corpora": (NEWS_TRAIN, NEWS_TEST, ATIS_TRAIN),
    "kenlm": ("lmplz", "build_binary", "query"),
}
SCORED_WORDS = 6_000_000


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


def jobs(folders: Folders) -> dict[str, Job]:
    kenlm, atis = folders["kenlm"], folders["corpora"] / ATIS_TRAIN
    write_texts(folders["corpora"])

    def lmplz(order: int) -> Command:
        flags = f"-o {order} -S 1G -T . --text news --arpa kenlm{order}.arpa"
        return [kenlm / "lmplz", *flags.split()]

    query: Command = [kenlm / "query", "-v", "summary", "kenlm.bin"]
    arpa2fst = "-m kaldilm --disambig-symbol=#0 kenlm3.arpa kaldi.fst"
    return {
        "lmplz3": Job("`lmplz`, text → trigram ARPA", lmplz(3)),
        "kaldilm": Job("kaldilm, that ARPA → G.fst", [sys.executable, *arpa2fst.split()]),
        "fst3": Job("lmfst, text → trigram G.fst", lmfst("train ngram news -o G.fst")),
        "arpa3": Job("lmfst, text → trigram ARPA", lmfst("train ngram news -o lm.arpa")),
        "model": Job("lmfst, text → trigram `.lmfst`", lmfst("train ngram news -o m.lmfst")),
        "read": Job("lmfst, ARPA → G.fst", lmfst("compile kenlm3.arpa -o G.fst")),
        "lmplz5": Job("`lmplz`, text → 5-gram ARPA", lmplz(5)),
        "fst5": Job("lmfst, text → 5-gram G.fst", lmfst("train ngram news -o G5.fst --order 5")),
        "binary": Job("`build_binary`", [kenlm / "build_binary", "kenlm3.arpa", "kenlm.bin"]),
        "query": Job("`query`, unseen text", query, "unseen", is_noisy=True),
        "ppl": Job("`lmfst ppl`, unseen text", lmfst("ppl m.lmfst unseen"), is_noisy=True),
        "ppl_fst": Job("The same, from G.fst", lmfst("ppl G.fst unseen")),
        "query_seen": Job("`query`, training text", query, "seen", is_noisy=True),
        "ppl_seen": Job("`lmfst ppl`, training text", lmfst("ppl m.lmfst seen"), is_noisy=True),
        "help": Job("`lmfst --help`", lmfst("--help")),
        "atis": Job("lmfst, ATIS → G.fst", lmfst("train ngram {} -o G.fst", atis)),
        "cold": Job("The same, on first use", lmfst("train ngram {} -o G.fst", atis), cold=True),
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    cpu = {name: job.median.cpu for name, job in done.items()}
    both = cpu["lmplz3"] + cpu["kaldilm"]
    yield at_least("Trigram G.fst against `lmplz`", cpu["lmplz3"] / cpu["fst3"], 2)
    yield at_least("Trigram G.fst against `lmplz` and kaldilm", both / cpu["fst3"], 8)
    yield at_least("5-gram G.fst against `lmplz`", cpu["lmplz5"] / cpu["fst5"], 2)
    yield at_least("`ppl` against `query`, unseen text", cpu["query"] / cpu["ppl"], 1)
    yield at_least("`ppl` against `query`, training text", cpu["query_seen"] / cpu["ppl_seen"], 1)
    yield at_most("Trigram G.fst, peak memory", done["fst3"].peak, 650, "MiB")
    yield at_most("`--help`", cpu["help"], 0.3)
    yield at_most("ATIS model", cpu["atis"], 1.5)
    yield at_most("First use", cpu["cold"], 20)
