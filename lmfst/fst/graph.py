"""The graph type: a weighted transducer as three flat arrays."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmfst.runtime.arrays import Bools, Float32s, Int32s, Int64s, Records, offsets_of, owners_of

ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", "<f4"), ("target", "<i4")], True)
"""An arc, laid out as OpenFst's `standard` arc is on disk."""

EPSILON = 0
FAILURE = 2**31 - 1
"""The input label of a failure arc. No word can have it, and it sorts last among a state's arcs."""

NO_STATE = -1

BLOCKED = float(np.float32(1e30))
"""The final cost of a state where no string ends. Infinity would defer to the failure arc."""


class Graph(NamedTuple):
    """A weighted transducer. Costs are −ln p. Treat the arrays as read-only: they may be mapped.

    A state may have one failure arc, and failure arcs form no cycle. Such an arc is taken only
    to match a label that the state has no arc for, or to end where the final cost is infinite.
    """

    start: int
    """NO_STATE in a graph without states."""
    offsets: Int64s
    """[states + 1]. The arcs of state s are `arcs[offsets[s]:offsets[s + 1]]`."""
    arcs: Records
    """[arcs] of ARC."""
    finals: Float32s
    """[states]. Infinity where a state is not final."""

    @property
    def num_states(self) -> int:
        return len(self.finals)

    @property
    def num_arcs(self) -> int:
        return len(self.arcs)

    def sources(self) -> Int32s:
        """[arcs]. The state that each arc leaves."""
        return owners_of(self.offsets)

    def arcs_of(self, state: int) -> Records:
        return self.arcs[self.offsets[state] : self.offsets[state + 1]]

    def with_arcs(self, keep: Bools) -> "Graph":
        """The same states, with only the arcs that `keep` marks."""
        sizes = np.bincount(self.sources()[keep], minlength=self.num_states)
        return self._replace(offsets=offsets_of(sizes), arcs=self.arcs[keep])

    def slices(self, size: int = 1 << 17) -> Iterator["Graph"]:
        """Consecutive runs of states with about `size` states and arcs each. Targets keep their
        numbers, so a slice only suits work that looks at one state at a time."""
        by_arcs = np.searchsorted(self.offsets, np.arange(0, self.num_arcs, size))
        cuts = sorted({*by_arcs.tolist(), *range(0, self.num_states, size), self.num_states})
        for begin, end in pairwise(cuts):
            offsets = self.offsets[begin : end + 1]
            arcs = self.arcs[offsets[0] : offsets[-1]]
            yield Graph(NO_STATE, offsets - offsets[0], arcs, self.finals[begin:end])


def make_arcs(
    ilabels: ArrayLike, olabels: ArrayLike, costs: ArrayLike, targets: ArrayLike
) -> Records:
    """An array of arcs. All but `targets` may be single values."""
    arcs = np.empty(np.size(targets), ARC)
    arcs["ilabel"], arcs["olabel"], arcs["cost"], arcs["target"] = ilabels, olabels, costs, targets
    return arcs


def from_arcs(start: int, sources: ArrayLike, arcs: Records, finals: ArrayLike) -> Graph:
    """A graph from arcs in any order. They come out sorted by input label."""
    finals = np.array(finals, np.float32)
    sources = np.asarray(sources, np.int64)
    order = np.argsort(sources << 32 | arcs["ilabel"], kind="stable")
    offsets = offsets_of(np.bincount(sources, minlength=len(finals)))
    return Graph(start, offsets, arcs[order], finals)


def from_string(labels: Sequence[int] | Int32s) -> Graph:
    """The acceptor of one string."""
    states = np.arange(len(labels) + 1)
    finals = np.where(states == len(labels), 0, np.inf)
    return from_arcs(0, states[:-1], make_arcs(labels, labels, 0, states[1:]), finals)


def any_string(labels: ArrayLike) -> Graph:
    """The one-state acceptor of every string over `labels`."""
    zeros = np.zeros(np.size(labels), np.int32)
    return from_arcs(0, zeros, make_arcs(labels, labels, 0, zeros), [0])


def empty() -> Graph:
    """The graph that accepts nothing."""
    return from_arcs(NO_STATE, [], np.empty(0, ARC), [])
