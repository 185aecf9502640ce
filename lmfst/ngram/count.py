"""Counting n-grams by sorting the positions of the text.

Say the positions are sorted by the k-gram that starts at each. Step each one word back, and
spread them stably into one bucket per word: now they are sorted by their (k + 1)-grams. Each
order thus costs one pass without comparisons. It also yields both links of the trie. The suffix
of an n-gram is the k-gram that its position came from, and its history is the k-gram that held
the same slot in the order before.

The text is read as a ring, so that the last sentence's boundary is the first one's `<s>`.
"""

from collections.abc import Sequence

import numpy as np

from lmfst.corpus.corpus import Corpus
from lmfst.errors import LmfstError
from lmfst.ngram.trie import (
    ABSENT,
    BOUNDARY,
    Counts,
    Level,
    build_levels,
    raise_to_implied,
    unigram_level,
)
from lmfst.runtime import progress
from lmfst.runtime.arrays import Float64s, Int32s, Int64s, Records, offsets_of
from lmfst.runtime.bulk import gather, tally
from lmfst.runtime.intrinsics import prefetch
from lmfst.runtime.kernel import kernel
from lmfst.runtime.threads import in_order

MAX_TOKENS = 2**31 - 1
_AHEAD = 16
_SMALL = 1 << 16  # Tokens that take less time than starting a thread.

# A position of the text, and the index of the n-gram that starts there, or ABSENT.
_SLOT = np.dtype([("position", "i4"), ("ngram", "i4")], align=True)


def count_text(corpus: Corpus, order: int) -> Counts:
    """The counts of all orders up to `order` that have any n-gram."""
    tokens, size = corpus.tokens, len(corpus.words)
    if len(tokens) > MAX_TOKENS:
        raise LmfstError(f"the text has more than {MAX_TOKENS:,} tokens, which is the limit")
    # An n-gram belongs to the sentence of its second token, since the first may be `<s>`.
    weights = None if corpus.weights is None else np.roll(corpus.per_token(corpus.weights), -1)
    buckets = offsets_of(tally(tokens, size))
    levels, counts = [unigram_level(size)], [corpus.word_counts()]
    if order == 1:
        return Counts(levels, counts)
    slots, spare = np.empty(len(tokens), _SLOT), np.empty(len(tokens), _SLOT)
    with progress.task("counting", order) as done:
        _sort_by_word(tokens, buckets[:-1].copy(), slots)
        while len(levels) < order:
            done(len(levels))
            # Past bigrams, a suffix that starts with the boundary would put it inside an n-gram.
            _spread(tokens, buckets, slots, buckets[BOUNDARY + 1] * (len(levels) > 1), spare)
            slots, spare = spare, slots
            level, level_counts = _group(slots, spare, levels[-1])
            if not len(level.words):
                break
            if weights is not None:
                alive = slots[slots["ngram"] != ABSENT]
                level_counts[:] = np.bincount(alive["ngram"], weights[alive["position"]])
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
    raise_to_implied(found := summed_rows(size, ngrams, values))
    return found


def summed_rows(size: int, ngrams: Sequence[Int32s], values: Sequence[Float64s]) -> Counts:
    """`count_table` of rows that are known to be sound, with no count raised."""
    levels, indices = build_levels(size, ngrams)
    counts = [
        np.bincount(index, counted, len(level.words)).astype(np.float64)
        for level, index, counted in zip(levels, indices, values, strict=True)
    ]
    return Counts(levels, counts)


def _spread(tokens: Int32s, buckets: Int64s, slots: Records, dead: int, out: Records) -> None:
    """Step back and spread. The n-grams of the first `dead` slots become ABSENT.

    One thread fills each bucket from its front and another from its back: they never meet.
    """
    middle, size = len(tokens) // 2, len(tokens)
    halves = [(0, middle, 1, buckets[:-1].copy()), (size - 1, size - middle, -1, buckets[1:] - 1)]
    run = in_order if size > _SMALL else map
    list(run(lambda half: _spread_half(tokens, slots, dead, out, *half), halves))


def _group(slots: Records, before: Records, below: Level) -> tuple[Level, Float64s]:
    """Number the runs of equal n-grams. In `slots`, each suffix gives way to its n-gram."""
    offsets = np.zeros(len(below.words) + 1, np.int32)
    # These are as long as the text, but pages that are never written take no memory.
    suffixes, counts = np.empty(len(slots), np.int32), np.empty(len(slots))
    size = _number_runs(slots, before, offsets, suffixes, counts)
    np.maximum.accumulate(offsets, out=offsets)
    return Level(offsets, gather(below.words, suffixes[:size]), suffixes[:size]), counts[:size]


@kernel
def _sort_by_word(tokens: Int32s, cursors: Int64s, out: Records) -> None:
    for i in range(len(tokens)):
        if i + 2 * _AHEAD < len(tokens):
            prefetch(cursors, tokens[i + 2 * _AHEAD])
            prefetch(out, cursors[tokens[i + _AHEAD]])
        place = cursors[tokens[i]]
        out[place]["position"], out[place]["ngram"], cursors[tokens[i]] = i, tokens[i], place + 1


@kernel
def _spread_half(
    tokens: Int32s,
    slots: Records,
    dead: int,
    out: Records,
    first: int,
    size: int,
    step: int,
    cursors: Int64s,
) -> None:
    for i in range(size):
        slot = first + i * step
        if i + 3 * _AHEAD < size:  # Each of three loads needs the one before, so stagger them.
            prefetch(tokens, slots[slot + 3 * _AHEAD * step]["position"] - 1)
            prefetch(cursors, tokens[slots[slot + 2 * _AHEAD * step]["position"] - 1])
            prefetch(out, cursors[tokens[slots[slot + _AHEAD * step]["position"] - 1]])
        position = slots[slot]["position"] - 1
        if position < 0:
            position += len(tokens)
        place = cursors[tokens[position]]
        cursors[tokens[position]] = place + step
        out[place]["position"] = position
        out[place]["ngram"] = slots[slot]["ngram"] if slot >= dead else ABSENT


@kernel
def _number_runs(
    slots: Records, before: Records, offsets: Int32s, suffixes: Int32s, counts: Float64s
) -> int:
    size = run = 0
    last_history = last_suffix = ABSENT
    for i in range(len(slots)):
        history, suffix = before[i]["ngram"], slots[i]["ngram"]
        if suffix == ABSENT:
            continue
        is_new = (history != last_history) | (suffix != last_suffix)
        size += is_new
        run = run * (1 - is_new) + 1
        slots[i]["ngram"], suffixes[size - 1], counts[size - 1] = size - 1, suffix, run
        offsets[history + 1] = size
        last_history, last_suffix = history, suffix
    return size
