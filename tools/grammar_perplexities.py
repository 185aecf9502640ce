"""Prints the table of docs/benchmarks.md that compares a grammar, data, and the two together.

All models share one vocabulary: the words of the training text and of the grammar.
"""

import argparse
import logging
import math
from pathlib import Path

import lmfst

GRAMMAR = Path(__file__).parent.parent / "grammars" / "flights.gram"
SIZES = (50, 200, None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("atis", type=Path, help="folder with train.txt, valid.txt and test.txt")
    folder = parser.parse_args().atis
    logging.getLogger("lmfst").setLevel(logging.ERROR)
    whole = {n: (folder / f"{n}.txt").read_text().splitlines() for n in ("train", "valid", "test")}
    vocab = {*lmfst.load(GRAMMAR).vocabulary, *" ".join(whole["train"]).split()}
    untrained = lmfst.train_pcfg(GRAMMAR, vocab=vocab)
    train, dev, test = parsed = [
        [s for s, score in zip(text, untrained.scores(text), strict=True) if score > -math.inf]
        for text in whole.values()
    ]
    for (name, text), part in zip(whole.items(), parsed, strict=True):
        print(
            f"{name}: {len(part):,} of {len(text):,} sentences parse ({len(part) / len(text):.0%})"
        )

    def row(title: str, models: list[lmfst.Model]) -> None:
        print(f"| {title} |", " | ".join(f"{model.perplexity(test):.2f}" for model in models), "|")

    texts = [train[:size] for size in SIZES]
    trained = [lmfst.train_pcfg(GRAMMAR, text, dev=dev, vocab=vocab) for text in texts]
    print("\n| Model |", " | ".join(f"{len(text):,} sentences" for text in texts), "|")
    print("|---|" + "--:|" * len(texts))
    for order, name in ((2, "bigram"), (3, "trigram")):
        row(f"Pure grammar {name}", [untrained.to_ngram(order)] * len(texts))
        row(f"Pure data {name}", [lmfst.train_ngram(t, order=order, vocab=vocab) for t in texts])
        row(f"PCFG {name}", [model.to_ngram(order) for model in trained])
    row("The PCFG itself", trained)

    print("\n| Training sentences | Word trigram | Mixed with the PCFG | The PCFG's weight |")
    print("|--:|--:|--:|--:|")
    for text in (whole["train"][:size] for size in SIZES):
        words = lmfst.train_ngram(text, vocab=vocab)
        members = [words, lmfst.train_pcfg(GRAMMAR, text, dev=dev, vocab=vocab)]
        mixed = lmfst.mix(members, dev=whole["valid"])
        alone, both = (model.perplexity(whole["test"]) for model in (words, mixed))
        weight = mixed.info()["members"][1]["weight"]
        change = f"{both / alone - 1:+.1%}".replace("-", "−")
        print(f"| {len(text):,} | {alone:.2f} | {both:.2f} ({change}) | {weight:.2f} |")


if __name__ == "__main__":
    main()
