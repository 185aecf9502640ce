"""Commands that change a model without training it again."""

from typing import Any

import click

import lmfst
from lmfst.cli import options


def _fills(_context: click.Context, _option: click.Parameter, given: list[str]) -> dict[str, str]:
    pairs = {name: path for name, _, path in (each.partition("=") for each in given)}
    if len(set(map(str.casefold, pairs))) < len(given) or not all(
        name and path for name, path in pairs.items()
    ):
        raise click.BadParameter("expected SLOT=FILE, once for each slot")
    return pairs


@click.command()
@options.model_argument
@click.option(
    "--fill",
    metavar="SLOT=FILE",
    multiple=True,
    callback=_fills,
    help="Add a list's entries to a slot, class or rule. May be repeated.",
)
@click.option("--replace", is_flag=True, help="They take the place of what it had.")
@options.file("--phrases", help="Add a list's words and phrases to an n-gram, or boost them.")
@click.option(
    "--share",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="P",
    help="The list's probability: in a slot 0.5; for phrases 0.001 each, and 0.05 at most.",
)
@options.text_flags
@options.export_flags
@options.write_grammar
@options.other_table
@options.model_encoding
def extend(model: str, output: str, **flags: Any) -> None:
    """Add names and phrases without training again. Words keep their ids.

    A list has an entry on each line, and perhaps its weight after a tab.
    """
    if not flags["fill"] and not flags["phrases"]:
        raise click.UsageError("give --fill or --phrases")
    table, encoding = flags.pop("model_words"), flags.pop("model_encoding")
    source = click.get_current_context().get_parameter_source("missing_words")
    if flags["words"] and source is click.core.ParameterSource.DEFAULT:
        flags["missing_words"] = "extend"
    inputs = [model, table, flags["phrases"], *flags["fill"].values()]
    export = options.take_export(output, flags, inputs)
    loaded = options.open_model(model, table, encoding, or_words=export["words"])
    with options.bad_usage():
        extended = lmfst.extend(loaded, **flags)
    extended.save(output, **export)


@click.command()
@options.model_argument
@options.number(
    "--threshold", least=0, help="Drop n-grams that change perplexity by less, as 1e-7."
)
@click.option("--size", type=click.IntRange(0), metavar="NGRAMS", help="Keep this many n-grams.")
@options.file("--dev", help="Text on which to report the change in perplexity.")
@options.text_flags
@options.export_flags
@options.other_table
@options.model_encoding
def prune(model: str, output: str, **flags: Any) -> None:
    """Make an n-gram smaller, by relative entropy."""
    if (flags["threshold"] is None) == (flags["size"] is None):
        raise click.UsageError("give either --threshold or --size")
    table, encoding = flags.pop("model_words"), flags.pop("model_encoding")
    export = options.take_export(output, flags, [model, table, flags["dev"]])
    loaded = options.open_model(model, table, encoding, or_words=export["words"])
    with options.bad_usage():
        smaller = lmfst.prune(loaded, **flags)
    smaller.save(output, **export)
