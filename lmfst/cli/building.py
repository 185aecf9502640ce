"""Commands that write a model."""

from typing import Any

import click

import lmfst
from lmfst.cli import options


def _cutoffs(_context: click.Context, _option: click.Parameter, given: str | None) -> list[float]:
    try:
        return [float(number) for number in given.split(",")] if given else []
    except ValueError:
        raise click.BadParameter("expected numbers with commas between, as in 1,2") from None


@click.group()
def train() -> None:
    """Train a model."""


@train.command()
@click.argument("text", nargs=-1, required=True, type=options.FILE)
@options.training_flags
@click.option(
    "--cutoffs",
    metavar="N,N...",
    callback=_cutoffs,
    help="Least count that keeps a bigram, a trigram, and so on. The last holds from there up.",
)
@options.text_flags
@options.export_flags
def ngram(text: tuple[str, ...], output: str, **flags: Any) -> None:
    """Train a word n-gram."""
    from lmfst.corpus.text import File
    from lmfst.ngram.train import NgramSettings

    with options.bad_usage():
        NgramSettings(flags["order"], flags["smoothing"], tuple(flags["cutoffs"]))
    export = {name: flags.pop(name) for name in options.export_names}
    options.check_export(output, export, [*text, flags["vocab"], flags["dev"]])
    model = lmfst.train_ngram(map(File, text), **flags)
    model.save(output, **export)


@click.command("compile")
@options.model_argument
@options.export_flags
@click.option(
    "--model-words",
    type=options.FILE,
    metavar="FILE",
    help="Word table of an .fst that embeds none, if --words is another.",
)
@options.only_encoding
def compile_model(
    model: str, output: str, model_words: str | None, model_encoding: str | None, **export: Any
) -> None:
    """Write a model in another form."""
    options.check_export(output, export, [model, model_words])
    loaded = options.open_model(model, model_words, model_encoding, or_words=export["words"])
    loaded.save(output, **export)
