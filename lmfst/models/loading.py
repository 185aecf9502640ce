"""Opening a model of any kind. The content decides the kind, not the file's name."""

from pathlib import Path
from typing import NamedTuple

from lmfst.errors import LmfstError, log
from lmfst.files import Encoding, PathLike, kinds, open_input
from lmfst.fst.openfst import FstFile, read_fst
from lmfst.fst.symbols import Labels, read_labels
from lmfst.models.acceptor import Acceptor
from lmfst.models.fst_import import cascade_from_graph
from lmfst.models.model_file import read_model
from lmfst.models.ngram import ngram_cascade
from lmfst.ngram.arpa_reader import read_arpa

ENCODING_FLAG = "--model-encoding"


class Loaded(NamedTuple):
    model: Acceptor
    stored: FstFile | None = None
    """An OpenFst file as it is on disk, with the table that names its labels as its input table."""
    table_was_outside: bool = False


def load_model(
    path: PathLike, words: PathLike | None, encoding: str | None, *, needs_words: bool = True
) -> Loaded:
    """Read an `.lmfst`, ARPA or OpenFst file.

    `words` is the table of an OpenFst file that embeds none; by default, the words.txt beside it.
    Unless `needs_words`, a graph without any table has its label numbers for words.
    """
    decoding = Encoding(encoding, ENCODING_FLAG)
    with open_input(path) as source:
        kind = kinds.kind_of(source, decoding)
        if not source.head:
            raise LmfstError("the file is empty", source.name, 1)
        if kind.advice:
            cause = f"this is {kind.name}, which lmfst cannot read"
            raise LmfstError(cause, source.name, kind.line, kind.advice)
        if kind.name == kinds.LMFST:
            return Loaded(read_model(source.whole(), source.name))
        if kind.name != kinds.FST:
            return Loaded(ngram_cascade(read_arpa(source, decoding), {}))
        stored = read_fst(source.whole(), source.name, decoding)

    table = stored.input_labels or _outside_table(source.name, words, decoding)
    if table is None and needs_words:
        hint = "name the table that it was built with: --words words.txt"
        raise LmfstError("the graph has no word table in it", source.name, hint=hint)
    model = cascade_from_graph(stored.graph, table, source.name)
    return Loaded(model, stored._replace(input_labels=table), not stored.input_labels)


def _outside_table(path: str, words: PathLike | None, encoding: Encoding) -> Labels | None:
    if words is None:
        words = Path(path).with_name("words.txt")
        if not (Path(path).is_file() and words.is_file()):
            return None
        log.info("%s has no word table in it; using %s", path, words)
    return read_labels(words, encoding)
