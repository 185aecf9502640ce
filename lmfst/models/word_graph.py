"""A cascade as one acceptor over words.

Back-off happens between units, not words, so `T ∘ G` has three forms:

- *Spelled out*: exact, with an arc for every word in every state.
- *With failure arcs*: exact. A state lists each word that starts one of its units, with all that
  the word may start, and backs off for the others.
- *Compact*: the back-off arcs of G, which are right only if they are read as epsilons.
"""

from typing import Literal

import numpy as np

from lmfst.errors import LmfstError, log
from lmfst.fst.compose import MAX_ARCS, compose, compose_from
from lmfst.fst.edit import connected, relabelled
from lmfst.fst.graph import BLOCKED, EPSILON, FAILURE, Graph, from_arcs, make_arcs
from lmfst.fst.properties import properties_of
from lmfst.fst.walk import steps
from lmfst.models.cascade import Cascade
from lmfst.runtime.arrays import matches, paired, unpaired

Form = Literal["spelled out", "failure", "compact"]

MAX_EXACT_ARCS = 1 << 24


def word_graph(model: Cascade, form: Form = "spelled out") -> Graph:
    """The trimmed and sorted graph. It is compact if it would be too large to spell out."""
    if (transducer := model.transducer) is None:
        return model.grammar
    mapping, labels = transducer.graph, np.arange(len(model.words), dtype=np.int32)
    if mapping.num_states == 1 and properties_of(mapping).deterministic:
        return with_backoff_arcs(model)  # A word is one unit, so this is exact.
    if form == "failure" and transducer.rules and model.over_units().deterministic:
        return relabelled(connected(_with_failure_arcs(mapping, model.grammar)), labels)
    fits = model.grammar.num_states * len(mapping.arcs_of(mapping.start)) < MAX_EXACT_ARCS
    if form == "failure" or (form == "spelled out" and fits):
        return relabelled(connected(compose(mapping, model.grammar)), labels)
    log.warning(
        "the graph keeps its back-off arcs%s, so a sum over its paths is above the model's score, "
        "and it may not be determinizable; see --backoff exact, and the command graph",
        "" if form == "compact" else ", since it would be too large without them",
    )
    return with_backoff_arcs(model)


def _with_failure_arcs(mapping: Graph, grammar: Graph) -> Graph:
    """`mapping` must emit a unit on each arc of its start state, and on no other. The first states
    of the result are those of `grammar`."""
    firsts, size = mapping.arcs_of(mapping.start), grammar.num_states
    by_unit = firsts[np.argsort(firsts["olabel"], kind="stable")]
    try:
        listing, starting = matches(grammar.arcs["ilabel"], by_unit["olabel"], MAX_ARCS >> 2)
        listed = paired(grammar.sources()[listing], by_unit["ilabel"][starting])
        states, words = unpaired(np.unique(listed))
        pairs, parses = matches(words, firsts["ilabel"], MAX_ARCS >> 2)
    except OverflowError:
        cause = f"the model's graph over words would have more than {MAX_ARCS >> 2:,} arcs"
        raise LmfstError(cause, hint="compile --order N gives a smaller n-gram of it") from None
    sources, arcs = states[pairs], firsts[parses]
    costs, reached = steps(grammar, sources, arcs["olabel"].copy())
    inside = arcs["target"] != mapping.start
    keys = paired(arcs["target"][inside], reached[inside])
    seeds, numbers = np.unique(keys, return_inverse=True)
    phrase_states, unit_states = unpaired(seeds)
    rest = compose_from(
        mapping.with_arcs(mapping.sources() != mapping.start),
        grammar,
        np.append(np.full(size, mapping.start), phrase_states),
        np.append(np.arange(size), unit_states),
    ).graph
    reached[inside] = size + numbers
    arcs["cost"], arcs["target"] = arcs["cost"] + costs, reached
    fails = grammar.arcs["ilabel"] == FAILURE
    finals = rest.finals.copy()
    finals[:size] = np.where(grammar.finals < BLOCKED, finals[:size], grammar.finals)
    return from_arcs(
        grammar.start,
        np.concatenate([sources, grammar.sources()[fails], rest.sources()]),
        np.concatenate([arcs, grammar.arcs[fails], rest.arcs]),
        finals,
    )


def with_backoff_arcs(model: Cascade) -> Graph:
    """Pass G's failure arcs through T, as one more word that is one more unit."""
    if (transducer := model.transducer) is None:
        return model.grammar
    mapping, word, unit = transducer.graph, len(model.words), len(transducer.units)
    arcs = np.concatenate([mapping.arcs, make_arcs(word, unit, 0, [mapping.start])])
    mapping = from_arcs(
        mapping.start, np.append(mapping.sources(), mapping.start), arcs, mapping.finals
    )
    grammar = relabelled(model.grammar, np.arange(unit, dtype=np.int32), (unit, unit))
    labels = np.append(np.arange(EPSILON, word), FAILURE).astype(np.int32)
    return relabelled(connected(compose(mapping, grammar)), labels)
