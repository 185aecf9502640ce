"""Why words that look alike do not match: their case, the form of their accents, or an encoding."""

import contextlib
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from lmfst.errors import counted, log, quoted
from lmfst.fst.symbols import UNKNOWN_SPELLINGS, SymbolTable
from lmfst.runtime.arrays import Int32s

LOOKED_AT = 2000


def _recoded(word: str, written: str, read: str) -> str:
    with contextlib.suppress(UnicodeError):
        return word.encode(written).decode(read)
    return word


_FORMS: dict[str, list[Callable[[str], str]]] = {
    "case": [str.lower, str.upper, str.title],
    "accents": [
        lambda w: unicodedata.normalize("NFC", w),
        lambda w: unicodedata.normalize("NFD", w),
    ],
    "encoding": [
        *(lambda w: _recoded(w, "cp1252", "utf-8"), lambda w: _recoded(w, "utf-8", "cp1252")),
        *(lambda w: _recoded(w, "latin-1", "utf-8"), lambda w: _recoded(w, "utf-8", "latin-1")),
    ],
}
_ADVICE = {
    "case": "with another case; --lowercase lowers a text or lexicon",
    "accents": "with its accents in another Unicode form; --normalize composes them",
    "encoding": "as if read in another encoding; see --encoding and --model-encoding",
}
_ONLY_LOWERS = "with another case; make the side with capitals again, with --lowercase"


def point_out_mismatch(missing: Sequence[str], known: SymbolTable, owner: str) -> None:
    """Warn if the `owner` of the `known` words has the `missing` ones in another form.

    In a text with capitals, some words always differ by case alone. So that counts only if most
    do, or if the known words have just one case.
    """
    missing = [word for word in missing[:LOOKED_AT] if word not in UNKNOWN_SPELLINGS]
    for kind, forms in _FORMS.items():
        words = missing if kind == "case" else [word for word in missing if not word.isascii()]
        pairs = [(w, other) for form in forms for w in words if (other := form(w)) != w]
        pairs = [(word, other) for word, other in pairs if other.isprintable() and " " not in other]
        if not pairs:
            continue
        labels = known.labels_of(SymbolTable.of(other for _, other in pairs), 0)[1:]
        found = dict(pairs[i] for i in np.flatnonzero(labels).tolist())
        if found and (kind != "case" or 2 * len(found) > len(missing) or _has_one_case(known)):
            word, other = next(iter(found.items()))
            example = f"{quoted(other)} for {quoted(word)}"
            what = f"{'at least ' * (len(missing) >= LOOKED_AT - 9)}{counted(len(found), 'word')}"
            advice = _ONLY_LOWERS if kind == "case" and word.islower() else _ADVICE[kind]
            log.warning("%s lacks %s, but has %s, %s", owner, what, example, advice)


def point_out_unknowns(text: SymbolTable, model: SymbolTable, labels: Int32s) -> None:
    """`labels` has the model's label for each word of the text."""
    unknown = np.flatnonzero(labels == (model.unknown or len(model)))[:LOOKED_AT]
    if len(unknown):
        spelled = text.spelling.split(b"\n", int(unknown[-1]))
        point_out_mismatch([spelled[i - 1].decode() for i in unknown.tolist()], model, "the model")


def _has_one_case(words: SymbolTable) -> bool:
    spelling = words.spelling.decode()
    for mark in UNKNOWN_SPELLINGS:
        spelling = spelling.replace(mark, "")
    return spelling.islower() or spelling.isupper()
