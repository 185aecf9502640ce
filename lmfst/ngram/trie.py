"""A set of n-grams as a trie of flat arrays, and the counts or weights that hang on it.

Label 0 is the sentence boundary: `<s>` at the start of a longer n-gram, and `</s>` at the end of
one. So unigram 0 has the probability of `</s>`, and the back-off weight and children of `<s>`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmfst.fst.symbols import SymbolTable
from lmfst.runtime import scratch
from lmfst.runtime.arrays import (
    Bools,
    Float32s,
    Float64s,
    Int32s,
    offsets_of,
    owners_of,
    paired,
    unpaired,
)
from lmfst.runtime.bulk import gather, selected, tally
from lmfst.runtime.intrinsics import prefetch
from lmfst.runtime.kernel import helper, kernel
from lmfst.runtime.threads import over_spans

BOUNDARY = 0
ABSENT = -1


class Level(NamedTuple):
    """The n-grams of one order, sorted by history and then by last word.

    The order below holds each one's history and suffix. Below the unigrams, which are the whole
    vocabulary, is the empty n-gram alone.
    """

    offsets: Int32s
    """[n-grams of the order below + 1]. History h is followed by `offsets[h]:offsets[h + 1]`."""
    words: Int32s
    """[n-grams]. The last word."""
    suffixes: Int32s
    """[n-grams]. The n-gram without its first word, as an index into the order below."""

    def histories(self) -> Int32s:
        """[n-grams]. The n-gram without its last word, as an index into the order below."""
        return owners_of(self.offsets)


class Counts(NamedTuple):
    """How often each n-gram occurs, which may be a fraction. Lists start at the unigrams."""

    levels: list[Level]
    counts: list[Float64s]


class BackoffModel(NamedTuple):
    """What an ARPA file holds, as costs. Lists start at the unigrams."""

    words: SymbolTable
    levels: list[Level]
    costs: list[Float32s]
    backoffs: list[Float32s]
    """For all orders but the highest."""


def as_costs(probs: Float64s) -> Float32s:
    costs = scratch.empty(len(probs), np.float32)

    def fill(begin: int, end: int) -> None:
        with np.errstate(divide="ignore"):
            costs[begin:end] = 0 - np.log(probs[begin:end])  # Not -log, which gives -0.0.

    over_spans(fill, len(probs))
    return costs


def unigram_level(size: int) -> Level:
    return Level(np.array([0, size], "i4"), np.arange(size, dtype="i4"), np.zeros(size, "i4"))


def build_levels(size: int, ngrams: Sequence[Int32s]) -> tuple[list[Level], list[Int32s]]:
    """The trie of some n-grams over `size` labels, with all their histories and suffixes.

    `ngrams[k]` is [rows, k + 1], in any order. Also gives each row's index in its level.
    """
    rows = [np.ascontiguousarray(given, np.int32) for given in ngrams]
    levels, indices = [unigram_level(size)], [rows[0][:, 0].copy()]
    while (k := len(levels)) < len(rows):
        histories, suffixes = find(levels, rows[k], 0), find(levels, rows[k], 1)
        missing = [rows[k][histories == ABSENT, :-1], rows[k][suffixes == ABSENT, 1:]]
        if any(map(len, missing)):
            rows[k - 1] = np.concatenate([rows[k - 1], *missing])
            del levels[-1], indices[-1]
            continue
        # Suffixes sort as last words do.
        keys, inverse = np.unique(paired(histories, suffixes), return_inverse=True)
        histories, suffixes = unpaired(keys)
        offsets = offsets_of(tally(histories, len(levels[-1].words)))
        levels.append(Level(offsets.astype(np.int32), gather(levels[-1].words, suffixes), suffixes))
        indices.append(inverse[: len(ngrams[k])].astype(np.int32))
    return levels, indices


def linked(below: Level, offsets: Int32s, words: Int32s) -> Level:
    """The order above `below`, which must have each n-gram's suffix."""
    level = Level(offsets, words, scratch.empty(len(words), np.int32))
    over_spans(lambda begin, end: _link(below, level, begin, end), len(below.words))
    return level


def raise_to_implied(counts: Counts) -> None:
    """Make each n-gram count at least as much as its extensions to either side do together."""
    for k in range(len(counts.levels) - 1, 0, -1):
        sums = scratch.zeros(len(counts.counts[k - 1]), np.float64)
        _raise(counts.levels[k], counts.counts[k], sums, counts.counts[k - 1])


def find(levels: Sequence[Level], rows: Int32s, first: int = 0) -> Int32s:
    """The index in the last level of each row's n-gram from column `first` on, or ABSENT."""
    nodes = rows[:, first].copy()

    def descend(begin: int, end: int) -> None:
        for column, level in enumerate(levels[1:], first + 1):
            _descend(level, rows[begin:end], column, nodes[begin:end])

    over_spans(descend, len(rows))
    return nodes


def closed(levels: Sequence[Level], keep: list[Bools]) -> list[Bools]:
    """Widen `keep` to every unigram, and to the history and suffix of all that it marks."""
    for k in range(len(keep) - 1, 1, -1):
        _mark_needed(levels[k], keep[k], keep[k - 1])
    keep[0][:] = True
    return keep


def restricted(model: BackoffModel, keep: Sequence[Bools]) -> BackoffModel:
    """The model with only the marked n-grams, which must include their histories and suffixes.
    Weights do not change."""
    levels = model.levels[:1]
    for level, below, marks in zip(model.levels[1:], keep, keep[1:], strict=False):
        offsets = scratch.zeros(int(np.count_nonzero(below)) + 1, np.int32)
        numbers = scratch.empty(len(below), np.int32)
        _renumber(level.offsets, below, marks, numbers, offsets)
        suffixes = gather(numbers, selected(level.suffixes, marks))
        levels.append(Level(offsets, selected(level.words, marks), suffixes))
    costs, backoffs = (list(map(selected, each, keep)) for each in (model.costs, model.backoffs))
    return BackoffModel(model.words, levels, costs, backoffs)


def trimmed(model: BackoffModel) -> BackoffModel:
    """Without its highest orders, where those are empty."""
    order = sum(bool(len(level.words)) for level in model.levels)
    levels, costs, backoffs = model.levels[:order], model.costs[:order], model.backoffs[: order - 1]
    return BackoffModel(model.words, levels, costs, backoffs)


@helper
def _child(level: Level, history: int, word: int) -> int:
    low = level.offsets[history]
    size = level.offsets[history + 1] - low
    while size > 1:
        half = size >> 1
        low += half * (level.words[low + half - 1] < word)
        size -= half
    return int(low) if size == 1 and level.words[low] == word else ABSENT


@kernel
def _descend(level: Level, rows: Int32s, column: int, nodes: Int32s) -> None:
    for i in range(len(nodes)):
        if nodes[i] != ABSENT:
            nodes[i] = _child(level, nodes[i], rows[i, column])


@kernel
def _link(below: Level, level: Level, first: int, last: int) -> None:
    for history in range(first, last):
        prefetch(below.offsets, below.suffixes[min(history + 32, last - 1)])
        prefetch(below.words, below.offsets[below.suffixes[min(history + 16, last - 1)]])
        for i in range(level.offsets[history], level.offsets[history + 1]):
            level.suffixes[i] = _child(below, below.suffixes[history], level.words[i])


@kernel
def _raise(level: Level, counts: Float64s, sums: Float64s, below: Float64s) -> None:
    for history in range(len(below)):
        total = 0.0
        for i in range(level.offsets[history], level.offsets[history + 1]):
            total += counts[i]
            sums[level.suffixes[i]] += counts[i]
        below[history] = max(below[history], total)
    for i in range(len(below)):
        below[i] = max(below[i], sums[i])


@kernel
def _mark_needed(level: Level, marks: Bools, below: Bools) -> None:
    for history in range(len(below)):
        for i in range(level.offsets[history], level.offsets[history + 1]):
            if marks[i]:
                below[history] = below[level.suffixes[i]] = True


@kernel
def _renumber(old: Int32s, below: Bools, marks: Bools, numbers: Int32s, new: Int32s) -> None:
    size = 0
    for history in range(len(below)):
        numbers[history] = size
        if below[history]:
            new[size + 1], size = new[size], size + 1
            for i in range(old[history], old[history + 1]):
                new[size] += marks[i]
