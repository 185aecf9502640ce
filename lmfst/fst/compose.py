"""Composition that honours failure arcs, which OpenFst's Python binding cannot do.

Read as an epsilon, a back-off arc is a detour that can undercut a listed n-gram, and a second
path for a word that already has one. So on the right-hand graph, epsilon arcs leave only the
current state, and a failure arc is followed only to match a pending label or to end.

Between two matched labels, all of the left graph's output epsilons come before the right graph's
input epsilons. Each pair of paths thus gives one path, and sums in the log semiring are right.
"""

import math
from typing import NamedTuple

import numpy as np

from lmfst.errors import LmfstError
from lmfst.fst.graph import ARC, EPSILON, FAILURE, NO_STATE, Graph, any_string, empty
from lmfst.fst.matching import NO_ARC, final_cost, match
from lmfst.runtime.arrays import Int32s, Int64s, resized
from lmfst.runtime.intrinsics import scrambled
from lmfst.runtime.kernel import helper, kernel

MAX_ARCS = 1 << 28
"""The size at which composition gives up: 4 GiB of arcs."""

_DONE, _NO_ROOM = 0, -1


class Product(NamedTuple):
    """A composed graph, and for each of its states, the pair of states that it stands for."""

    graph: Graph
    left_states: Int32s
    right_states: Int32s


class _Work(NamedTuple):
    out: Graph
    keys: Int64s
    """Per state: left × 2^32 + right × 2 + whether the right graph has just taken an epsilon."""
    slots: Int32s
    """A hash table of state numbers + 1."""
    sizes: Int64s
    """[3]. States and arcs so far, and the states that have all their arcs."""


def compose(left: Graph, right: Graph) -> Graph:
    """`left ∘ right`, without failure arcs, not trimmed and not sorted.

    `left` is any graph without failure arcs: a string, a lattice, a transducer. `right` may have
    failure arcs, and must be sorted by input label.
    """
    if NO_STATE in (left.start, right.start):
        return empty()
    return compose_from(left, right, np.array([left.start]), np.array([right.start])).graph


def compose_from(left: Graph, right: Graph, left_seeds: Int64s, right_seeds: Int64s) -> Product:
    """Compose from several distinct pairs of states at once. Pair i becomes state i."""
    if (left.arcs["ilabel"] == FAILURE).any():
        raise ValueError("the left graph of a composition cannot have failure arcs")
    keys = left_seeds.astype(np.int64) << 32 | right_seeds.astype(np.int64) << 1
    states = 1 << (2 * max(len(keys), left.num_states) + 64).bit_length()
    arcs, sizes = 4 * left.num_arcs + 64, np.array([len(keys), 0, 0])
    out = Graph(0, np.zeros(1, np.int64), np.empty(0, ARC), np.empty(0, np.float32))
    while True:
        keys, offsets = resized(keys, states), resized(out.offsets, states + 1)
        out = Graph(0, offsets, resized(out.arcs, min(arcs, MAX_ARCS)), resized(out.finals, states))
        if _compose(left, right, _Work(out, keys, np.zeros(2 * states, np.int32), sizes)) == _DONE:
            break
        if sizes[1] >= MAX_ARCS:
            raise LmfstError(f"the composed graph would have more than {MAX_ARCS:,} arcs")
        states *= 4 if 2 * sizes[0] > states else 1
        arcs *= 4 if 2 * sizes[1] > arcs else 1
    states, arcs, _ = sizes
    graph = Graph(0, out.offsets[: states + 1], out.arcs[:arcs], out.finals[:states])
    keys = keys[:states]
    return Product(graph, (keys >> 32).astype(np.int32), (keys >> 1 & FAILURE).astype(np.int32))


def expanded(graph: Graph) -> Graph:
    """An equivalent graph without failure arcs. It can have states × labels arcs."""
    labels = np.setdiff1d(graph.arcs["ilabel"], [EPSILON, FAILURE])
    return compose(any_string(labels), graph)


@helper
def _state_for(work: _Work, key: int) -> int:
    mask = len(work.slots) - 1
    slot = scrambled(key) & mask
    while work.slots[slot] != 0:
        state: int = work.slots[slot] - 1
        if work.keys[state] == key:
            return state
        slot = (slot + 1) & mask
    state = int(work.sizes[0])
    if state == len(work.keys):
        return NO_STATE
    work.keys[state], work.slots[slot], work.sizes[0] = key, state + 1, state + 1
    return state


@helper
def _add_arc(work: _Work, ilabel: int, olabel: int, cost: float, key: int) -> bool:
    """Append an arc to the state being built, unless it is impossible. False if out of room."""
    if cost == math.inf:
        return True
    target = _state_for(work, key)
    if target == NO_STATE or work.sizes[1] == len(work.out.arcs):
        return False
    arc = work.out.arcs[work.sizes[1]]
    arc["ilabel"], arc["olabel"], arc["cost"], arc["target"] = ilabel, olabel, cost, target
    work.sizes[1] += 1
    return True


@kernel
def _compose(left: Graph, right: Graph, work: _Work) -> int:
    """Go on from the first unfinished state. The hash table comes empty."""
    known, state = work.sizes[0], work.sizes[2]
    work.sizes[0], work.sizes[1] = 0, work.out.offsets[state]
    for i in range(known):
        _state_for(work, work.keys[i])
    fits = True
    while fits and state < work.sizes[0]:
        key = work.keys[state]
        here, there, right_moved = key >> 32, (key >> 1) & FAILURE, key & 1
        work.out.finals[state] = left.finals[here] + final_cost(right, there)
        matched, found, first, detour = EPSILON, 0, NO_ARC, 0.0
        for index in range(left.offsets[here], left.offsets[here + 1]):
            arc = left.arcs[index]
            label, onward = arc["olabel"], arc["target"] << 32
            if label == EPSILON:
                if not right_moved:
                    fits &= _add_arc(work, arc["ilabel"], EPSILON, arc["cost"], onward | there << 1)
                continue
            if label != matched:  # A lattice has runs of arcs with one word.
                found, first, detour = match(right, there, label)
                matched = label
            if first == NO_ARC:
                continue
            for other_index in range(first, right.offsets[found + 1]):
                other = right.arcs[other_index]
                if other["ilabel"] != label:
                    break
                cost, target = detour + arc["cost"] + other["cost"], onward | other["target"] << 1
                fits &= _add_arc(work, arc["ilabel"], other["olabel"], cost, target)
        for index in range(right.offsets[there], right.offsets[there + 1]):
            other = right.arcs[index]
            if other["ilabel"] != EPSILON:
                break
            target = here << 32 | other["target"] << 1 | 1
            fits &= _add_arc(work, EPSILON, other["olabel"], other["cost"], target)
        work.sizes[2], state = state, state + 1
        work.out.offsets[state] = work.sizes[1]
    return _DONE if fits else _NO_ROOM
