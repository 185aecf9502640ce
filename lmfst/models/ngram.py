"""The word n-gram family: a cascade with no T."""

from typing import Any

from lmfst.corpus.corpus import Corpus
from lmfst.models.cascade import NGRAM, Cascade
from lmfst.ngram.to_graph import to_graph
from lmfst.ngram.train import NgramSettings, train
from lmfst.ngram.trie import BackoffModel


def train_cascade(corpus: Corpus, settings: NgramSettings, dev: Corpus | None) -> Cascade:
    """Train on a corpus whose table is the vocabulary. `dev` must have the same table."""
    model, estimates = train(corpus, settings, dev)
    return ngram_cascade(model, described(settings, estimates))


def described(settings: NgramSettings, estimates: dict[str, Any]) -> dict[str, Any]:
    """What a model keeps of how its n-gram was trained."""
    facts = {"order": settings.order, "smoothing": settings.smoothing, **estimates}
    return facts | {"cutoffs": list(settings.cutoffs)} if any(settings.cutoffs) else facts


def ngram_cascade(model: BackoffModel, settings: dict[str, Any]) -> Cascade:
    return Cascade(model.words, NGRAM, settings, to_graph(model))
