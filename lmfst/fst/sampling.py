"""Random strings from a deterministic graph with failure arcs.

A label is proposed as if failure arcs were epsilons, by binary search in running sums, and is
rejected if a state earlier on the failure chain has it too. What is accepted has exactly the
state's distribution, scaled to sum to 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmfst.fst.graph import FAILURE, Graph
from lmfst.fst.matching import NO_ARC, failure_arc, match
from lmfst.fst.properties import failure_order
from lmfst.fst.tokens import END
from lmfst.runtime.arrays import Float64s, Int32s, Int64s
from lmfst.runtime.kernel import helper, kernel

ABANDONED = -1
"""Stands in place of END after a string that met a dead end or grew too long."""

_DRAWS = 1 << 14
_PATIENCE = 50  # Rejections before the distribution is added up label by label instead.
_ENDING, _NOTHING = -2, -3  # Choices that are not arcs.


class _Sums(NamedTuple):
    running: Float64s
    """[arcs]. The state's final probability plus its arcs' up to this one. A failure arc counts
    with all that it leads to."""
    totals: Float64s
    """[states]."""


def random_tokens(graph: Graph, rng: np.random.Generator, max_length: int) -> Iterator[Int32s]:
    """An endless stream of labels, with END or ABANDONED after each string."""
    sums = _Sums(np.empty(graph.num_arcs), np.empty(graph.num_states))
    _add_up(graph, failure_order(graph), sums)
    cursor = np.array([graph.start, 0, 0], np.int64)
    while True:
        tokens = np.empty(_DRAWS, np.int32)
        yield tokens[: _draw(graph, sums, rng.random(_DRAWS), max_length, cursor, tokens)]


def no_longer_than(max_length: int, stream: Iterator[Int32s]) -> Iterator[Int32s]:
    """The stream with each longer string ABANDONED. A string may span its arrays."""
    length = 0
    for tokens in stream:
        stops = np.flatnonzero(tokens <= END)
        tokens[stops[np.diff(stops, prepend=-1 - length) > max_length + 1]] = ABANDONED
        length = len(tokens) - 1 - stops[-1] if len(stops) else length + len(tokens)
        yield tokens


@kernel
def _add_up(graph: Graph, order: Int64s, sums: _Sums) -> None:
    for i in range(len(order)):
        state = order[i]
        total = math.exp(-np.float64(graph.finals[state]))
        for index in range(graph.offsets[state], graph.offsets[state + 1]):
            arc = graph.arcs[index]
            reach = sums.totals[arc["target"]] if arc["ilabel"] == FAILURE else 1.0
            total += math.exp(-np.float64(arc["cost"])) * reach
            sums.running[index] = total
        sums.totals[state] = total


@helper
def _is_shadowed(graph: Graph, top: int, state: int, choice: int) -> bool:
    """Whether a state on the chain from `top`, before `state`, makes the same choice itself."""
    if choice != _ENDING:
        return match(graph, top, graph.arcs[choice]["ilabel"])[0] != state
    while top != state and graph.finals[top] == math.inf:
        top = graph.arcs[failure_arc(graph, top)]["target"]
    return top != state


@helper
def _propose(graph: Graph, sums: _Sums, top: int, draw: float) -> int:
    state = top
    while True:
        point = draw * sums.totals[state]
        before = math.exp(-np.float64(graph.finals[state]))
        if point < before:
            return _NOTHING if _is_shadowed(graph, top, state, _ENDING) else _ENDING
        low: int = graph.offsets[state]
        high = graph.offsets[state + 1]
        while low < high:
            middle = (low + high) >> 1
            if sums.running[middle] <= point:
                low, before = middle + 1, sums.running[middle]
            else:
                high = middle
        if low == graph.offsets[state + 1]:
            return _NOTHING
        if graph.arcs[low]["ilabel"] != FAILURE:
            return _NOTHING if _is_shadowed(graph, top, state, low) else low
        state, draw = graph.arcs[low]["target"], (point - before) / (sums.running[low] - before)


@helper
def _scan(graph: Graph, top: int, point: float) -> tuple[int, float]:
    """The choice at which the true running sum passes `point`, and that sum."""
    state, total, detour = top, 0.0, 0.0
    while True:
        fallback = failure_arc(graph, state)
        first = graph.offsets[state]
        for index in range(first - 1, graph.offsets[state + 1] - (fallback != NO_ARC)):
            choice = _ENDING if index < first else index
            if not _is_shadowed(graph, top, state, choice):
                cost = graph.finals[state] if index < first else graph.arcs[index]["cost"]
                total += math.exp(-(detour + cost))
                if total > point:
                    return choice, total
        if fallback == NO_ARC:
            return _NOTHING, total
        state, detour = graph.arcs[fallback]["target"], detour + graph.arcs[fallback]["cost"]


@kernel
def _draw(
    graph: Graph, sums: _Sums, draws: Float64s, max_length: int, cursor: Int64s, tokens: Int32s
) -> int:
    """Use up the draws. `cursor` holds the state, the string's length and the rejections."""
    state, length, rejections = cursor[0], cursor[1], cursor[2]
    count = 0
    for i in range(len(draws)):
        if rejections == _PATIENCE:
            choice = _scan(graph, state, draws[i] * _scan(graph, state, math.inf)[1])[0]
        else:
            choice = _propose(graph, sums, state, draws[i])
            if choice == _NOTHING:
                rejections += 1
                continue
        if choice >= 0 and length < max_length:
            tokens[count] = graph.arcs[choice]["ilabel"]
            state, length = graph.arcs[choice]["target"], length + 1
        else:
            tokens[count] = END if choice == _ENDING else ABANDONED
            state, length = graph.start, 0
        count, rejections = count + 1, 0
    cursor[0], cursor[1], cursor[2] = state, length, rejections
    return count
