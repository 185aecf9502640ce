"""Prints the tables of docs/benchmarks.md on the structured model's perplexity.

Every model is tuned on the corpus's dev part and scored on its test part, as plain text. The
models of a row share one vocabulary.
"""

import argparse
import logging
import lzma
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from perplexities import PTB, against

import lmfst
from lmfst.corpus.text import TextOptions
from lmfst.corpus.treebank import TreebankOptions, read_treebank

HEAD = "| {} | Word {} | Structured | Mixed | Its weight |\n|---|--:|--:|--:|--:|"


class Split(NamedTuple):
    trees: list[Path]
    dev: list[str]
    test: list[str]


def sentences(paths: list[Path]) -> list[str]:
    return read_treebank(paths, TreebankOptions(TextOptions()), quiet=True).corpus().lines()


def splits(corpora: Path) -> dict[str, Split]:
    ewt = [
        corpora / f"ud-english-ewt/en_ewt-ud-{n}"
        for n in ("train.conllu.xz", "dev.conllu", "test.conllu")
    ]
    gum = [corpora / "gum-const" / name for name in ("train.ptb.xz", "dev.ptb", "test.ptb")]
    wsj = sorted((corpora / "wsj-sample").glob("*.mrg"))
    parts = {
        "UD English-EWT": [[path] for path in ewt],
        "WSJ sample": [wsj[:159], wsj[159:179], wsj[179:]],
        "GUM": [[path] for path in gum],
    }
    return {name: Split(a, sentences(b), sentences(c)) for name, (a, b, c) in parts.items()}


def row(name: str, ngram: lmfst.Model, model: lmfst.Model, dev: Any, test: Any) -> lmfst.Model:
    if sorted(ngram.vocabulary) != sorted(model.vocabulary):
        raise SystemExit(f"{name}: the vocabularies differ")
    mixed, base = lmfst.mix([ngram, model], dev=dev), ngram.perplexity(test)
    cells = " | ".join(against(base, each.perplexity(test)) for each in (model, mixed))
    weight = mixed.info()["members"][1]["weight"]
    print(f"| {name} | {base:.2f} | {cells} | {weight:.2f} |", flush=True)
    return mixed


def treebanks(corpora: Path) -> None:
    def trained(name: str, split: Split, min_count: int = 2, **flags: Any) -> lmfst.Model:
        trigram = lmfst.train_ngram(sentences(split.trees), min_count=min_count)
        model = lmfst.train_slm(split.trees, dev=split.dev, min_count=min_count, **flags)
        return row(name, trigram, model, split.dev, split.test)

    print(HEAD.format("Treebank", "trigram"))
    found = splits(corpora)
    mixed, *_ = (trained(name, split) for name, split in found.items())
    ewt = found["UD English-EWT"]
    trained("EWT, `--min-count 1`", ewt, 1)
    trained("EWT, `--tagset upos`", ewt, tagset="upos")
    trained("EWT, `--lexical`", ewt, lexical=True)
    with tempfile.TemporaryDirectory() as folder:
        rows = lzma.decompress(ewt.trees[0].read_bytes())
        flat = Path(folder, "flat.conllu")
        flat.write_bytes(re.sub(rb"(?m)^(\d+(?:\t[^\t]+){5}\t)\d+", rb"\g<1>0", rows))
        trained("EWT, tags but no phrases", ewt._replace(trees=[flat]))
    trained("EWT, `--beam 96 --threshold 1e-4`", ewt, beam=96, threshold=1e-4)
    print(f"\nEWT's mixture, folded into a trigram: {mixed.to_ngram(3).perplexity(ewt.test):.2f}\n")


def penn_text(corpora: Path) -> None:
    """The trees get the text's spelling: lower case, N for a number, and no punctuation."""

    def respelled(leaf: re.Match[str]) -> str:
        is_number = re.fullmatch(r"[\d.,:\\/%-]*\d[\d.,:\\/%-]*|%", leaf[1])
        return f" {'N' if is_number else leaf[1].lower()})"

    text, dev, test = (corpora / "ptb-lm" / name for name in PTB)
    ngram = lmfst.train_ngram(text, order=5)
    print(HEAD.format("Penn Treebank text", "5-gram"))
    with tempfile.TemporaryDirectory() as folder:
        trees = "".join(p.read_text("utf-8") for p in sorted(corpora.glob("wsj-sample/*.mrg")))
        (path := Path(folder, "wsj.mrg")).write_text(re.sub(r" ([^\s()]+)\)", respelled, trees))
        once = {"text": text, "iterations": 1}
        ways: dict[str, dict[str, Any]] = {
            "The WSJ sample alone": {},
            "With `--text`": {"text": text},
            "`--iterations 1`": once,
            "`--iterations 1 --parses 8`": once | {"parses": 8},
            "The same, `--sample-parses`": once | {"parses": 8, "sample_parses": True},
        }
        for name, flags in ways.items():
            words = ngram.vocabulary
            model = lmfst.train_slm(path, vocab=words, dev=dev, drop_punctuation=True, **flags)
            row(name, ngram, model, dev, test)


def main() -> None:
    tables = {"treebanks": treebanks, "ptb": penn_text}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "corpora", type=Path, help="folder with ud-english-ewt, wsj-sample, gum-const and ptb-lm"
    )
    parser.add_argument("--only", nargs="+", choices=tables, default=tables, help="the tables")
    arguments = parser.parse_args()
    logging.getLogger("lmfst").setLevel(logging.ERROR)
    for name in arguments.only:
        tables[name](arguments.corpora)


if __name__ == "__main__":
    main()
