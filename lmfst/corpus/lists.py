"""Small texts that are read line by line, such as lists of names and phrases."""

import math
import os
import re
from collections.abc import Iterable, Mapping

from lmfst.corpus.text import TextOptions, point_out_lookalikes, require_text
from lmfst.corpus.vocabulary import as_model_word
from lmfst.errors import LmfstError, quoted
from lmfst.files import Encoding, PathLike, open_input
from lmfst.fst.fields import DECIMAL
from lmfst.fst.symbols import DISAMBIG_NAME, SymbolTable

Entries = PathLike | Iterable[str] | Mapping[str, float]
Listed = dict[tuple[str, ...], float]
"""Each entry's probability."""

_WEIGHT = re.compile(DECIMAL, re.ASCII)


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
        if not (tab and re.match(r"[-+.]?\d", given)):
            entry, given = line, "1"
        if not (_WEIGHT.fullmatch(given) and 1e-100 < (weight := float(given)) < 1e100):
            raise LmfstError(f"the weight {quoted(given)} is not a number above 0", path, number)
        if words := words_in(entry, options, path, number):
            if words[0] == "#" or DISAMBIG_NAME in words:
                raise LmfstError("a list cannot have comments, or the word #0", path, number)
            listed[words] = listed.get(words, 0) + weight
    if not listed:
        raise LmfstError("the list is empty", path, 1)
    total = math.fsum(listed.values())
    return {words: weight / total for words, weight in listed.items()}


def text_at(path: str, options: TextOptions) -> tuple[str, str]:
    """The file's name for messages, and all its text."""
    with open_input(path) as source:
        require_text(source, Encoding(options.encoding))
        data = source.text(Encoding(options.encoding))
    if not options.normalize:
        point_out_lookalikes(
            SymbolTable(b"\n".join([*dict.fromkeys(data.split()), b""])), f"{path}: "
        )
    return source.name, data.decode()


def words_in(text: str, options: TextOptions, path: str, line: int) -> tuple[str, ...]:
    words = [as_model_word(word.decode()) for word in options.apply(text.encode()).split()]
    if None in words:
        raise LmfstError("a sentence cannot hold <s>, </s> or <eps>", path, line)
    return tuple(filter(None, words))
