"""The n-gram of a lower order that is closest to a given one, from exact expected counts.

Cutting off the top orders would not do: lower orders, and Kneser-Ney's most of all, are only
meant for words that the higher ones lack. So count how often the model is expected to use each
n-gram in a sentence, and add those counts up by suffix.
"""

import numpy as np

from lmfst.ngram.interpolate import with_backoffs
from lmfst.ngram.trie import BackoffModel
from lmfst.ngram.visits import Flow


def lowered(model: BackoffModel, order: int) -> BackoffModel:
    """The model's true distribution after each history of `order` − 1 words.

    The model must be normalised, and of a higher order.
    """
    levels, flow = model.levels, Flow(model)
    probs, (visits, uses) = flow.probs, flow.per_sentence()
    for k in range(len(levels) - 1, order - 1, -1):
        uses[k - 1] += np.bincount(levels[k].suffixes, uses[k], len(uses[k - 1]))
        visits[k - 1] += np.bincount(levels[k - 1].suffixes, visits[k], len(visits[k - 1]))
    totals = visits[order - 1][levels[order - 1].histories()]
    np.divide(uses[order - 1], totals, out=probs[order - 1], where=totals > 1e-200)
    return with_backoffs(model.words, levels[:order], probs[:order])
