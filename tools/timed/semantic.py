"""Training on tasks and slots, understanding, and filling a slot."""

from collections.abc import Iterator
from pathlib import Path

from timed import Folders, Job, Target, at_least, at_most, lmfst
from timed.grammars import made_up_names

FILES = {
    "corpora": ("atis/train", "atis/dev", "atis/test/seq.in"),
    "asr": ("atis/train.txt", "atis/test.lattices.tar.xz", "atis/test.conditions.tsv"),
}
SENTENCES = 10_000

_seconds = list[float]()


def jobs(folders: Folders) -> dict[str, Job]:
    train, dev, test = (folders["corpora"] / name for name in FILES["corpora"])
    spoken, lattices, conditions = (folders["asr"] / name for name in FILES["asr"])
    Path("text").write_text("\n".join((test.read_text().splitlines() * 20)[:SENTENCES]))
    Path("names").write_text("\n".join(made_up_names(100_000)))
    rows = [line.split("\t") for line in conditions.read_text().splitlines()]
    _seconds[:] = [float(row[-1]) for row in rows if row[0].startswith("test-")]
    fill = "extend m.lmfst --fill toloc.city_name=names -o filled.lmfst"
    return {
        "train": Job("ATIS", lmfst("train semantic {} --dev {} -o m.lmfst", train, dev)),
        "thesis": Job(
            "The same, `--structure thesis`",
            lmfst("train semantic {} --dev {} -o t.lmfst --structure thesis", train, dev),
        ),
        "text": Job("`understand`, 10,000 sentences", lmfst("understand m.lmfst text")),
        "spoken": Job("", lmfst("train semantic {} -o s.lmfst", spoken), once=True),
        "lattices": Job("`understand`, 670 lattices", lmfst("understand s.lmfst {}", lattices)),
        "fill": Job("`extend`, 100,000 names", lmfst(fill)),
        "filled": Job("10,000 sentences after that", lmfst("understand filled.lmfst text")),
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    cpu = {name: job.median.cpu for name, job in done.items()}
    yield at_most("Training on ATIS", cpu["train"], 60)
    yield at_least("Sentences a second", SENTENCES / cpu["text"], 500, "")
    yield at_least("Lattices, against real time", sum(_seconds) / cpu["lattices"], 20)
    yield at_most("100,000 names", cpu["fill"], 5)
    yield at_most("Peak memory of any", max(job.peak for job in done.values()), 2048, "MiB")
