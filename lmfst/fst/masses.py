"""The probability that leaves each state of a deterministic graph, failure arcs honoured."""

import math

import numpy as np

from lmfst.fst.graph import FAILURE, Graph
from lmfst.fst.matching import NO_ARC, failure_arc, final_cost, match
from lmfst.fst.properties import failure_order
from lmfst.runtime.arrays import Float64s, Int64s
from lmfst.runtime.kernel import kernel
from lmfst.runtime.threads import over_spans

_MAX_ROUNDS = 2000


def state_masses(graph: Graph) -> Float64s:
    """[states]. The sum of the probabilities of every next word and of ending."""
    order = failure_order(graph)
    masses, weights = np.empty(graph.num_states), np.empty(graph.num_states)
    over_spans(lambda begin, end: _own_mass(graph, begin, end, masses, weights), graph.num_states)
    _inherit(graph, order, masses, weights)
    return masses


def renormalised(graph: Graph) -> Graph:
    """The graph with each state's distribution divided by its sum."""
    masses = state_masses(graph)
    shifts = np.log(np.where(masses > 0, masses, 1))
    arcs = graph.arcs.copy()
    inherited = np.where(arcs["ilabel"] == FAILURE, shifts[arcs["target"]], 0)
    arcs["cost"] += shifts[graph.sources()] - inherited
    return graph._replace(arcs=arcs, finals=(graph.finals + shifts).astype(np.float32))


def pushed(graph: Graph) -> Graph:
    """A graph whose states sum to 1, and whose strings keep their ratios.

    Minimization moves weight along paths, so that a state's own arcs no longer say how likely
    each word is. If the sum over all strings does not settle, the graph is given back as it is.
    """
    if np.abs(state_masses(graph) - 1).max() < 1e-3:
        return graph
    is_word, ahead = graph.arcs["ilabel"] != FAILURE, np.zeros(graph.num_states)
    for _ in range(_MAX_ROUNDS):  # After n rounds, `ahead` sums the strings below n words.
        arcs = graph.arcs.copy()
        with np.errstate(divide="ignore"):
            arcs["cost"] -= np.where(is_word, np.log(ahead)[arcs["target"]], 0)
        before, ahead = ahead, state_masses(graph._replace(arcs=arcs)).clip(0)
        if ahead.max() > 1e100:
            break
        if np.allclose(ahead, before, rtol=1e-6, atol=0):
            return renormalised(graph._replace(arcs=arcs))
    return graph


@kernel
def _own_mass(graph: Graph, begin: int, end: int, masses: Float64s, weights: Float64s) -> None:
    """Each state's own mass, less what the failure arc would give the same words."""
    for state in range(begin, end):
        own = shadowed = weight = 0.0
        lower = -1
        fallback = failure_arc(graph, state)
        if fallback != NO_ARC:
            weight = math.exp(-np.float64(graph.arcs[fallback]["cost"]))
            lower = graph.arcs[fallback]["target"]
        if graph.finals[state] < math.inf:
            own = math.exp(-np.float64(graph.finals[state]))
            shadowed = math.exp(-final_cost(graph, lower)) if lower >= 0 else 0.0
        for index in range(graph.offsets[state], graph.offsets[state + 1] - (lower >= 0)):
            own += math.exp(-np.float64(graph.arcs[index]["cost"]))
            if lower >= 0:
                _, below, detour = match(graph, lower, graph.arcs[index]["ilabel"])
                if below != NO_ARC:
                    shadowed += math.exp(-(detour + graph.arcs[below]["cost"]))
        masses[state], weights[state] = own - weight * shadowed, weight


@kernel
def _inherit(graph: Graph, order: Int64s, masses: Float64s, weights: Float64s) -> None:
    for i in range(len(order)):
        state = order[i]
        fallback = failure_arc(graph, state)
        if fallback != NO_ARC:
            masses[state] += weights[state] * masses[graph.arcs[fallback]["target"]]
