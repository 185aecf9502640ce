"""How often a back-off model, as it makes text, is in each history and uses each n-gram."""

import numpy as np
from numpy.typing import ArrayLike

from lmfst.errors import LmfstError
from lmfst.ngram.trie import BOUNDARY, BackoffModel, Level
from lmfst.runtime import progress
from lmfst.runtime.arrays import Float64s

_TOLERANCE = 1e-7
_LONGEST_SENTENCE = 20_000
_ROUNDS = 8  # Past the order. A text soon forgets how it began.


def by_suffix(levels: list[Level], visits: list[Float64s]) -> list[Float64s]:
    """For each history, the sum over those that end in it."""
    sums = list(visits)
    for k in range(len(sums) - 1, 0, -1):
        sums[k - 1] = sums[k - 1] + np.bincount(levels[k - 1].suffixes, sums[k], len(sums[k - 1]))
    return sums


class Flow:
    """*Visits* are to each history, from the empty one up. The model must have bigrams."""

    def __init__(self, model: BackoffModel) -> None:
        self._levels, self._histories = model.levels, [level.histories() for level in model.levels]
        self.probs = [np.exp(-costs.astype(np.float64)) for costs in model.costs]
        self.weights = [np.exp(-costs.astype(np.float64)) for costs in model.backoffs]

    def per_sentence(self) -> tuple[list[Float64s], list[Float64s]]:
        """The expected visits, and each n-gram's uses."""
        totals, visits = self._nowhere(), self._nowhere()
        visits[1][BOUNDARY] = 1
        with progress.task("finding expected counts", None) as done:
            for length in range(_LONGEST_SENTENCE):  # Each round reads one more word.
                for total, now in zip(totals, visits, strict=True):
                    total += now
                if sum(now.sum() for now in visits) < _TOLERANCE:
                    return totals, self.uses(totals)
                visits = self._after(self.uses(visits))
                done(length)
        raise LmfstError(f"the model's sentences do not end within {_LONGEST_SENTENCE:,} words")

    def in_a_long_text(self) -> list[Float64s]:
        """Each history's share of the visits."""
        visits = self._nowhere()
        visits[0][0] = 1
        for _ in range(len(self._levels) + _ROUNDS):
            visits = self._after(self.uses(visits))
            visits[1][BOUNDARY] = max(1 - sum(now.sum() for now in visits), 0)
        return visits

    def _nowhere(self) -> list[Float64s]:
        return [np.zeros(1), *(np.zeros(len(probs)) for probs in self.probs[:-1])]

    def uses(self, visits: list[Float64s]) -> list[Float64s]:
        """How often each n-gram gives the next word."""
        levels, histories, uses, flow = self._levels, self._histories, [], visits[-1]
        shadowed: ArrayLike = 0
        for k in reversed(range(len(levels))):
            uses.append(np.maximum(np.subtract(flow[histories[k]], shadowed), 0) * self.probs[k])
            if k:
                passed, size = flow * self.weights[k - 1], len(visits[k - 1])
                shadowed = np.bincount(levels[k].suffixes, passed[histories[k]], len(flow))
                flow = visits[k - 1] + np.bincount(levels[k - 1].suffixes, passed, size)
        return uses[::-1]

    def _after(self, uses: list[Float64s]) -> list[Float64s]:
        """Where the sentences that go on are next."""
        pairs = zip(uses, self._levels, strict=True)
        going = [use * (level.words != BOUNDARY) for use, level in pairs]
        visits = [np.zeros(1), *going[:-1]]
        visits[-1] += np.bincount(self._levels[-1].suffixes, going[-1], len(visits[-1]))
        return visits
