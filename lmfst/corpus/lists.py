"""Lists of names and phrases."""

import math
import os
from collections.abc import Iterable, Mapping

from lmfst.corpus.annotations import text_at, words_in
from lmfst.corpus.text import TextOptions
from lmfst.errors import LmfstError, quoted
from lmfst.files import PathLike

Entries = PathLike | Iterable[str] | Mapping[str, float]
Listed = dict[tuple[str, ...], float]
"""Each entry's probability."""


def read_list(entries: Entries, options: TextOptions) -> Listed:
    """An entry on each line, and perhaps its weight after a tab. Equal entries add up."""
    if isinstance(entries, str | os.PathLike):
        path, text = text_at(os.fspath(entries), options)
        lines: Iterable[str] = text.split("\n")
    elif isinstance(entries, Mapping):
        path, lines = "<list>", (f"{entry}\t{weight}" for entry, weight in entries.items())
    else:
        path, lines = "<list>", entries
    listed = Listed()
    for number, line in enumerate(lines, 1):
        entry, tab, given = line.strip().rpartition("\t")
        if (weight := _number(given) if tab else None) is None:
            entry, weight = line, 1.0
        if not 1e-100 < weight < 1e100:
            raise LmfstError(f"the weight {quoted(given)} is not a number above 0", path, number)
        if words := words_in(entry, options, path, number):
            listed[words] = listed.get(words, 0) + weight
    if not listed:
        raise LmfstError("the list is empty", path, 1)
    total = math.fsum(listed.values())
    return {words: weight / total for words, weight in listed.items()}


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", ".")) if text[-1].isdigit() else None
    except ValueError:
        return None
