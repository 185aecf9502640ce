"""An OpenFst file from any tool as a model. A graph in the shape of a back-off model becomes one.

That shape is: deterministic, with at most one back-off arc a state, and every chain of back-off
arcs ending in one final state that has an arc for every word.
"""

import math
import re
from itertools import compress

import numpy as np

from lmfst.errors import LmfstError, quoted
from lmfst.fst import symbols
from lmfst.fst.edit import connected, relabelled
from lmfst.fst.graph import BLOCKED, EPSILON, FAILURE, NO_STATE, Graph
from lmfst.fst.properties import failure_depths, failure_targets, properties_of
from lmfst.fst.symbols import Labels, SymbolTable
from lmfst.models.cascade import NGRAM, Cascade
from lmfst.ngram.arpa_reader import LOG10_ZERO
from lmfst.runtime.arrays import Int32s
from lmfst.runtime.bulk import tally

GRAPH = "graph"
"""The family of graphs that are not in the shape of a back-off model."""

ZERO_COST = float(np.float32(-LOG10_ZERO * math.log(10)))
"""A probability of zero in an n-gram's `.fst`, as Kaldi has it: infinity cannot be determinized."""

_FAILURE_NAMES = (symbols.FAILURE_NAME, "#phi")
_WHITE_SPACE = re.compile(r"[\s\0]", re.ASCII)
_LARGEST_DENSE_LABEL = 1 << 26


def cascade_from_graph(graph: Graph, table: Labels | None, path: str) -> Cascade:
    """The model of a graph's input side. Without a table, each label is its own name."""
    graph, labels = _with_dense_labels(graph)
    names = _names_of(labels, table, path)
    graph = _without_sentence_marks(graph, names)
    if graph.start == NO_STATE or not (graph.finals < np.inf).any():
        raise LmfstError("the graph accepts no sentence", path)
    marks = (*_FAILURE_NAMES, symbols.DISAMBIG_NAME)
    candidates = [names.index(name) for name in marks if name in names]
    silent = _silent_label(graph)
    for backoff in silent if set(silent) & set(candidates) else (*candidates, *silent, EPSILON):
        words, acceptor = _acceptor(graph, names, {backoff: FAILURE})
        if _has_backoff_shape(acceptor, len(words) - 1):
            acceptor.arcs["cost"][acceptor.arcs["cost"] >= ZERO_COST] = np.inf
            is_zero = (acceptor.finals >= ZERO_COST) & (acceptor.finals < np.inf)
            finals = np.where(is_zero, np.float32(BLOCKED), acceptor.finals)
            return Cascade(words, NGRAM, {}, acceptor._replace(finals=finals))

    special = {i: FAILURE if names[i] in _FAILURE_NAMES else EPSILON for i in candidates}
    words, acceptor = _acceptor(graph, names, special)
    if not _has_sound_failures(acceptor):
        raise LmfstError("the graph's failure arcs form a cycle, or a state has two", path)
    return Cascade(words, GRAPH, {}, acceptor)


def _with_dense_labels(graph: Graph) -> tuple[Graph, list[int]]:
    """Number the input labels in use from 0, which stays epsilon. Also gives the old labels."""
    ilabels = np.ascontiguousarray(graph.arcs["ilabel"])
    arcs = graph.arcs.copy()
    if (largest := int(ilabels.max(initial=0))) <= _LARGEST_DENSE_LABEL:
        used = tally(ilabels, largest + 1) > 0
        used[EPSILON] = True
        labels = np.flatnonzero(used)
        arcs["ilabel"] = (np.cumsum(used, dtype=np.int32) - 1)[ilabels]
    else:
        labels = np.union1d(ilabels, [EPSILON])
        arcs["ilabel"] = np.searchsorted(labels, ilabels)
    return graph._replace(arcs=arcs), labels.tolist()


def _names_of(labels: list[int], table: Labels | None, path: str) -> list[str]:
    if table is None:
        named = {label: str(label) for label in labels}
    else:
        named = {label: word for word, label in table.items()}
    named |= {EPSILON: symbols.EPSILON_NAME, FAILURE: symbols.FAILURE_NAME}
    if unnamed := [label for label in labels if label not in named]:
        cause = f"the word table lacks {len(unnamed):,} of the graph's labels, such as {unnamed[0]}"
        raise LmfstError(cause, path, hint="--words must name the table that it was built with")
    names = [named[label] for label in labels]
    for name in names[1:]:
        if not name or name == symbols.EPSILON_NAME or _WHITE_SPACE.search(name):
            raise LmfstError(f"the symbol {quoted(name)} cannot be a word", path)
    return names


def _silent_label(graph: Graph) -> list[int]:
    """The one input label that has no output, as `#0` does in a Kaldi graph."""
    silent = graph.arcs["ilabel"][graph.arcs["olabel"] == EPSILON]
    return [int(silent[0])] if len(silent) and silent.min() == silent.max() != EPSILON else []


def _without_sentence_marks(graph: Graph, names: list[str]) -> Graph:
    """Turn an arc for `<s>` into the start state, and arcs for `</s>` into final costs."""
    marks = symbols.SENTENCE_START, symbols.SENTENCE_END
    opens, closes = (names.index(mark) if mark in names else -1 for mark in marks)
    if opens == closes or graph.start == NO_STATE:
        return graph
    labels, start, finals = graph.arcs["ilabel"], graph.start, graph.finals
    first = graph.arcs_of(start)
    if len(entries := first[first["ilabel"] == opens]) == 1:
        start = int(entries["target"][0])
        graph = graph.with_arcs(labels != opens)
    if closes >= 0:
        ending = graph.arcs["ilabel"] == closes
        costs = graph.arcs["cost"][ending] + finals[graph.arcs["target"][ending]]
        gains = np.full(len(finals), -np.inf, np.float32)
        np.logaddexp.at(gains, graph.sources()[ending], -costs)
        graph, finals = graph.with_arcs(~ending), -gains
    graph.arcs["ilabel"][graph.arcs["ilabel"] == opens] = EPSILON
    return connected(graph._replace(start=start, finals=finals))


def _acceptor(graph: Graph, names: list[str], special: dict[int, int]) -> tuple[SymbolTable, Graph]:
    is_word = np.array(
        [name not in (symbols.SENTENCE_START, symbols.SENTENCE_END) for name in names]
    )
    is_word[[EPSILON, *special]] = False
    labels: Int32s = np.cumsum(is_word, dtype=np.int32)
    labels[list(special)] = list(special.values())
    return SymbolTable.of(compress(names, is_word.tolist())), relabelled(graph, labels)


def _has_sound_failures(graph: Graph) -> bool:
    found = properties_of(graph)
    acyclic = not found.forward_failures or failure_depths(graph) is not None
    return acyclic and not found.misplaced_failures


def _has_backoff_shape(graph: Graph, vocabulary_size: int) -> bool:
    if not (properties_of(graph).deterministic and _has_sound_failures(graph)):
        return False
    root, *others = np.flatnonzero(failure_targets(graph) == NO_STATE)[:2].tolist()
    return (
        not others and len(graph.arcs_of(root)) == vocabulary_size and graph.finals[root] < np.inf
    )
