"""Counting n-grams by sorting the positions of the text.

Say the positions are sorted by the k-gram that starts at each. Step each one word back, and
spread them stably into one bucket per word: now they are sorted by their (k + 1)-grams. Each
order thus costs one pass without comparisons. It also yields both links of the trie. The suffix
of an n-gram is the k-gram that its position came from, and its history is the k-gram that held
the same slot in the order before.

The text is read as a ring, so that the last sentence's boundary is the first one's `<s>`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmfst.corpus.corpus import Corpus
from lmfst.errors import LmfstError
from lmfst.ngram.trie import ABSENT, BOUNDARY, Counts, Level, build_levels, unigram_level
from lmfst.runtime import progress
from lmfst.runtime.arrays import Float64s, Int32s, Int64s, offsets_of
from lmfst.runtime.bulk import gather, tally
from lmfst.runtime.kernel import kernel, prefetch
from lmfst.runtime.threads import in_order

MAX_TOKENS = 2**31 - 1
_AHEAD = 24


class _Slots(NamedTuple):
    """[tokens]. Positions in sorted order, and an n-gram's index for each, or ABSENT."""

    positions: Int32s
    ngrams: Int32s


def count_text(corpus: Corpus, order: int) -> Counts:
    """The counts of all orders up to `order` that have any n-gram."""
    tokens, size = corpus.tokens, len(corpus.words)
    if len(tokens) > MAX_TOKENS:
        raise LmfstError(f"the text has more than {MAX_TOKENS:,} tokens, which is the limit")
    # An n-gram belongs to the sentence of its second token, since the first may be `<s>`.
    weights = None if corpus.weights is None else np.roll(corpus.per_token(corpus.weights), -1)
    buckets = offsets_of(tally(tokens, size))
    levels, counts = [unigram_level(size)], [corpus.word_counts()]
    slots = _Slots(np.arange(len(tokens), dtype=np.int32), np.roll(tokens, 1))
    spare = _Slots(np.empty_like(tokens), np.empty_like(tokens))
    with progress.task("counting", order) as done:
        if order > 1:
            _spread(tokens, buckets, slots, 0, spare)
            slots, spare = spare, slots
        while len(levels) < order:
            done(len(levels))
            # Past bigrams, a suffix that starts with the boundary would put it inside an n-gram.
            _spread(tokens, buckets, slots, buckets[BOUNDARY + 1] * (len(levels) > 1), spare)
            level, level_counts = _group(spare.ngrams, slots.ngrams, levels[-1])
            slots, spare = (
                _Slots(spare.positions, slots.ngrams),
                _Slots(slots.positions, spare.ngrams),
            )
            if not len(level.words):
                break
            if weights is not None:
                alive = slots.ngrams != ABSENT
                level_counts[:] = np.bincount(slots.ngrams[alive], weights[slots.positions[alive]])
            levels.append(level)
            counts.append(level_counts)
    return Counts(levels, counts)


def count_table(size: int, ngrams: Sequence[Int32s], values: Sequence[Float64s]) -> Counts:
    """Counts from a table of n-grams over `size` labels, such as a grammar's expected counts.

    `ngrams[k]` is [rows, k + 1], and `values[k]` has a count for each row. Equal rows add up.
    An n-gram counts at least as often as its extensions to the left, or to the right, together.
    """
    for rows, counted in zip(ngrams, values, strict=True):
        if len(rows) and (rows.min() < 0 or rows.max() >= size or BOUNDARY in rows[:, 1:-1]):
            raise ValueError("an n-gram has a label out of range, or a boundary inside")
        if not ((counted >= 0) & (counted < np.inf)).all():
            raise ValueError("a count is negative or not finite")
    levels, indices = build_levels(size, ngrams)
    counts = [
        np.bincount(index, counted, len(level.words)).astype(np.float64)
        for level, index, counted in zip(levels, indices, values, strict=True)
    ]
    for k in range(len(levels) - 1, 0, -1):
        for links in (levels[k].histories(), levels[k].suffixes):
            implied = np.bincount(links, counts[k], len(counts[k - 1]))
            np.maximum(counts[k - 1], implied, out=counts[k - 1])
    return Counts(levels, counts)


def _spread(tokens: Int32s, buckets: Int64s, slots: _Slots, dead: int, out: _Slots) -> None:
    """Step back and spread. The n-grams of the first `dead` slots become ABSENT.

    One thread fills each bucket from its front and another from its back, so they never meet.
    """
    middle, last = len(tokens) // 2, len(tokens) - 1
    halves = [(0, middle, 1, buckets[:-1].copy()), (last, len(tokens) - middle, -1, buckets[1:] - 1)]
    list(in_order(lambda half: _spread_half(tokens, slots, dead, out, *half), halves))


def _group(suffixes: Int32s, ngrams: Int32s, below: Level) -> tuple[Level, Float64s]:
    """Number the runs of equal n-grams. `ngrams` comes in as histories, and is overwritten."""
    offsets = np.zeros(len(below.words) + 1, np.int32)
    # These are as long as the text, but pages that are never written take no memory.
    distinct, counts = np.empty(len(suffixes) + 1, np.int32), np.empty(len(suffixes) + 1)
    size = _number_runs(suffixes, ngrams, offsets, distinct, counts)
    np.maximum.accumulate(offsets, out=offsets)
    return Level(offsets, gather(below.words, distinct[:size]), distinct[:size]), counts[:size]


@kernel
def _spread_half(
    tokens: Int32s,
    slots: _Slots,
    dead: int,
    out: _Slots,
    first: int,
    size: int,
    step: int,
    cursors: Int64s,
) -> None:
    for i in range(size):
        slot = first + i * step
        prefetch(tokens, slots.positions[min(max(slot + _AHEAD * step, 0), len(tokens) - 1)] - 1)
        position = slots.positions[slot] - 1
        if position < 0:
            position += len(tokens)
        word = tokens[position]
        place = cursors[word]
        cursors[word] = place + step
        out.positions[place] = position
        out.ngrams[place] = slots.ngrams[slot] if slot >= dead else ABSENT


@kernel
def _number_runs(
    suffixes: Int32s, ngrams: Int32s, offsets: Int32s, distinct: Int32s, counts: Float64s
) -> int:
    size = run = 0
    last_history = last_suffix = ABSENT
    for slot in range(len(suffixes)):
        history, suffix = ngrams[slot], suffixes[slot]
        if suffix == ABSENT:
            ngrams[slot] = ABSENT
            continue
        is_new = (history != last_history) | (suffix != last_suffix)
        size += is_new
        run = run * (1 - is_new) + 1
        ngrams[slot], distinct[size - 1], counts[size - 1] = size - 1, suffix, run
        offsets[history + 1] = size
        last_history, last_suffix = history, suffix
    return size
