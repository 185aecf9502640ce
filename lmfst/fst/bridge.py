"""To and from pynini, through OpenFst's binary layout rather than arc by arc."""

from typing import Any

from lmfst.errors import LmfstError
from lmfst.files import Encoding
from lmfst.fst.graph import Graph
from lmfst.fst.openfst import read_fst, vector_bytes
from lmfst.fst.symbols import Labels


def to_pynini(
    graph: Graph, input_labels: Labels | None = None, output_labels: Labels | None = None
) -> Any:
    """The graph as a `pynini.Fst`, to which the label FAILURE is a label like any other."""
    return pynini_from_bytes(vector_bytes(graph, input_labels, output_labels))


def require_pynini() -> Any:
    """The module, or an error that says how to get it."""
    try:
        import pynini
    except ImportError:
        hint = "PyPI has it for Linux x86-64; elsewhere: conda install -c conda-forge pynini"
        raise LmfstError("this needs pynini, which is not installed", hint=hint) from None
    return pynini


def pynini_from_bytes(data: bytes) -> Any:
    """The `pynini.Fst` that a `vector` file holds."""
    return require_pynini().Fst.read_from_string(data)


def from_pynini(fst: Any) -> Graph:
    """The graph of a `pynini.Fst` with `standard` or `log` arcs, in the order it has them."""
    return read_fst(memoryview(fst.write_to_string()), "a pynini FST", Encoding()).graph
