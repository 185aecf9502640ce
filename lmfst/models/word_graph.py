"""A cascade as one acceptor over words.

Back-off happens between units, not words, so `T ∘ G` cannot keep failure arcs in general. It is
either *exact*, with every back-off spelled out, or *compact*, with back-off arcs that have to be
read as epsilons.
"""

import numpy as np

from lmfst.errors import log
from lmfst.fst.compose import compose
from lmfst.fst.edit import connected, relabelled
from lmfst.fst.graph import EPSILON, FAILURE, Graph, from_arcs, make_arcs
from lmfst.fst.properties import properties_of
from lmfst.models.cascade import Cascade, Transducer

MAX_EXACT_ARCS = 1 << 24


def word_graph(model: Cascade, *, compact: bool = False) -> Graph:
    """The trimmed and sorted graph. It is also compact if the exact one would be too large."""
    if (transducer := model.transducer) is None:
        return model.grammar
    mapping, size = transducer.graph, len(model.words)
    if mapping.num_states == 1 and properties_of(mapping).deterministic:
        return with_backoff_arcs(model, transducer)  # A word is one unit, so this is exact.
    if (
        not compact
        and model.grammar.num_states * len(mapping.arcs_of(mapping.start)) < MAX_EXACT_ARCS
    ):
        composed = connected(compose(mapping, model.grammar))
        return relabelled(composed, np.arange(size, dtype=np.int32))
    log.warning(
        "the graph keeps its back-off arcs%s, so a sum over its paths is above the model's score, "
        "and it may not be determinizable; compile --order N gives a deterministic graph",
        "" if compact else ", since it would be too large without them",
    )
    return with_backoff_arcs(model, transducer)


def with_backoff_arcs(model: Cascade, transducer: Transducer) -> Graph:
    """Pass G's failure arcs through T, as one more word that is one more unit."""
    mapping, word, unit = transducer.graph, len(model.words), len(transducer.units)
    arcs = np.concatenate([mapping.arcs, make_arcs(word, unit, 0, [mapping.start])])
    mapping = from_arcs(
        mapping.start, np.append(mapping.sources(), mapping.start), arcs, mapping.finals
    )
    grammar = relabelled(model.grammar, np.arange(unit, dtype=np.int32), (unit, unit))
    labels = np.append(np.arange(EPSILON, word), FAILURE).astype(np.int32)
    return relabelled(connected(compose(mapping, grammar)), labels)
