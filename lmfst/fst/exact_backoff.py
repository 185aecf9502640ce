"""Failure arcs as plain epsilons that give no string a path, or a cost, that it did not have.

A state may back off only to the words that it does not list. Those are a few runs among the lower
state's sorted arcs. So the lower state's arcs become the leaves of a binary tree of epsilons, and
the state backs off to the subtrees that cover those runs. If the lower state has `a b c d e f g h`
and the state lists `c`, it backs off to `a b`, to `d` and to the subtree `e f g h`.

Each listed word thus costs about log2(words) arcs, where spelling back-off out costs each state
an arc for every word.
"""

import numpy as np

from lmfst.fst.edit import connected
from lmfst.fst.graph import EPSILON, FAILURE, NO_STATE, Graph, from_arcs, make_arcs
from lmfst.fst.properties import failure_costs, failure_targets
from lmfst.fst.tokens import END
from lmfst.fst.walk import steps
from lmfst.runtime.arrays import (
    Int32s,
    Int64s,
    Records,
    matches,
    offsets_of,
    owners_of,
    paired,
    spans,
    unpaired,
)

_LEAF_LEVEL = 2  # A subtree of up to 2^this arcs holds them itself.

_Part = tuple[Int64s, Records]
"""Some arcs, with their sources."""


def without_failures(graph: Graph) -> Graph:
    """A trimmed and sorted graph with one path for each path of a sorted graph."""
    lower, size = failure_targets(graph), graph.num_states
    if not len(backing := np.flatnonzero(lower != NO_STATE)):
        return graph
    states = np.arange(size, dtype=np.int32)
    finals, detours = steps(graph, states, np.full(size, END, np.int32))[0], failure_costs(graph)
    own, graph = graph, _nested(graph)
    words = _word_arcs(graph)
    silent = own.arcs["ilabel"] == EPSILON

    # State size + s stands for all that s backs off to.
    further = backing[lower[lower[backing]] != NO_STATE]
    parts = [
        (words.sources().astype(np.int64), words.arcs),
        (own.sources()[silent].astype(np.int64), own.arcs[silent]),
        (backing, make_arcs(EPSILON, EPSILON, detours[backing], size + backing)),
        (size + further, make_arcs(0, 0, detours[lower[further]], size + lower[further])),
    ]
    owners, begins, ends = _unlisted_runs(words, lower)
    count = _cover(words, size + owners, lower[owners].astype(np.int64), begins, ends, parts)
    sources, arcs = (np.concatenate(column) for column in zip(*parts, strict=True))
    possible = arcs["cost"] < np.inf
    finals = np.append(finals, np.full(count - size, np.inf))
    return connected(from_arcs(graph.start, sources[possible], arcs[possible], finals))


def _word_arcs(graph: Graph) -> Graph:
    return graph.with_arcs((graph.arcs["ilabel"] != EPSILON) & (graph.arcs["ilabel"] != FAILURE))


def _keys(graph: Graph) -> Int64s:
    return paired(graph.sources(), graph.arcs["ilabel"])


def _nested(graph: Graph) -> Graph:
    """The graph, in which a state lists every word that those above it list, if it can match it."""
    lower, detours, keys = failure_targets(graph), failure_costs(graph), _keys(graph)
    lacking = [_keys(_word_arcs(graph))]
    while len(lacking[-1]):
        states, labels = unpaired(lacking[-1])
        lacking.append(np.setdiff1d(paired(lower[states], labels)[lower[states] >= 0], keys))
    owners, labels = unpaired(np.unique(np.concatenate([keys[:0], *lacking[1:]])))
    parts, states, costs = [(graph.sources(), graph.arcs)], owners, np.zeros(len(owners))
    while len(states):
        asking, found = matches(paired(states, labels), keys)
        arcs = graph.arcs[found]
        arcs["cost"] += costs[asking]
        parts.append((owners[asking], arcs))
        going = lower[states] != NO_STATE
        going[asking] = False
        costs, states = (costs + detours[states])[going], lower[states][going]
        owners, labels = owners[going], labels[going]
    sources, arcs = (np.concatenate(column) for column in zip(*parts, strict=True))
    return from_arcs(graph.start, sources, arcs, graph.finals)


def _unlisted_runs(words: Graph, lower: Int32s) -> tuple[Int64s, Int64s, Int64s]:
    """Each run of a lower state's arcs whose words a state lacks: that state, and where the run
    begins and ends among those arcs."""
    keys, backs_off = _keys(words), lower != NO_STATE
    last_stops = paired(np.flatnonzero(backs_off), FAILURE)
    owners, labels = unpaired(np.union1d(keys[backs_off[words.sources()]], last_stops))
    below, first = paired(lower[owners], labels), words.offsets[lower[owners]]
    ends, after = np.searchsorted(keys, below) - first, np.searchsorted(keys, below + 1) - first
    begins = np.where(np.diff(owners, prepend=-1) == 0, np.roll(after, 1), 0)
    runs = begins < ends
    return owners[runs].astype(np.int64), begins[runs], ends[runs]


def _cover(
    words: Graph, sources: Int64s, lowers: Int64s, begins: Int64s, ends: Int64s, parts: list[_Part]
) -> int:
    """Add the trees to `parts`, and arcs from each source to the subtrees that cover its run of a
    lower state's arcs. Gives the number of states."""
    sizes = np.where(np.bincount(lowers, minlength=words.num_states), np.diff(words.offsets), 0)
    whole = 1 << np.ceil(np.log2(sizes.clip(1))).astype(np.int64)
    ends = np.where(ends == sizes[lowers], whole[lowers], ends)  # A subtree may overhang the end.
    count, level, firsts = 2 * words.num_states, 0, np.zeros(0, np.int64)

    def link(sources: Int64s, lowers: Int64s, blocks: Int64s, level: int) -> None:
        exists = blocks << level < sizes[lowers]
        sources, lowers, blocks = sources[exists], lowers[exists], blocks[exists]
        if level >= _LEAF_LEVEL:
            parts.append((sources, make_arcs(EPSILON, EPSILON, 0, firsts[lowers] + blocks)))
            return
        first, last = blocks << level, np.minimum((blocks + 1) << level, sizes[lowers])
        arcs = words.arcs[spans(words.offsets[lowers] + first, words.offsets[lowers] + last)]
        parts.append((sources.repeat(last - first), arcs))

    while len(sources):
        if level >= _LEAF_LEVEL:
            offsets = offsets_of(np.where(whole >> level, -(-sizes >> level), 0))
            owners, nodes = owners_of(offsets).astype(np.int64), np.arange(offsets[-1])
            for half in (0, 1):
                link(count + nodes, owners, 2 * (nodes - offsets[owners]) + half, level - 1)
            firsts, count = count + offsets, count + len(nodes)
        for odd, blocks in ((begins & 1 == 1, begins), (ends & 1 == 1, ends - 1)):
            link(sources[odd], lowers[odd], blocks[odd], level)
        begins, ends, level = (begins + 1) >> 1, ends >> 1, level + 1
        sources, lowers, begins, ends = (a[begins < ends] for a in (sources, lowers, begins, ends))
    return count
