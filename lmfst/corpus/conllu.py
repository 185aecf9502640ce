"""The rows of a CoNLL-U file, for tagged text and for treebanks."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Literal, NamedTuple

from lmfst.errors import LmfstError, counted, quoted

TagColumn = Literal["upos", "xpos"]

COLUMNS = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")

_FEWEST_COLUMNS = 8  # CoNLL-X files often stop after DEPREL.
_ID = re.compile(r"[0-9]{1,9}([-.][0-9]{1,9})?")


class Row(NamedTuple):
    line: int
    fields: list[str]


def conllu_sentences(text: str, path: str) -> Iterator[list[Row]]:
    """The rows of each sentence's words. Comments, multiword tokens and empty nodes have none."""
    rows: list[Row] = []
    for number, line in enumerate(chain(text.split("\n"), [""]), 1):
        if not (line := line.lstrip("\ufeff").strip()):
            if rows:
                yield rows
            rows = []
        elif not line.startswith("#"):
            fields = _fields(line)
            if fault := _row_fault(fields, len(rows) + 1):
                raise LmfstError(f"this CoNLL-U row {fault[0]}", path, number, fault[1])
            if fields[0].isdecimal():
                rows.append(Row(number, fields))


def _fields(line: str) -> list[str]:
    """An editor may have made the tabs into spaces. That is clear only if all ten are there."""
    if "\t" not in line and len(spaced := line.split()) == len(COLUMNS):
        return spaced
    return [field.strip(" ") for field in line.split("\t")]


def _row_fault(fields: list[str], expected: int) -> tuple[str, str | None] | None:
    if not _FEWEST_COLUMNS <= len(fields) <= len(COLUMNS):
        hint = "columns are separated by tabs" if len(fields) == 1 else None
        return f"has {counted(len(fields), 'column')}, not {len(COLUMNS)}", hint
    if not _ID.fullmatch(fields[0]):
        return f"has the id {quoted(fields[0])}, which is not a number", None
    if not all(fields):
        return f"has an empty {COLUMNS[fields.index('')]}", "write _ where there is no value"
    if fields[0].isdecimal() and int(fields[0]) != expected:
        hint = "a blank line must end each sentence" if fields[0] == "1" else None
        return f"has the id {fields[0]} where {expected} comes next", hint
    return None
