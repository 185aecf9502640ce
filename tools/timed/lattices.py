"""Rescoring lattices."""

import random
from collections.abc import Iterator
from pathlib import Path

from timed import Folders, Job, Target, at_most, lmfst

FILES = {"asr": ("atis/train.txt", "atis/valid.txt", "atis/test.lattices.tar.xz")}


def write_large_lattice(text: Path, size: int = 4000) -> Path:
    """From each of `size` nodes, ten frequent words lead to the next few nodes."""
    rng, words = random.Random(0), text.read_text().split()
    lines = [f"N={size + 1} L={10 * size}", *(f"I={node}" for node in range(size + 1))]
    for link in range(10 * size):
        source = link // 10
        target = min(source + 1 + link % 10, size)
        score = -(target - source) * rng.uniform(20, 30)
        lines.append(f"J={link} S={source} E={target} W={rng.choice(words)} a={score:.2f}")
    (path := Path("large.slf")).write_text("\n".join(lines))
    return path


def jobs(folders: Folders) -> dict[str, Job]:
    text, dev, lattices = (folders["asr"] / name for name in FILES["asr"])
    write_large_lattice(text)
    trigram, mixture = "rescore 3.lmfst {} -o hyp", "rescore auto.lmfst {} -o hyp"
    auto = lmfst("train auto {} --dev {} --order 4 -o auto.lmfst", text, dev)
    return {
        "trigram": Job("", lmfst("train ngram {} -o 3.lmfst", text), once=True),
        "mixture": Job("", auto, once=True),
        "all": Job("`rescore`, 670 lattices, trigram", lmfst(trigram, lattices)),
        "all_auto": Job("The same, `auto` mixture", lmfst(mixture, lattices)),
        "large": Job("`rescore`, 40,000 links, trigram", lmfst(trigram, "large.slf")),
        "large_auto": Job("The same, `auto` mixture", lmfst(mixture, "large.slf")),
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    yield at_most("670 lattices, trigram", done["all"].median.cpu, 10)
    yield at_most("670 lattices, `auto` mixture", done["all_auto"].median.cpu, 60)
    yield at_most("The same, peak memory", done["all_auto"].peak, 1024, "MiB")
    yield at_most("40,000 links, trigram", done["large"].median.cpu, 10)
