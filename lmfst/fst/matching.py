"""What a failure arc means, as helpers for every kernel that reads one. Arcs must be sorted."""

import math

from lmfst.fst.graph import BLOCKED, FAILURE, Graph
from lmfst.runtime.kernel import helper

NO_ARC = -1


@helper
def search_arcs(graph: Graph, low: int, size: int, label: int) -> int:
    """The index of the first arc with this input label among `size` from `low` on, or NO_ARC."""
    if size == 0:
        return NO_ARC
    while size > 1:
        half = size >> 1
        low += half * (graph.arcs[low + half - 1]["ilabel"] < label)
        size -= half
    return low if graph.arcs[low]["ilabel"] == label else NO_ARC


@helper
def failure_arc(graph: Graph, state: int) -> int:
    """The index of the state's failure arc, or NO_ARC."""
    last: int = graph.offsets[state + 1] - 1
    if last >= graph.offsets[state] and graph.arcs[last]["ilabel"] == FAILURE:
        return last
    return NO_ARC


@helper
def match(graph: Graph, state: int, label: int) -> tuple[int, int, float]:
    """Follow failure arcs to the first state with an arc for `label`.

    Gives that state, its first such arc (NO_ARC if none has one) and the cost of getting there.
    """
    cost = 0.0
    while True:
        low = graph.offsets[state]
        arc = search_arcs(graph, low, graph.offsets[state + 1] - low, label)
        fallback = failure_arc(graph, state)
        if arc != NO_ARC or fallback == NO_ARC:
            return state, arc, cost
        cost += graph.arcs[fallback]["cost"]
        state = graph.arcs[fallback]["target"]


@helper
def final_cost(graph: Graph, state: int) -> float:
    """The cost of ending in `state`, following failure arcs to the first final state."""
    cost = 0.0
    while True:
        final: float = graph.finals[state]
        if final < math.inf:
            return cost + final if final < BLOCKED else math.inf
        fallback = failure_arc(graph, state)
        if fallback == NO_ARC:
            return math.inf
        cost += graph.arcs[fallback]["cost"]
        state = graph.arcs[fallback]["target"]
