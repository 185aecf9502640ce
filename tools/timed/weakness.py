"""N-pos models, the cache and weakness analysis."""

from collections.abc import Iterator

from timed import Folders, Job, Target, at_most, lmfst

FILES = {
    "corpora": ("brown", "ptb-lm/ptb.train.txt.xz", "ptb-lm/ptb.valid.txt", "ptb-lm/ptb.test.txt")
}


def jobs(folders: Folders) -> dict[str, Job]:
    brown, train, dev, test = (folders["corpora"] / name for name in FILES["corpora"])
    pos = [*lmfst("train pos --order 2 -o pos.lmfst"), *sorted(brown.glob("c[a-r][0-9][0-9]"))]
    cache = lmfst("mix 5.lmfst --cache 500 --dev {} -o cache.lmfst", dev)
    page = "analyze 5.lmfst {} --html page.html"
    both = "analyze cache.lmfst {} --compare 5.lmfst --html page.html"
    return {
        "pos": Job("Bi-pos on all of Brown", pos),
        "ngram": Job("", lmfst("train ngram {} --order 5 -o 5.lmfst", train), once=True),
        "cache": Job("`mix --cache 500`, tuned on PTB", cache),
        "analyze": Job("`analyze --html`, 5-gram, PTB's test set", lmfst(page, test)),
        "both": Job("The same for the cache against the 5-gram", lmfst(both, test)),
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    analyses = done["analyze"], done["both"]
    yield at_most("Bi-pos on all of Brown", done["pos"].median.cpu, 10)
    yield at_most("`analyze` on PTB's test set", max(job.median.cpu for job in analyses), 10)
    yield at_most("The same, peak memory", max(job.peak for job in analyses), 1024, "MiB")
