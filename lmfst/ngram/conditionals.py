"""An n-gram that keeps the ratios of exact counts, which need no smoothing."""

import numpy as np

from lmfst.fst.symbols import SymbolTable
from lmfst.ngram.trie import BackoffModel, Counts, as_costs


def from_exact_counts(words: SymbolTable, counts: Counts, backoff_mass: float) -> BackoffModel:
    """p(w | h) = (1 − `backoff_mass`) × c(h w) / c(h), and the order below shares out the rest.

    That includes the counts of any n-grams that were too rare to list.
    """
    lower, totals = np.array([1 / len(words)]), counts.counts[0].sum(keepdims=True)
    model = BackoffModel(words, [], [], [])
    for level, counted in zip(counts.levels, counts.counts, strict=True):
        if not len(histories := level.histories()):
            break
        own = (1 - backoff_mass) * counted / totals[histories].clip(1e-300)
        rests = (1 - np.bincount(histories, own, len(totals))).clip(0)
        rests[rests < 1e-12] = 0
        lower, totals = own + rests[histories] * lower[level.suffixes], counted
        model.backoffs.extend([as_costs(rests)] if model.levels else [])
        model.levels.append(level)
        model.costs.append(as_costs(lower))
    return model
