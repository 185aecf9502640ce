"""The n-gram of a lower order that is closest to a given one, from exact expected counts.

Cutting off the top orders would not do: lower orders, and Kneser-Ney's most of all, are only
meant for words that the higher ones lack. So count how often the model is expected to use each
n-gram in a sentence, and add those counts up by suffix.
"""

import numpy as np
from numpy.typing import ArrayLike

from lmfst.errors import LmfstError
from lmfst.ngram.interpolate import with_backoffs
from lmfst.ngram.trie import BOUNDARY, BackoffModel
from lmfst.runtime import progress
from lmfst.runtime.arrays import Float64s

_TOLERANCE = 1e-7
_LONGEST_SENTENCE = 20_000


def lowered(model: BackoffModel, order: int) -> BackoffModel:
    """The model's true distribution after each history of `order` − 1 words.

    The model must be normalised, and of a higher order.
    """
    levels = model.levels
    probs = [np.exp(-costs.astype(np.float64)) for costs in model.costs]
    visits, uses = _expected_counts(model, probs)
    for k in range(len(levels) - 1, order - 1, -1):
        uses[k - 1] += np.bincount(levels[k].suffixes, uses[k], len(uses[k - 1]))
        visits[k - 1] += np.bincount(levels[k - 1].suffixes, visits[k], len(visits[k - 1]))
    totals = visits[order - 1][levels[order - 1].histories()]
    np.divide(uses[order - 1], totals, out=probs[order - 1], where=totals > 1e-200)
    return with_backoffs(model.words, levels[:order], probs[:order])


def _expected_counts(
    model: BackoffModel, probs: list[Float64s]
) -> tuple[list[Float64s], list[Float64s]]:
    """Per sentence: the visits to each history, from the empty one up, and each n-gram's uses."""
    levels = model.levels
    histories = [level.histories() for level in levels]
    weights = [np.exp(-costs.astype(np.float64)) for costs in model.backoffs]

    def used_from(visits: list[Float64s]) -> list[Float64s]:
        uses, flow = [], visits[-1]
        shadowed: ArrayLike = 0
        for k in reversed(range(len(levels))):
            uses.append(np.maximum(np.subtract(flow[histories[k]], shadowed), 0) * probs[k])
            if k:
                passed = flow * weights[k - 1]
                shadowed = np.bincount(levels[k].suffixes, passed[histories[k]], len(flow))
                flow = visits[k - 1] + np.bincount(
                    levels[k - 1].suffixes, passed, len(visits[k - 1])
                )
        return uses[::-1]

    totals = [np.zeros(1), *(np.zeros(len(p)) for p in probs[:-1])]
    visits = [total.copy() for total in totals]
    visits[1][BOUNDARY] = 1
    with progress.task("finding expected counts", None) as done:
        for length in range(_LONGEST_SENTENCE):  # Each round reads one more word.
            for total, now in zip(totals, visits, strict=True):
                total += now
            if sum(now.sum() for now in visits) < _TOLERANCE:
                return totals, used_from(totals)
            going = [
                use * (level.words != BOUNDARY)
                for use, level in zip(used_from(visits), levels, strict=True)
            ]
            visits = [np.zeros(1), *going[:-1]]
            visits[-1] += np.bincount(levels[-1].suffixes, going[-1], len(visits[-1]))
            done(length)
    raise LmfstError(f"the model's sentences do not end within {_LONGEST_SENTENCE:,} words")
