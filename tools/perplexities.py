"""Prints the tables of docs/benchmarks.md on n-grams, pruning, phrases, classes and mixtures.

Every model is tuned on the corpus's dev part and scored on its test part. The models of a row
share one vocabulary.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import lmfst

PARTS = ("train", "dev", "test")
PTB = ("ptb.train.txt.xz", "ptb.valid.txt", "ptb.test.txt")


def against(base: float, perplexity: float) -> str:
    return f"{perplexity:.2f} ({perplexity / base - 1:+.1%})".replace("-", "−")


def kneser_ney_table(corpora: Path) -> None:
    news = corpora / "billion-word-heldout" / "news.en.heldout"
    splits = [
        *([corpora / name / part / "seq.in" for part in PARTS[::2]] for name in ("atis", "snips")),
        [corpora / "ptb-lm" / name for name in PTB[::2]],
        [Path(f"{news}-00001-to-00049.xz"), Path(f"{news}-00000-of-00050")],
    ]
    print("| Order | ATIS | SNIPS | Penn Treebank | News |\n|---|---|---|---|---|")
    for order in 2, 3, 5:
        found = (lmfst.train_ngram(train, order=order).evaluate(test) for train, test in splits)
        cells = (f"{e.perplexity:#.5g} / {e.perplexity_without_oovs:#.5g}" for e in found)
        print(f"| {order} | {' | '.join(cells)} |", flush=True)
    trigram = lmfst.train_ngram(splits[2][0])
    print("\n| N-grams | Perplexity |\n|--:|--:|")
    for model in trigram, *(lmfst.prune(trigram, size=size) for size in (400_000, 200_000, 50_000)):
        print(f"| {sum(model.info()['ngrams']):,} | {model.perplexity(splits[2][1]):.2f} |")
    print()


def pcng_table(train: Path, dev: Path, test: Path) -> None:
    print("| Order | Merges | Word n-gram | PCNG | Deterministic parse |\n|---|---|--:|--:|--:|")
    for order, merges in ((2, 350), (3, 200)):
        flags: dict[str, Any] = {"order": order, "smoothing": "jelinek-mercer", "min_count": 2}
        base = lmfst.train_ngram(train, dev=dev, **flags).perplexity(test)
        models = (
            lmfst.train_pcng(train, dev=dev, merges=merges, **flags),
            lmfst.train_pcng(train, dev=dev, merges=merges, parse="deterministic", **flags),
        )
        cells = " | ".join(against(base, model.perplexity(test)) for model in models)
        print(f"| {order} | {merges} | {base:.2f} | {cells} |", flush=True)


def auto_row(name: str, train: Path | list[str], dev: Path, test: Path, min_count: int) -> None:
    base = lmfst.train_ngram(train, order=4, min_count=min_count).perplexity(test)
    model = lmfst.train_auto(train, order=4, min_count=min_count, dev=dev)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "lm.arpa")
        arpa = lmfst.load(Path(folder) / "lm.arpa")
    cells = " | ".join(against(base, each.perplexity(test)) for each in (model, arpa))
    print(f"| {name} | {base:.2f} | {cells} | {sum(arpa.info()['ngrams']):,} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="the folder that fetch_corpora.py fills")
    corpora = parser.parse_args().corpora
    kneser_ney_table(corpora)
    train, dev, test = (corpora / "atis" / part / "seq.in" for part in PARTS)
    pcng_table(train, dev, test)
    print("\n| Corpus | Word 4-gram | `auto` | Its ARPA | N-grams there |\n|---|--:|--:|--:|--:|")
    auto_row("ATIS", train, dev, test, 2)
    auto_row("ATIS, first 500 sentences", train.read_text("utf-8").splitlines()[:500], dev, test, 2)
    train, dev, test = (corpora / "snips" / part / "seq.in" for part in PARTS)
    auto_row("SNIPS", train, dev, test, 2)
    train, dev, test = (corpora / "ptb-lm" / name for name in PTB)
    auto_row("Penn Treebank", train, dev, test, 1)


if __name__ == "__main__":
    main()
