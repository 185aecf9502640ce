"""Composition within a beam, for a graph whose epsilons give every string very many paths."""

import math
from typing import NamedTuple

import numpy as np

from lmfst.errors import LmfstError
from lmfst.fst.graph import EPSILON, Graph
from lmfst.fst.matching import NO_ARC, final_cost, match
from lmfst.fst.paths import forward_costs
from lmfst.runtime.arrays import Float64s, Int32s, Int64s, Records, resized
from lmfst.runtime.intrinsics import scrambled
from lmfst.runtime.kernel import helper, kernel

STEP = np.dtype(
    [
        *((name, "i4") for name in ("source", "target", "arc", "output", "before", "after")),
        ("cost", "f8"),
    ]
)
"""An arc of the product. `arc` is the left graph's, or -1. `output`, `cost`, and the states
`before` and `after` it are the right graph's. A path's last step has the final cost, and
-1 after it."""

MAX_STEPS = 1 << 25

_NEAR = 0.4  # The share of the beam in which tokens go first.
_TOKEN = np.dtype(
    [
        *((name, "f8") for name in ("cost", "ahead")),
        *((n, "i4") for n in ("node", "state", "next", "slot", "number", "read")),
    ]
)


class Searchable(NamedTuple):
    """A sorted graph with no cycle of epsilons."""

    graph: Graph
    depths: Int32s
    """[states]. The most epsilons in a row that lead there."""


class Trellis(NamedTuple):
    """Several products. Each step comes after all that lead to its source."""

    steps: Records
    offsets: Int64s
    """[products + 1]. A product without steps has no path. Its first step leaves its start, and
    its last one enters its end."""
    size: int
    """The number of states."""


class _Work(NamedTuple):
    tokens: Records
    slots: Int32s
    steps: Records
    firsts: Int32s
    """[nodes]. Each one's list of tokens."""
    bests: Float64s
    counts: Int64s
    """[2]. Tokens and steps."""


def searchable(graph: Graph) -> Searchable:
    silent = graph.with_arcs(graph.arcs["ilabel"] == EPSILON)
    silent.arcs["cost"] = -1
    depths = -forward_costs(silent, "tropical", np.zeros(graph.num_states))
    return Searchable(graph, depths.astype(np.int32))


def composed_in_beam(
    left: Graph,
    costs: Float64s,
    cuts: Int64s,
    right: Searchable,
    scale: float,
    beam: float,
    keep: float,
) -> Trellis:
    """Compose each run of states between `cuts` with `right`. Its arcs must lead forward, from
    its first state to its last, and have `costs` in place of their own.

    A path goes on from a left state only within `beam` of the best there, counting the right
    graph's costs `scale` times. Only steps on paths within `keep` of the very best are given.
    Where the left graph has epsilons, a path may come twice, so sums over it are too high.
    """
    out, offsets = np.empty(1 << 12, STEP), np.zeros(len(cuts), np.int64)
    done, room, work = np.zeros(2, np.int64), 1 << 13, None
    while done[0] < len(cuts) - 1:
        if (room := 4 * room) > MAX_STEPS:
            raise LmfstError(f"the search takes more than {MAX_STEPS:,} steps")
        work = _Work(
            np.empty(room // 2, _TOKEN),
            np.zeros(room, np.int32),
            np.empty(room, STEP),
            np.empty(left.num_states, np.int32),
            np.empty(left.num_states),
            np.zeros(2, np.int64),
        )
        limits = float(scale), float(beam), float(keep)
        while needed := _products(left, costs, cuts, right, *limits, work, out, offsets, done):
            if needed < 0:
                break
            out = resized(out, 2 * needed)
    return Trellis(out[: offsets[-1]], offsets, int(done[1]))


@helper
def _reach(
    work: _Work, source: int, node: int, state: int, cost: float, arc: int, output: int, own: float
) -> bool:
    """Add a step from a token. False if there is no room."""
    if work.counts[0] == len(work.tokens) or work.counts[1] == len(work.steps):
        return False
    slot = scrambled(node << 32 | (state + 1)) & (len(work.slots) - 1)
    while work.slots[slot]:
        other = work.tokens[work.slots[slot] - 1]
        if other["node"] == node and other["state"] == state:
            break
        slot = (slot + 1) & (len(work.slots) - 1)
    if not work.slots[slot]:
        new = work.tokens[work.counts[0]]
        new["cost"], new["ahead"], new["node"], new["state"] = math.inf, math.inf, node, state
        new["next"], new["slot"], new["number"], new["read"] = work.firsts[node], slot, -1, arc >= 0
        work.firsts[node] = work.counts[0]
        work.slots[slot] = work.counts[0] = work.counts[0] + 1
    token = work.tokens[work.slots[slot] - 1]
    token["cost"], work.bests[node] = min(token["cost"], cost), min(work.bests[node], cost)
    if source >= 0:
        step = work.steps[work.counts[1]]
        step["source"], step["target"], step["arc"] = source, work.slots[slot] - 1, arc
        step["output"], step["cost"], step["after"] = output, own, state
        step["before"] = work.tokens[source]["state"]
        work.counts[1] += 1
    return True


@helper
def _close(right: Searchable, work: _Work, node: int, scale: float, limit: float) -> bool:
    """Follow epsilons from a node's tokens, the shallowest first."""
    graph, depth, fits = right.graph, 0, True
    while depth >= 0:
        index, deeper = work.firsts[node], -1
        while index >= 0:
            token = work.tokens[index]
            own = right.depths[token["state"]]
            if own > depth:
                deeper = depth + 1
            elif own == depth and token["cost"] <= limit:
                for i in range(graph.offsets[token["state"]], graph.offsets[token["state"] + 1]):
                    arc = graph.arcs[i]
                    if arc["ilabel"] != EPSILON:
                        break
                    cost = token["cost"] + scale * arc["cost"]
                    if cost <= limit and arc["cost"] < math.inf:
                        fits &= _reach(
                            work, index, node, arc["target"], cost, -1, arc["olabel"], arc["cost"]
                        )
                        deeper = depth + 1
            index = token["next"]
        depth = deeper
    return fits


@helper
def _read(
    graph: Graph,
    work: _Work,
    index: int,
    arc: int,
    label: int,
    target: int,
    cost: float,
    scale: float,
    beam: float,
) -> bool:
    """Take a token along a left arc that has a word, at `cost` so far."""
    found, first, detour = match(graph, work.tokens[index]["state"], label)
    fits = True
    for i in range(
        first if first != NO_ARC else graph.offsets[found + 1], graph.offsets[found + 1]
    ):
        other = graph.arcs[i]
        if other["ilabel"] != label:
            break
        own = detour + other["cost"]
        if own < math.inf and cost + scale * own <= work.bests[target] + beam:
            fits &= _reach(
                work, index, target, other["target"], cost + scale * own, arc, other["olabel"], own
            )
    return fits


@helper
def _search(
    left: Graph,
    costs: Float64s,
    begin: int,
    end: int,
    right: Searchable,
    scale: float,
    beam: float,
    work: _Work,
) -> bool:
    for node in range(begin, end):
        work.firsts[node], work.bests[node] = -1, math.inf
    fits = _reach(work, -1, begin, right.graph.start, 0.0, 0, 0, 0.0)
    for node in range(begin, end):
        limit, reads = work.bests[node] + beam, False
        for arc in range(left.offsets[node], left.offsets[node + 1]):
            reads |= left.arcs[arc]["olabel"] != EPSILON
        if node == end - 1:
            limit = math.inf
        if reads or node == end - 1:
            fits &= _close(right, work, node, scale, limit + beam / 2)
        # The best tokens go first, so that the beam ahead is tight by the time the rest do.
        index, is_first = work.firsts[node], True
        near = work.bests[node] + beam * _NEAR if node < end - 1 else math.inf
        while fits and index >= 0:
            token = work.tokens[index]
            if (token["cost"] <= near) != is_first:
                pass
            elif node == end - 1:
                own = final_cost(right.graph, token["state"])
                if own < math.inf:
                    fits &= _reach(work, index, node, -1, token["cost"] + scale * own, -1, 0, own)
            elif token["cost"] <= (limit if token["read"] else limit + beam / 2):
                for arc in range(left.offsets[node], left.offsets[node + 1]):
                    label, target = left.arcs[arc]["olabel"], left.arcs[arc]["target"]
                    cost = token["cost"] + costs[arc]
                    if cost > work.bests[target] + beam:
                        continue
                    if label != EPSILON:
                        fits &= _read(
                            right.graph, work, index, arc, label, target, cost, scale, beam
                        )
                    elif token["read"]:
                        fits &= _reach(work, index, target, token["state"], cost, arc, 0, 0.0)
            index = token["next"]
            if index < 0 and is_first and node < end - 1:
                index, is_first = work.firsts[node], False
        if not fits:
            break
    return fits


@helper
def _trim(work: _Work, costs: Float64s, scale: float, keep: float) -> int:
    """Move the steps that are kept to the end of their array, and give the first."""
    size = first = work.counts[1]
    if size == 0 or work.steps[size - 1]["after"] >= 0:
        return int(size)
    end = work.tokens[work.steps[size - 1]["target"]]
    end["ahead"] = 0.0
    for i in range(size):
        step = work.steps[size - 1 - i]
        source = work.tokens[step["source"]]
        ahead = scale * step["cost"] + work.tokens[step["target"]]["ahead"]
        ahead += costs[step["arc"]] if step["arc"] >= 0 else 0.0
        if source["cost"] + ahead <= end["cost"] + keep + 1e-6:
            source["ahead"], first = min(source["ahead"], ahead), first - 1
            work.steps[first] = work.steps[size - 1 - i]
    return int(first)


@kernel
def _products(
    left: Graph,
    costs: Float64s,
    cuts: Int64s,
    right: Searchable,
    scale: float,
    beam: float,
    keep: float,
    work: _Work,
    out: Records,
    offsets: Int64s,
    done: Int64s,
) -> int:
    """`done` holds the products and the states so far. Gives -1 if `work` is too small, the size
    that `out` needs if it is, and else 0."""
    while done[0] < len(cuts) - 1:
        for index in range(work.counts[0]):
            work.slots[work.tokens[index]["slot"]] = 0
        work.counts[0] = work.counts[1] = 0
        if not _search(left, costs, cuts[done[0]], cuts[done[0] + 1], right, scale, beam, work):
            return -1
        first, size = _trim(work, costs, scale, keep), offsets[done[0]]
        if size + work.counts[1] - first > len(out):
            return int(size + work.counts[1] - first)
        for index in range(first, work.counts[1]):
            out[size] = work.steps[index]
            source, target = work.tokens[out[size]["source"]], work.tokens[out[size]["target"]]
            if source["number"] < 0:
                source["number"], done[1] = done[1], done[1] + 1
            if target["number"] < 0:
                target["number"], done[1] = done[1], done[1] + 1
            out[size]["source"], out[size]["target"] = source["number"], target["number"]
            size += 1
        done[0] += 1
        offsets[done[0]] = size
    return 0
