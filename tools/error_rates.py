"""Prints the word error rates, and the figures of the upper bound, in docs/benchmarks.md.

Every scale and penalty is tuned on the valid set, and every figure is of the test set.
"""

import argparse
import logging
import lzma
import math
import re
import tempfile
from pathlib import Path

import lmfst

SETS = ("valid", "test")
LIST_LENGTH = 100

Inputs = dict[str, Path]
"""The lattices or n-best lists of each set."""


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*titles: str) -> None:
    print()
    row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


class Task:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.lattices = {name: folder / f"{name}.lattices.tar.xz" for name in SETS}
        text, dev = folder / "train.txt", folder / "valid.txt"
        self.models = {
            "First-pass bigram": lmfst.load(folder / "firstpass.arpa"),
            "Word trigram": lmfst.train_ngram(text),
            "Word class trigram": lmfst.train_pcng(text, phrases=0, dev=dev),
            "Phrase class trigram": lmfst.train_pcng(text, dev=dev),
            "`auto --order 4`": lmfst.train_auto(text, order=4, dev=dev),
        }

    def tuned(self, model: lmfst.Model, inputs: Inputs) -> lmfst.Recognition:
        best = lmfst.rescore(model, inputs["valid"], tune=self.folder / "valid.ref")
        return self.as_in(best, model, inputs["test"])

    def as_in(
        self, other: lmfst.Recognition, model: lmfst.Model, path: Path, nbest: int = 1
    ) -> lmfst.Recognition:
        scale, penalty = other.lm_scale, other.word_penalty
        return lmfst.rescore(model, path, lm_scale=scale, word_penalty=penalty, nbest=nbest)

    def errors(self, heard: lmfst.Recognition | Path) -> lmfst.WordErrors:
        return lmfst.wer(self.folder / "test.ref", heard)


def word_networks(task: Task) -> dict[str, lmfst.Recognition]:
    found = {name: task.tuned(model, task.lattices) for name, model in task.models.items()}
    trigram = task.errors(found["Word trigram"])
    head(task.folder.name.upper(), "Scale", "Penalty", "WER", "p against the trigram")
    row("First pass", "", "", f"{task.errors(task.folder / 'test.hyp').wer:.2%}", "")
    for name, result in found.items():
        errors = task.errors(result)
        chance = "" if name == "Word trigram" else f"{errors.p_value(trigram):.2g}"
        row(name, f"{result.lm_scale:g}", f"{result.word_penalty:g}", f"{errors.wer:.2%}", chance)
    oracle = lmfst.oracle(task.folder / "test.ref", task.lattices["test"])
    row("Lattice oracle", "", "", f"{task.errors(oracle).wer:.2%}", "")
    return found


def integrations(task: Task, networks: dict[str, lmfst.Recognition], scratch: Path) -> None:
    """Table 5.1 of McCandless (1994)."""
    names = list(task.models)[1:]
    head("Word accuracy", *names)
    for title, first in (("Bigram", "First-pass bigram"), ("Trigram", "Word trigram")):
        lists = {name: scratch / f"{name}.tsv" for name in SETS}
        for name, path in lists.items():
            task.as_in(networks[first], task.models[first], task.lattices[name], LIST_LENGTH).save(
                path
            )
        rates = (task.errors(task.tuned(task.models[name], lists)).wer for name in names)
        row(f"{title} {LIST_LENGTH}-best resorting", *(f"{1 - rate:.1%}" for rate in rates))
    row("Word network", *(f"{1 - task.errors(networks[name]).wer:.1%}" for name in names))


def bounds(task: Task, networks: dict[str, lmfst.Recognition]) -> None:
    text, dev, test = (task.folder / f"{name}.txt" for name in ("train", *SETS))
    thesis = lmfst.train_pcng(text, merges=190, smoothing="jelinek-mercer", dev=dev)
    models = {name: task.models[name] for name in ("Word trigram", "Phrase class trigram")}
    head(
        "Model", "Excess, per word", "Excess, tightened", "Extensions, exact", "Extensions, bigram"
    )
    for name, model in (*models.items(), ("The thesis's PCNG", thesis)):
        bigrams = (lmfst.upper_bound(model, tighten=tighten) for tighten in (False, True))
        excess = [math.log(model.perplexity(test) / bigram.perplexity(test)) for bigram in bigrams]
        tuned = networks.get(name, networks["Phrase class trigram"])
        scale, penalty, lattices = tuned.lm_scale, tuned.word_penalty, task.lattices["test"]
        exact = task.as_in(tuned, model, lattices)
        loose = lmfst.rescore(
            model, lattices, lm_scale=scale, word_penalty=penalty, heuristic="bigram"
        )
        if loose.failures or loose.best != exact.best:
            print(f"{name}: the two searches differ")
        each = (f"{found.extensions / len(found.hypotheses):,.0f}" for found in (exact, loose))
        row(name, *(f"{nats:.2f}" for nats in excess), *each)


def unheard_trees(task: Task, corpora: Path) -> list[str]:
    """UD-Atis's training trees whose sentence is in ATIS's training part and in no other. It
    splits words such as `i'd`, so spaces are ignored."""

    def sentences(*paths: Path) -> set[str]:
        return {line for p in paths for line in p.read_text("utf-8").replace(" ", "").splitlines()}

    train, *others = (corpora / "atis" / name / "seq.in" for name in ("train", "dev", "test"))
    safe = sentences(train) - sentences(*others, *(task.folder / f"{name}.txt" for name in SETS))
    packed = (corpora / "ud-english-atis" / "en_atis-ud-train.conllu.xz").read_bytes()
    trees = lzma.decompress(packed).decode().strip().split("\n\n")
    kept = [tree for tree in trees if "".join(re.findall(r"(?m)^\d+\t(\S+)", tree)) in safe]
    print(f"\n{len(trees) - len(kept):,} of {len(trees):,} trees are removed")
    return kept


def structured(task: Task, corpora: Path, scratch: Path) -> None:
    text, dev, test = (task.folder / f"{name}.txt" for name in ("train", *SETS))
    (trees := scratch / "trees.conllu").write_text("\n\n".join(unheard_trees(task, corpora)))
    trigram = task.models["Word trigram"]
    model = lmfst.train_slm(trees, text=text, dev=dev, vocab=trigram.vocabulary)
    mixed = lmfst.mix([trigram, model], dev=dev)
    models = {"Word trigram": trigram, "Structured": model, "Their mixture": mixed}
    found = {name: task.tuned(each, task.lattices) for name, each in models.items()}
    base = task.errors(found["Word trigram"])
    head("ATIS", "Perplexity", "Scale", "Penalty", "WER", "p against the trigram")
    for name, result in found.items():
        errors, weights = task.errors(result), (f"{result.lm_scale:g}", f"{result.word_penalty:g}")
        chance = "" if name == "Word trigram" else f"{errors.p_value(base):.2g}"
        row(name, f"{models[name].perplexity(test):.2f}", *weights, f"{errors.wer:.2%}", chance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "asr",
        type=Path,
        help="folder with atis/ and an4/. Each has train.txt, firstpass.arpa and test.hyp, and "
        "for valid and test a .txt, a .ref and a .lattices.tar.xz",
    )
    parser.add_argument(
        "--structured",
        type=Path,
        metavar="CORPORA",
        help="print only the structured model's table, from this folder's ud-english-atis and atis",
    )
    arguments = parser.parse_args()
    folder = arguments.asr
    logging.getLogger("lmfst").setLevel(logging.ERROR)
    if arguments.structured:
        with tempfile.TemporaryDirectory() as scratch:
            structured(Task(folder / "atis"), arguments.structured, Path(scratch))
        return
    networks = word_networks(atis := Task(folder / "atis"))
    with tempfile.TemporaryDirectory() as scratch:
        integrations(atis, networks, Path(scratch))
    word_networks(Task(folder / "an4"))
    bounds(atis, networks)


if __name__ == "__main__":
    main()
