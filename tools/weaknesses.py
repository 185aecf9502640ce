"""Prints the tables of docs/benchmarks.md on N-pos models and the cache.

Of Brown's reportage, the first 50,000 words train, the last 25,000 test, and those between tune.
The tables follow 4.3, 4.6, 4.7, 4.8 and 4.10 of Ueberla (1994).
"""

import argparse
import logging
import re
import tempfile
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lmfst

TRAINING_WORDS, TEST_WORDS = 50_000, 25_000
PTB = ("ptb.train.txt.xz", "ptb.valid.txt", "ptb.test.txt")
NOUNS = ("nn", "np", "nr")


class Split(NamedTuple):
    train: list[str]
    dev: list[str]
    test: list[str]

    def model(self, merging: Any = 2, **flags: Any) -> lmfst.Model:
        """The thesis's bi-pos model, unless the flags say otherwise."""
        flags = {"order": 2, "greedy": True} | flags
        return lmfst.train_pos(self.train, merge_tags=merging, dev=self.dev, **flags)

    def analysis(self, merging: Any = 2, **flags: Any) -> lmfst.Analysis:
        return lmfst.analyze(self.model(merging, **flags), self.test, tagged=True)

    def tag_sets(self) -> list[Any]:
        """First letters, first two, tags without marks such as -tl and +bez, and whole tags."""
        tags = {token.rpartition("/")[2] for line in self.train for token in line.split()}
        return [1, 2, {tag: re.sub(r"^fw-|(?<=[^-])[-+].*", "", tag) for tag in tags}, None]


def reportage(brown: Path) -> Split:
    files = sorted(brown.glob("ca[0-9][0-9]"))
    lines = [line for path in files for line in path.read_text().splitlines() if line.strip()]
    ends = np.cumsum([len(line.split()) for line in lines])
    first, second = np.searchsorted(ends, [TRAINING_WORDS, ends[-1] - TEST_WORDS]) + 1
    return Split(lines[:first], lines[first:second], lines[second:])


def table(title: str, head: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n{title}\n\n| {head} |\n|---|" + "--:|" * head.count("|"))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def change(old: float, new: float) -> str:
    return f"{new / old - 1:+.1%}".replace("-", "−")


def context_rows(split: Split) -> Iterable[Iterable[object]]:
    for row in split.analysis(unknown="constant").by("context")[:10]:
        parts = row["components"]
        rest = 1 - parts["tag"] - parts["word"]
        shares = (f"{x:.2f}" for x in (row["share"], parts["tag"], parts["word"], abs(rest)))
        yield f"`{row['name']}`", f"{row['tokens']:,}", *shares


def unknown_rows(split: Split) -> Iterable[Iterable[object]]:
    for merging in split.tag_sets():
        row = [split.model(merging).info()["tags"]]
        for greedy in (True, False):
            old, new = (
                split.analysis(merging, unknown=way, greedy=greedy).report("order")["perplexity"]
                for way in ("constant", "per-tag")
            )
            row += [f"{old:.1f}", f"{new:.1f} ({change(old, new)})"]
        yield row


def component_rows(split: Split) -> Iterable[Iterable[object]]:
    for merging in split.tag_sets():
        rows = split.analysis(merging, unknown="constant").by("component")
        shares = {row["name"]: f"{row['share']:.2f}" for row in rows}
        tags = split.model(merging).info()["tags"]
        yield tags, *map(shares.get, ("unknown", "known", "word", "tag"))


def spelling_rows(split: Split) -> Iterable[Iterable[object]]:
    for way in ("constant", "per-tag", "spelling"):
        analysis = split.analysis(unknown=way)
        share, report = analysis.share(analysis.labels("unknown") == "unknown"), analysis.report()
        yield f"`{way}`", f"{share:.2f}", f"{report['adjusted_perplexity']:.1f}"


def variable_rows(split: Split, folder: Path) -> Iterable[Iterable[object]]:
    """The control is in its specific state at every thirteenth word of a sentence."""
    states = [*(f"after{count}" for count in range(12)), "control"]
    moves = "".join(f"{old} * * -> {new}\n" for old, new in pairwise(states))
    (control := folder / "control").write_text(f"start after0\n{moves}predict word control n*\n")
    plain = split.model()
    for name, context in (("singular", "singular"), ("during", "during"), ("control", control)):
        both = lmfst.analyze(split.model(context=context), split.test, compare=plain, tagged=True)
        subset = np.isin([tag[:2] for tag in both.labels("tag")], NOUNS)
        subset &= (both.labels("state") == name) & (both.labels("unknown") != "unknown")
        (row,), report = both.within(subset).by("state"), both.report("order")
        old, new = row["other_perplexity"], row["perplexity"]
        overall = change(report["other"]["perplexity"], report["perplexity"])
        yield name, row["tokens"], f"{old:,.0f}", f"{new:,.0f} ({change(old, new)})", overall


def cache_rows(train: Path, dev: Path, test: Path) -> Iterable[Iterable[object]]:
    base = lmfst.train_ngram(train, order=5)
    yield "none", "", f"{base.perplexity(dev):.2f}", f"{(alone := base.perplexity(test)):.2f}"
    for order in (1, 2, 3):
        model = lmfst.mix([base], dev=dev, cache=500, cache_order=order)
        weights = ", ".join(f"{weight:.3f}" for weight in model.info()["cache_weights"])
        found = model.perplexity(test)
        yield (
            order,
            weights,
            f"{model.perplexity(dev):.2f}",
            f"{found:.2f} ({change(alone, found)})",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="folder with brown and ptb-lm")
    parser.add_argument(
        "--dev", action="store_true", help="score the dev parts, not the test parts"
    )
    arguments = parser.parse_args()
    logging.getLogger("lmfst").setLevel(logging.ERROR)
    split = reportage(arguments.corpora / "brown")
    train, dev, test = (arguments.corpora / "ptb-lm" / name for name in PTB)
    if arguments.dev:
        split, test = split._replace(test=split.dev), dev
    table("Contexts", "Tag before | Tokens | Share | Tag | Word | Rest", context_rows(split))
    head = "Tags | Greedy, constant | Greedy, per tag | Sum, constant | Sum, per tag"
    table("Unknown words", head, unknown_rows(split))
    table("Spelling", "`--unknown` | Their share | Adjusted perplexity", spelling_rows(split))
    table("Components", "Tags | `unknown` | `known` | `word` | `tag`", component_rows(split))
    with tempfile.TemporaryDirectory() as folder:
        head = "Context | Nouns | Without | With | Whole text"
        table("Context variables", head, variable_rows(split, Path(folder)))
    table("Cache", "Cache order | Its weights | Dev | Test", cache_rows(train, dev, test))


if __name__ == "__main__":
    main()
