"""Shortest distances and the shortest path, for graphs without failure arcs. Sums are 64-bit."""

import math
import warnings
from typing import Literal, NamedTuple

import numpy as np

from lmfst.errors import LmfstError
from lmfst.fst.edit import connected, reversed_arcs
from lmfst.fst.graph import EPSILON, FAILURE, NO_STATE, Graph
from lmfst.fst.matching import NO_ARC
from lmfst.runtime.arrays import Bools, Float64s, Int32s, Int64s
from lmfst.runtime.kernel import helper, kernel

Semiring = Literal["log", "tropical"]


class Path(NamedTuple):
    """A path's cost with its final cost, and its labels without epsilons."""

    cost: float
    ilabels: list[int]
    olabels: list[int]


class Unbounded(LmfstError):
    """The sum over paths has no limit: a cycle gains probability, or keeps all of it."""

    def __init__(self) -> None:
        super().__init__("the graph's cycles make its total probability infinite")


def forward_costs(graph: Graph, semiring: Semiring, seeds: Float64s | None = None) -> Float64s:
    """[states]. The sum over all paths to each state, or the cheapest in the tropical semiring.

    Paths begin at the start state, or, given `seeds`, at each state i with the cost `seeds[i]`.
    """
    return _distances(graph, semiring, seeds)[0]


def backward_costs(graph: Graph, semiring: Semiring) -> Float64s:
    """[states]. The sum over all paths from each state to the end."""
    return forward_costs(reversed_arcs(graph), semiring, graph.finals.astype(np.float64))


def total_cost(graph: Graph, semiring: Semiring) -> float:
    """The sum over all complete paths. Infinity if there is none."""
    _refuse_failures(graph)
    graph = connected(graph)
    costs = forward_costs(graph, semiring) + graph.finals
    if semiring == "tropical":
        return float(costs.min(initial=np.inf))
    return -float(np.logaddexp.reduce(-costs))


def shortest_path(graph: Graph) -> Path | None:
    """The cheapest complete path, if there is any."""
    _refuse_failures(graph)
    graph = connected(graph)
    costs, via = _distances(graph, "tropical", None)
    costs += graph.finals
    if costs.min(initial=np.inf) == np.inf:
        return None
    trail = np.empty(graph.num_states, np.int64)
    length = _trace(via, graph.sources(), int(costs.argmin()), trail)
    arcs = graph.arcs[trail[:length][::-1]]
    ilabels, olabels = (arcs[side][arcs[side] != EPSILON].tolist() for side in ("ilabel", "olabel"))
    return Path(float(costs.min()), ilabels, olabels)


def topological_order(graph: Graph) -> Int32s | None:
    """The states, each before all that its arcs lead to. None if the graph has a cycle."""
    waiting = np.bincount(graph.arcs["target"], minlength=graph.num_states)
    order = np.empty(graph.num_states, np.int32)
    return order if _order(graph, waiting, order) == graph.num_states else None


def log_sums(costs: Float64s, groups: Int32s, size: int) -> Float64s:
    """[size]. The log-semiring sum of the costs in each group."""
    least = np.full(size, np.inf)
    np.minimum.at(least, groups, costs)
    shift = np.where(least < np.inf, least, 0)
    with np.errstate(divide="ignore"):
        return shift - np.log(np.bincount(groups, np.exp(shift[groups] - costs), size))


def _refuse_failures(graph: Graph) -> None:
    if (graph.arcs["ilabel"] == FAILURE).any():
        raise ValueError("failure arcs have no meaning alone: compose or expand the graph first")


def _distances(graph: Graph, semiring: Semiring, seeds: Float64s | None) -> tuple[Float64s, Int64s]:
    """The distances, and in the tropical semiring the last arc of each state's best path."""
    _refuse_failures(graph)
    initial = np.full(graph.num_states, np.inf)
    if seeds is not None:
        initial[: len(seeds)] = seeds
    elif graph.start != NO_STATE:
        initial[graph.start] = 0
    costs, via = initial.copy(), np.full(graph.num_states, NO_ARC, np.int64)
    if (order := topological_order(graph)) is not None:
        _sweep(graph, order, semiring == "log", costs, via)
        return costs, via
    queue, steps = (np.zeros(graph.num_states, np.int32) for _ in range(2))
    if not _relax(graph, costs, via, queue, np.zeros(graph.num_states, np.bool_), steps):
        raise Unbounded
    return (_solve(graph, initial, costs) if semiring == "log" else costs), via


def _solve(graph: Graph, initial: Float64s, best: Float64s) -> Float64s:
    """Sum over cycles by solving x = b + Ax. Scaling by each best path keeps x at 1 or above."""
    from scipy.sparse import csc_matrix, identity
    from scipy.sparse.linalg import spsolve

    reached = best < np.inf
    shift = np.where(reached, best, 0)
    sources, targets = graph.sources(), graph.arcs["target"]
    gains = np.exp(shift[targets] - best[sources] - graph.arcs["cost"])
    size = graph.num_states
    system = identity(size, format="csc") - csc_matrix((gains, (targets, sources)), (size, size))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A singular system gives NaN, which is caught below.
        sums = np.atleast_1d(spsolve(system, np.exp(shift - initial)))
    if not ((sums[reached] > 0.5) & (sums[reached] < np.inf)).all():
        raise Unbounded
    return np.asarray(best - np.log(np.where(reached, sums, 1)))


@helper
def log_add(a: float, b: float) -> float:
    low, high = min(a, b), max(a, b)
    return low if high == math.inf else low - math.log1p(math.exp(low - high))


@kernel
def _order(graph: Graph, waiting: Int64s, order: Int32s) -> int:
    size = head = 0
    for state in range(len(order)):
        if waiting[state] == 0:
            order[size] = state
            size += 1
    while head < size:
        for index in range(graph.offsets[order[head]], graph.offsets[order[head] + 1]):
            target = graph.arcs[index]["target"]
            waiting[target] -= 1
            if waiting[target] == 0:
                order[size] = target
                size += 1
        head += 1
    return size


@kernel
def _sweep(graph: Graph, order: Int32s, add: bool, costs: Float64s, via: Int64s) -> None:
    for i in range(len(order)):
        state = order[i]
        for index in range(graph.offsets[state], graph.offsets[state + 1]):
            target, cost = graph.arcs[index]["target"], costs[state] + graph.arcs[index]["cost"]
            if add:
                costs[target] = log_add(costs[target], cost)
            elif cost < costs[target]:
                costs[target], via[target] = cost, index


@kernel
def _relax(
    graph: Graph, costs: Float64s, via: Int64s, queue: Int32s, queued: Bools, steps: Int32s
) -> int:
    """Bellman and Ford's algorithm with a queue. Gives 0 if a cycle has a negative cost."""
    head = tail = 0
    for state in range(len(costs)):
        if costs[state] < math.inf:
            queue[tail], queued[state] = state, True
            tail += 1
    while head < tail:
        state = queue[head % len(queue)]
        queued[state] = False
        head += 1
        for index in range(graph.offsets[state], graph.offsets[state + 1]):
            target, cost = graph.arcs[index]["target"], costs[state] + graph.arcs[index]["cost"]
            if cost < costs[target] - 1e-12:
                costs[target], via[target], steps[target] = cost, index, steps[state] + 1
                if steps[target] >= len(costs):
                    return 0
                if not queued[target]:
                    queue[tail % len(queue)], queued[target] = target, True
                    tail += 1
    return 1


@kernel
def _trace(via: Int64s, sources: Int32s, state: int, trail: Int64s) -> int:
    length = 0
    while via[state] != NO_ARC and length < len(trail):
        trail[length] = via[state]
        state = sources[via[state]]
        length += 1
    return length
