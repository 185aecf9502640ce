"""The word n-gram family: a cascade with no T."""

from typing import Any

from lmfst.corpus.corpus import Corpus
from lmfst.models.cascade import NGRAM, Cascade
from lmfst.ngram.to_graph import to_graph
from lmfst.ngram.train import NgramSettings, train
from lmfst.ngram.trie import BackoffModel


def train_cascade(corpus: Corpus, settings: NgramSettings, dev: Corpus | None) -> Cascade:
    """Train on a corpus whose table is the vocabulary."""
    model, estimates = train(corpus, settings, dev and dev.over(corpus.words))
    described: dict[str, Any] = {"smoothing": settings.smoothing, **estimates}
    if any(settings.cutoffs):
        described["cutoffs"] = list(settings.cutoffs)
    return ngram_cascade(model, described)


def ngram_cascade(model: BackoffModel, settings: dict[str, Any]) -> Cascade:
    return Cascade(model.words, NGRAM, settings, to_graph(model))
