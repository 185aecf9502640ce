"""A set of n-grams as a trie of flat arrays, and the counts or weights that hang on it.

Label 0 is the sentence boundary: `<s>` at the start of a longer n-gram, and `</s>` at the end of
one. So unigram 0 has the probability of `</s>`, and the back-off weight and children of `<s>`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmfst.fst.symbols import SymbolTable
from lmfst.runtime.arrays import Bools, Float32s, Float64s, Int32s, offsets_of, owners_of
from lmfst.runtime.bulk import gather, tally
from lmfst.runtime.kernel import kernel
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
    costs = np.empty(len(probs), np.float32)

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
        keys = histories.astype(np.int64) << 32 | suffixes  # Suffixes sort as last words do.
        keys, inverse = np.unique(keys, return_inverse=True)
        offsets = offsets_of(tally((keys >> 32).astype(np.int32), len(levels[-1].words)))
        suffixes = keys.astype(np.int32)
        levels.append(Level(offsets.astype(np.int32), gather(levels[-1].words, suffixes), suffixes))
        indices.append(inverse[: len(ngrams[k])].astype(np.int32))
    return levels, indices


def find(levels: Sequence[Level], rows: Int32s, first: int = 0) -> Int32s:
    """The index in the last level of each row's n-gram from column `first` on, or ABSENT."""
    nodes = rows[:, first].copy()

    def descend(begin: int, end: int) -> None:
        for column, level in enumerate(levels[1:], first + 1):
            _descend(level, rows[begin:end], column, nodes[begin:end])

    over_spans(descend, len(rows))
    return nodes


def closed(levels: Sequence[Level], keep: Sequence[Bools]) -> list[Bools]:
    """`keep`, widened to every unigram and to the history and suffix of all that it marks."""
    keep = [np.ones_like(keep[0]), *(marks.copy() for marks in keep[1:])]
    for k in range(len(levels) - 1, 1, -1):
        keep[k - 1][levels[k].histories()[keep[k]]] = True
        keep[k - 1][levels[k].suffixes[keep[k]]] = True
    return keep


def restricted(model: BackoffModel, keep: Sequence[Bools]) -> BackoffModel:
    """The model with only the marked n-grams, which must be `closed`. Weights do not change."""
    levels = model.levels[:1]
    for level, below, marks in zip(model.levels[1:], keep, keep[1:], strict=False):
        offsets = offsets_of(marks.astype(np.int32))[level.offsets[np.append(below, True)]]
        numbers = np.cumsum(below, dtype=np.int32) - 1
        suffixes = gather(numbers, level.suffixes[marks])
        levels.append(Level(offsets.astype(np.int32), level.words[marks], suffixes))
    costs, backoffs = (
        [values[marks] for values, marks in zip(per_order, keep, strict=False)]
        for per_order in (model.costs, model.backoffs)
    )
    return BackoffModel(model.words, levels, costs, backoffs)


@kernel
def _descend(level: Level, rows: Int32s, column: int, nodes: Int32s) -> None:
    for i in range(len(nodes)):
        if nodes[i] == ABSENT:
            continue
        word, low = rows[i, column], level.offsets[nodes[i]]
        size = level.offsets[nodes[i] + 1] - low
        while size > 1:
            half = size >> 1
            low += half * (level.words[low + half - 1] < word)
            size -= half
        nodes[i] = low if size == 1 and level.words[low] == word else ABSENT
