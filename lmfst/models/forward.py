"""The forward algorithm over `words ∘ T ∘ G`, for cascades that give a string many paths."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmfst.fst.compose import compose_from
from lmfst.fst.graph import EPSILON, Graph, from_arcs, make_arcs
from lmfst.fst.paths import Semiring, forward_costs, log_sums
from lmfst.fst.walk import END
from lmfst.runtime.arrays import Float64s, Int32s, Int64s
from lmfst.runtime.threads import in_order

_BATCH = 1 << 14

Frontier = tuple[tuple[tuple[int, ...], float], ...]
"""Where the words so far may have led: a state of each graph, and that place's share as a cost."""


class _Trellis(NamedTuple):
    """Some words composed with every graph. An arc's input label tags the word that it read."""

    graph: Graph
    origins: Int32s
    """[states, 1 + graphs]. The state of the words and of each graph."""
    costs: Float64s

    def word_arcs(self) -> tuple[Int32s, Int32s, Float64s]:
        """For each arc that reads a word: its tag, its target, and the forward cost through it."""
        reads = self.graph.arcs["ilabel"] != EPSILON
        arcs = self.graph.arcs[reads]
        return (
            arcs["ilabel"],
            arcs["target"],
            self.costs[self.graph.sources()[reads]] + arcs["cost"],
        )


def token_costs(graphs: Sequence[Graph], tokens: Int32s) -> Float64s:
    """[tokens]. How much each token lowers the forward mass of its sentence."""
    return np.concatenate(list(in_order(lambda part: _batch_costs(graphs, part), _batches(tokens))))


def alignment(
    graphs: Sequence[Graph], tokens: Int32s, rng: np.random.Generator | None = None
) -> tuple[Int32s, Int64s]:
    """The units on each sentence's best path, with its END, and the token where each starts.

    With `rng`, the path is drawn by its probability. A sentence without a path has only its END.
    """
    emitted = np.concatenate([_batch_alignment(graphs, batch, rng) for batch in _batches(tokens)])
    starts = np.flatnonzero((emitted != EPSILON) | (tokens == END))
    return emitted[starts], starts


def start(graphs: Sequence[Graph]) -> Frontier:
    return ((tuple(graph.start for graph in graphs), 0.0),)


def advance(graphs: Sequence[Graph], frontier: Frontier, word: int) -> tuple[float, Frontier]:
    """The word's cost, and the frontier after it."""
    trellis = _one_step(graphs, frontier, np.array([word], np.int32))
    _, targets, costs = trellis.word_arcs()
    if not len(targets):
        return np.inf, ()
    places, groups = np.unique(trellis.origins[targets, 1:], axis=0, return_inverse=True)
    shares = log_sums(costs, groups.ravel().astype(np.int32), len(places))
    cost = -float(np.logaddexp.reduce(-shares))
    return cost, tuple(zip(map(tuple, places.tolist()), (shares - cost).tolist(), strict=True))


def next_costs(graphs: Sequence[Graph], frontier: Frontier, size: int) -> Float64s:
    """[size]. The cost of ending, and of each word from 1 on."""
    trellis = _one_step(graphs, frontier, np.arange(1, size, dtype=np.int32))
    tags, _, through = trellis.word_arcs()
    costs = log_sums(through, tags, size)
    costs[END] = -np.logaddexp.reduce(-(trellis.costs + trellis.graph.finals))
    return costs


def _batches(tokens: Int32s) -> Iterator[Int32s]:
    ends = np.flatnonzero(tokens == END) + 1
    cuts = np.unique([0, *ends[np.searchsorted(ends, range(0, len(tokens), _BATCH))], len(tokens)])
    return (tokens[begin:end] for begin, end in pairwise(cuts))


def _of_sentences(graphs: Sequence[Graph], tokens: Int32s, semiring: Semiring) -> _Trellis:
    reads = np.flatnonzero(tokens != END)  # State i stands before token i.
    arcs = make_arcs(reads + 1, tokens[reads], 0, reads + 1)
    strings = from_arcs(0, reads, arcs, np.where(tokens == END, 0, np.inf))
    firsts = np.flatnonzero(np.roll(tokens, 1) == END)
    seeds = np.column_stack([firsts, np.tile([graph.start for graph in graphs], (len(firsts), 1))])
    return _trellis(strings, graphs, seeds, np.zeros(len(firsts)), semiring)


def _batch_alignment(
    graphs: Sequence[Graph], tokens: Int32s, rng: np.random.Generator | None
) -> Int32s:
    graph, origins, costs = _of_sentences(graphs, tokens, "log" if rng else "tropical")

    def picks(through: Float64s, groups: Int32s, size: int) -> Int64s:
        """The cheapest of each group, or -1. Gumbel noise makes that a draw by probability."""
        order = np.argsort(
            -(through - (rng.gumbel(size=len(through)) if rng else 0)), kind="stable"
        )
        order = order[through[order] < np.inf]
        chosen = np.full(size, -1)
        chosen[groups[order]] = order
        return chosen

    sources, units = graph.sources(), np.zeros(len(tokens), np.int32)
    via = picks(costs[sources] + graph.arcs["cost"], graph.arcs["target"], graph.num_states)
    states = picks(costs + graph.finals, origins[:, 0], len(tokens))
    arcs = via[states[states >= 0]]
    while len(arcs := arcs[arcs >= 0]):  # All sentences step back together.
        taken = graph.arcs[arcs]
        taken = taken[taken["ilabel"] != EPSILON]
        units[taken["ilabel"] - 1] = taken["olabel"]
        arcs = via[sources[arcs]]
    return units


def _batch_costs(graphs: Sequence[Graph], tokens: Int32s) -> Float64s:
    trellis = _of_sentences(graphs, tokens, "log")
    tags, _, through = trellis.word_arcs()
    prefixes = log_sums(
        np.concatenate([through, trellis.costs + trellis.graph.finals]),
        np.concatenate([tags - 1, trellis.origins[:, 0]]),
        len(tokens),
    )
    before = np.roll(prefixes, 1)
    before[np.roll(tokens, 1) == END] = 0
    return prefixes - np.where(before < np.inf, before, 0)


def _one_step(graphs: Sequence[Graph], frontier: Frontier, words: Int32s) -> _Trellis:
    """From each place on the frontier, read any one of `words`, or end."""
    size = len(frontier)
    labels = np.tile(words, size)
    arcs = make_arcs(labels, labels, 0, np.full(len(labels), size))
    fan = from_arcs(0, np.repeat(np.arange(size), len(words)), arcs, [0] * size + [np.inf])
    seeds = np.array([(i, *place) for i, (place, _) in enumerate(frontier)], np.int64)
    costs = np.array([share for _, share in frontier])
    return _trellis(fan, graphs, seeds.reshape(size, 1 + len(graphs)), costs)


def _trellis(
    words: Graph,
    graphs: Sequence[Graph],
    seeds: Int64s,
    costs: Float64s,
    semiring: Semiring = "log",
) -> _Trellis:
    graph, left_seeds = words, seeds[:, 0]
    origins = np.arange(words.num_states, dtype=np.int32)[:, None]
    for column, right in enumerate(graphs, 1):
        graph, lefts, rights = compose_from(graph, right, left_seeds, seeds[:, column])
        origins, left_seeds = np.column_stack([origins[lefts], rights]), np.arange(len(seeds))
    return _Trellis(graph, origins, forward_costs(graph, semiring, costs))
