"""The fast path for scoring text: composition of strings with a deterministic graph.

A string has one path there, so nothing needs building. The time goes into cache misses, since
each lookup lands somewhere new in a large graph. So many sentences advance in lockstep, each
asking for its memory a stage before it reads it, and their misses overlap. For a long text, a
guide to the states with many arcs first cuts each search down to a cache line or two.
"""

import math
from typing import NamedTuple

import numpy as np

from lmfst.fst.graph import FAILURE, Graph
from lmfst.fst.matching import NO_ARC, final_cost, match
from lmfst.fst.tokens import END
from lmfst.runtime.arrays import Float64s, Int32s, Int64s, Records
from lmfst.runtime.bulk import tally
from lmfst.runtime.intrinsics import prefetch, unsigned
from lmfst.runtime.kernel import helper, kernel
from lmfst.runtime.threads import in_order, over_spans

_LANES = 16  # More ask for more memory at once than a core can fetch, and are slower.
_BATCH = 1 << 16
_GUIDED = 9  # Arcs that a state needs for a guide.
_LANE_FIELDS = ("at", "stop", "state", "label", "low", "size", "last", "entry")
_LANE = np.dtype([*((name, "i8") for name in _LANE_FIELDS), ("cost", "f8")], align=True)


class Guide(NamedTuple):
    """Splits the labels of a state with n arcs into n // 2 - 1 ranges."""

    starts: Int32s
    """From `offsets[state] // 2` on: how many of the state's arcs come before each range, and
    before the last one's end. Empty where there is no guide."""
    ranks: Int32s
    """Takes a label to a rising fraction of 2^30. The last item serves all higher labels."""


def walk(
    graph: Graph, tokens: Int32s, miss_cost: float = math.inf, guide: Guide | None = None
) -> Float64s:
    """[tokens]. The cost of each token in its sentence; for an END, the cost of ending there.

    The graph must be deterministic (see `Properties`), and `tokens` must end with END. A token
    that no state on the failure chain can match costs `miss_cost` more than the chain itself,
    and the sentence goes on from the chain's last state. A `guide` of this graph, made for any
    text, spares making another.
    """
    costs = np.empty(len(tokens))
    guide = guide or guide_for(graph, tokens)

    def score(begin: int) -> None:
        end = min(begin + _BATCH, len(tokens))
        lanes, guided = np.zeros(_LANES, _LANE), np.empty(_LANES, np.int64)
        _walk(graph, guide, tokens, begin, end, float(miss_cost), lanes, guided, costs)

    batches = range(0, len(tokens), _BATCH)
    list(in_order(score, batches) if len(batches) > 1 else map(score, batches))
    return costs


def step(graph: Graph, state: int, token: int, miss_cost: float = math.inf) -> tuple[float, int]:
    """What `walk` does for one token: its cost, and the state after it."""
    if not 0 <= state < graph.num_states:
        raise ValueError(f"the graph has no state {state}")
    costs, states = steps(graph, np.array([state], "i4"), np.array([token], "i4"), miss_cost)
    return float(costs[0]), int(states[0])


def steps(
    graph: Graph, states: Int32s, tokens: Int32s, miss_cost: float = math.inf
) -> tuple[Float64s, Int32s]:
    """`step` for each pair of a state, which must exist, and a token."""
    costs, states = np.empty(len(states)), states.copy()
    over_spans(
        lambda a, b: _steps(graph, states[a:b], tokens[a:b], float(miss_cost), costs[a:b]),
        len(states),
    )
    return costs, states


def guide_for(graph: Graph, tokens: Int32s) -> Guide:
    """Ranges are narrow around frequent words, which are both asked for and on arcs most often."""
    if len(tokens) < min(graph.num_arcs // 64, 4 * _BATCH):
        return Guide(np.zeros(0, np.int32), np.zeros(1, np.int32))
    counts = tally(tokens[: 4 * _BATCH], int(tokens.max()) + 1)
    shares = np.cumsum(np.sqrt(counts + 0.3))
    ranks = np.append(0, shares / shares[-1] * (2**30 - 1)).astype(np.int32)
    guide = Guide(np.empty(graph.num_arcs // 2 + 1, np.int32), ranks)
    over_spans(lambda begin, end: _fill_guide(graph, guide, begin, end), graph.num_states)
    return guide


@kernel
def _steps(graph: Graph, states: Int32s, tokens: Int32s, miss_cost: float, costs: Float64s) -> None:
    for i in range(len(states)):
        if tokens[i] == END:
            costs[i], states[i] = final_cost(graph, states[i]), graph.start
            continue
        last, arc, detour = match(graph, states[i], tokens[i])
        costs[i] = detour + (miss_cost if arc == NO_ARC else graph.arcs[arc]["cost"])
        states[i] = last if arc == NO_ARC else graph.arcs[arc]["target"]


@helper
def _sentence_from(tokens: Int32s, position: int) -> int:
    """The start of the first sentence that starts at `position` or later."""
    while 0 < position < len(tokens) and tokens[position - 1] != END:
        position += 1
    return position


@helper
def _range_of(guide: Guide, label: int, size: int) -> int:
    rank: int = guide.ranks[min(label, len(guide.ranks) - 1)]
    return (rank * ((size >> 1) - 1)) >> 30


@kernel
def _fill_guide(graph: Graph, guide: Guide, first: int, last: int) -> None:
    for state in range(first, last):
        low = graph.offsets[state]
        size = graph.offsets[state + 1] - low
        if size < _GUIDED:
            continue
        begin, end = low >> 1, (low >> 1) + (size >> 1)
        for i in range(begin, end):
            guide.starts[i] = size
        for i in range(size - 1, -1, -1):
            guide.starts[begin + _range_of(guide, graph.arcs[low + i]["ilabel"], size)] = i
        for i in range(end - 2, begin - 1, -1):
            guide.starts[i] = min(guide.starts[i], guide.starts[i + 1])


@helper
def _narrow(graph: Graph, guide: Guide, lanes: Records, active: int, guided: Int64s) -> None:
    """Give each lane the run of arcs to search, and start loading it."""
    count = 0
    for i in range(active):
        lane = lanes[i]
        low = graph.offsets[unsigned(lane["state"])]
        size = graph.offsets[unsigned(lane["state"] + 1)] - low
        is_guided = (size >= _GUIDED) & (len(guide.starts) > 0)
        prefetch(graph.arcs, low + size - 1)
        prefetch(graph.arcs, 0 if is_guided else low)
        lane["low"], lane["size"], lane["last"] = low, size, low + size - 1 if size else NO_ARC
        guided[unsigned(count)] = i
        count += is_guided
    for j in range(count):
        lane = lanes[unsigned(guided[j])]
        lane["entry"] = (lane["low"] >> 1) + _range_of(guide, lane["label"], lane["size"])
        prefetch(guide.starts, lane["entry"])
    for j in range(count):
        lane = lanes[unsigned(guided[j])]
        entry = lane["entry"]
        lane["low"] += guide.starts[unsigned(entry)]
        lane["size"] = guide.starts[unsigned(entry + 1)] - guide.starts[unsigned(entry)]
        prefetch(graph.arcs, lane["low"])
        prefetch(graph.arcs, lane["low"] + (lane["size"] >> 1))
        prefetch(graph.arcs, lane["low"] + lane["size"] - 1)


@helper
def _arc_to_take(graph: Graph, lane: np.void) -> int:
    """The arc with the lane's label, or else the state's last arc, which may be a failure arc.

    The last four candidates are all compared, which needs no branch that could be mispredicted.
    """
    low, size, label, last = lane["low"], lane["size"], lane["label"], lane["last"]
    while size > 4:
        half = size >> 1
        low += half * (graph.arcs[unsigned(low + half - 1)]["ilabel"] < label)
        size -= half
    found: int = last
    for i in range(4):
        index = min(low + min(i, max(size - 1, 0)), last)
        found = index if graph.arcs[unsigned(index)]["ilabel"] == label else found
    return found


@kernel
def _walk(
    graph: Graph,
    guide: Guide,
    tokens: Int32s,
    begin: int,
    end: int,
    miss_cost: float,
    lanes: Records,
    guided: Int64s,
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
        _narrow(graph, guide, lanes, active, guided)
        i = 0
        while i < active:
            lane = lanes[i]
            at, state, label = lane["at"], lane["state"], lane["label"]
            cost, moves = miss_cost, True
            if label == END:
                cost, state = final_cost(graph, state), graph.start
                if at + 1 == lane["stop"]:
                    costs[at] = cost
                    active -= 1
                    lanes[i] = lanes[active]
                    continue
            elif lane["last"] != NO_ARC:
                arc = graph.arcs[_arc_to_take(graph, lane)]
                moves = arc["ilabel"] != FAILURE
                if (arc["ilabel"] == label) == moves:  # It matches, or else it is a failure arc.
                    cost, state = arc["cost"], arc["target"]
            prefetch(graph.offsets, state)
            prefetch(costs, at + 8)
            prefetch(tokens, at + 16)
            costs[unsigned(at)] = cost = lane["cost"] + cost
            at += moves
            lane["at"], lane["state"], lane["label"] = at, state, tokens[unsigned(at)]
            lane["cost"] = 0.0 if moves else cost
            i += 1
