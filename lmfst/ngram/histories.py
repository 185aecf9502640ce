"""Recovering the n-grams of a graph, whichever tool built it."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmfst.fst.graph import FAILURE, NO_STATE, Graph
from lmfst.fst.matching import NO_ARC, failure_arc, match
from lmfst.fst.properties import failure_targets
from lmfst.fst.symbols import SENTENCE_START, SymbolTable
from lmfst.ngram.trie import BOUNDARY
from lmfst.runtime import scratch
from lmfst.runtime.arrays import Int32s
from lmfst.runtime.kernel import helper, kernel
from lmfst.runtime.threads import over_spans


class Histories(NamedTuple):
    """Each state's history, which is the shortest string that leads to it from the empty one."""

    states: Int32s
    """The states that have a history, by its length and then by its labels."""
    parents: Int32s
    """[states]. The state of the history without its last word."""
    last_words: Int32s
    """[states]. BOUNDARY for the start state, whose history is `<s>`."""
    lengths: Int32s
    """[states]. -1 for a state without a history."""

    @property
    def order(self) -> int:
        return int(self.lengths[self.states[-1]]) + 1

    def by_length(self) -> list[Int32s]:
        length = self.lengths.__getitem__
        cuts = [bisect_left(self.states, n, key=length) for n in range(self.order + 1)]
        return [self.states[begin:end] for begin, end in pairwise(cuts)]

    def words_of(self, state: int, words: SymbolTable) -> list[str]:
        history = []
        while self.lengths[state] > 0:
            label = int(self.last_words[state])
            history.append(SENTENCE_START if label == BOUNDARY else words[label])
            state = int(self.parents[state])
        return history[::-1]


def histories_of(graph: Graph, *, is_ngram: bool = False) -> Histories | None:
    """The histories of a deterministic graph, or None unless it is exactly an n-gram's graph.
    Most of the time goes into making sure of that, which `is_ngram` spares."""
    if graph.start == NO_STATE:
        return None
    targets = failure_targets(graph)
    root = int(targets.argmin())
    if sum(over_spans(lambda a, b: np.count_nonzero(targets[a:b] < 0), len(targets))) != 1:
        return None
    found = Histories(targets, *(scratch.empty(len(targets), np.int32) for _ in range(3)))
    for array in found:
        array.fill(-1)
    found = found._replace(states=found.states[: _explore(graph, root, found)])
    if is_ngram:
        return found
    faults = over_spans(lambda a, b: _count_faults(graph, root, found, a, b), len(found.states))
    return None if any(faults) else found


def ngram_counts(graph: Graph, histories: Histories) -> list[int]:
    """The number of n-grams of each order, as in an ARPA header: `<s>` is one of the unigrams."""

    def listed(states: Int32s) -> int:
        def part(begin: int, end: int) -> int:
            own = states[begin:end]
            return int(
                (graph.offsets[own + 1] - graph.offsets[own] - (graph.finals[own] == np.inf)).sum()
            )

        return sum(over_spans(part, len(states)))

    counts = list(map(listed, histories.by_length()))
    counts[0] += 2  # The empty history has no failure arc, and has `<s>`.
    return counts


@helper
def extends(histories: Histories, state: int, label: int, target: int) -> bool:
    """Whether the arc's n-gram is itself the history of the state that it leads to."""
    return bool(histories.parents[target] == state and histories.last_words[target] == label)


@kernel
def _explore(graph: Graph, root: int, found: Histories) -> int:
    found.states[0], found.lengths[root] = root, 0
    size, head = 1, 0
    if graph.start != root:
        found.states[1], found.lengths[graph.start] = graph.start, 1
        found.parents[graph.start], found.last_words[graph.start] = root, BOUNDARY
        size = 2
    while head < size:
        state = found.states[head]
        head += 1
        for index in range(graph.offsets[state], graph.offsets[state + 1]):
            label, target = graph.arcs[index]["ilabel"], graph.arcs[index]["target"]
            if label != FAILURE and found.lengths[target] < 0:
                found.states[size], found.lengths[target] = target, found.lengths[state] + 1
                found.parents[target], found.last_words[target] = state, label
                size += 1
    return size


@kernel
def _count_faults(graph: Graph, root: int, found: Histories, begin: int, end: int) -> int:
    """In an n-gram's graph, a word leads to the same state as it does after backing off, or to
    a new history that backs off to that state."""
    faults = 0
    for i in range(begin, end):
        state = found.states[i]
        fallback = failure_arc(graph, state)
        lower = root if state == root else graph.arcs[fallback]["target"]
        faults += (state == graph.start and lower != root) or found.lengths[lower] < 0
        for index in range(graph.offsets[state], graph.offsets[state + 1] - (state != root)):
            label, target = graph.arcs[index]["ilabel"], graph.arcs[index]["target"]
            if extends(found, state, label, target):
                target = graph.arcs[failure_arc(graph, target)]["target"]
            if state == root:
                faults += target != root
            else:
                below = match(graph, lower, label)[1]
                faults += below == NO_ARC or graph.arcs[below]["target"] != target
    return faults
