"""The fast path for scoring text: composition of strings with a deterministic graph.

A string has one path there, so nothing needs building. The time goes into cache misses, since
each lookup lands somewhere new in a large graph. So many sentences advance in lockstep, one
step of a binary search each in turn, and their misses overlap.
"""

import math

import numpy as np

from lmfst.fst.graph import Graph
from lmfst.fst.matching import NO_ARC, failure_arc, final_cost, match
from lmfst.runtime import progress
from lmfst.runtime.arrays import Float64s, Int32s, Int64s, Records
from lmfst.runtime.kernel import helper, kernel, prefetch
from lmfst.runtime.threads import in_order

END = 0
"""The token that follows each sentence."""

_LANES = 64
_BATCH = 1 << 18
_LANE = np.dtype([(name, "i8") for name in ("at", "stop", "state", "label", "low", "size")], True)


def walk(graph: Graph, tokens: Int32s, miss_cost: float = math.inf) -> Float64s:
    """[tokens]. The cost of each token in its sentence; for an END, the cost of ending there.

    The graph must be deterministic (see `Properties`), and `tokens` must end with END. A token
    that no state on the failure chain can match costs `miss_cost` more than the chain itself,
    and the sentence goes on from the chain's last state.
    """
    costs = np.zeros(len(tokens))

    def score(begin: int) -> int:
        end = min(begin + _BATCH, len(tokens))
        lanes, searching = np.empty(_LANES, _LANE), np.empty(_LANES, np.int64)
        _walk(graph, tokens, begin, end, float(miss_cost), lanes, searching, costs)
        return end

    if len(tokens) <= _BATCH:
        score(0)
        return costs
    with progress.task("scoring", len(tokens)) as done:
        for end in in_order(score, range(0, len(tokens), _BATCH)):
            done(end)
    return costs


def step(graph: Graph, state: int, token: int, miss_cost: float = math.inf) -> tuple[float, int]:
    """What `walk` does for one token: its cost, and the state after it."""
    if not 0 <= state < graph.num_states:
        raise ValueError(f"the graph has no state {state}")
    cost = np.empty(1)
    state = _step(graph, state, token, float(miss_cost), cost)
    return float(cost[0]), state


@kernel
def _step(graph: Graph, state: int, token: int, miss_cost: float, cost: Float64s) -> int:
    if token == END:
        cost[0] = final_cost(graph, state)
        return graph.start
    last, arc, detour = match(graph, state, token)
    cost[0] = detour + (miss_cost if arc == NO_ARC else graph.arcs[arc]["cost"])
    return last if arc == NO_ARC else int(graph.arcs[arc]["target"])


@helper
def _sentence_from(tokens: Int32s, position: int) -> int:
    """The start of the first sentence that starts at `position` or later."""
    while 0 < position < len(tokens) and tokens[position - 1] != END:
        position += 1
    return position


@helper
def _search(graph: Graph, lanes: Records, active: int, searching: Int64s) -> None:
    """Narrow each lane to the one arc of its state that may have its label."""
    arcs = graph.arcs
    pending = 0
    for i in range(active):
        lane = lanes[i]
        low = graph.offsets[lane["state"]]
        size = graph.offsets[lane["state"] + 1] - low
        prefetch(arcs, low + size - 1)
        # A state with an arc for every word, as the empty history has, needs no search.
        if size > 1024 and 0 < lane["label"] <= size:
            guess = low + lane["label"] - 1
            if arcs[low + size - 1]["ilabel"] == size:
                low, size = guess, 1
        prefetch(arcs, low + max(size >> 1, 1) - 1)
        lane["low"], lane["size"] = low, size
        searching[pending] = i
        pending += (size > 1) & (lane["label"] != END)
    while pending:
        count, pending = pending, 0
        for j in range(count):
            i = searching[j]
            lane = lanes[i]
            low, half = lane["low"], lane["size"] >> 1
            low += half * (arcs[low + half - 1]["ilabel"] < lane["label"])
            size = lane["size"] - half
            prefetch(arcs, low + (size >> 1) - 1)
            lane["low"], lane["size"] = low, size
            searching[pending] = i
            pending += size > 1


@kernel
def _walk(
    graph: Graph,
    tokens: Int32s,
    begin: int,
    end: int,
    miss_cost: float,
    lanes: Records,
    searching: Int64s,
    costs: Float64s,
) -> None:
    """Score the sentences that start in `begin:end`. Each lane takes a run of them."""
    active = 0
    at = _sentence_from(tokens, begin)
    for i in range(len(lanes)):
        stop = _sentence_from(tokens, max(at, begin + (end - begin) * (i + 1) // len(lanes)))
        if at < stop:
            lane = lanes[active]
            lane["at"], lane["stop"], lane["state"], lane["label"] = (
                at,
                stop,
                graph.start,
                tokens[at],
            )
            active += 1
        at = stop
    while active:
        _search(graph, lanes, active, searching)
        for i in range(active - 1, -1, -1):
            lane = lanes[i]
            at, state, low = lane["at"], lane["state"], lane["low"]
            moves = 1
            if lane["label"] == END:
                cost, state = final_cost(graph, state), graph.start
            elif lane["size"] and graph.arcs[low]["ilabel"] == lane["label"]:
                cost, state = graph.arcs[low]["cost"], graph.arcs[low]["target"]
            else:
                fallback, cost = failure_arc(graph, state), miss_cost
                if fallback != NO_ARC:
                    cost, state = graph.arcs[fallback]["cost"], graph.arcs[fallback]["target"]
                    moves = 0
            costs[at] += cost
            at += moves
            if at == lane["stop"]:
                active -= 1
                lanes[i] = lanes[active]
            else:
                prefetch(graph.offsets, state)
                lane["at"], lane["state"], lane["label"] = at, state, tokens[at]
