"""Sentence scores and perplexity, with KenLM's conventions."""

import math
from dataclasses import dataclass

import numpy as np

from lmfst.corpus.corpus import Corpus
from lmfst.errors import counted, log
from lmfst.fst.walk import END
from lmfst.models.acceptor import Acceptor
from lmfst.runtime.arrays import Float64s, Int32s, Int64s


@dataclass(frozen=True)
class Evaluation:
    """How well a model predicts a text. Each sentence's `</s>` is a token, but not a word."""

    sentences: int
    words: int
    oovs: int
    """Words that were scored as `<unk>`, which includes a literal `<unk>`."""
    log10_prob: float
    perplexity: float
    perplexity_without_oovs: float
    """With the unknown words' own terms left out. They still are the history of later words."""
    impossible_sentences: int
    """Sentences with a probability of zero. One is enough to make `perplexity` infinite."""


def evaluate(model: Acceptor, corpus: Corpus) -> Evaluation:
    tokens, costs, unknown = _scored(model, corpus)
    sentences = int(np.count_nonzero(tokens == END))
    total, impossible = float(costs.sum()), 0
    if total == math.inf:
        impossible = len(np.unique(np.searchsorted(corpus.ends(), np.flatnonzero(costs == np.inf))))
    costs[unknown] = 0
    return Evaluation(
        sentences=sentences,
        words=len(tokens) - sentences,
        oovs=len(unknown),
        log10_prob=-total / math.log(10),
        perplexity=_exp(total / len(tokens)),
        perplexity_without_oovs=_exp(float(costs.sum()) / (len(tokens) - len(unknown))),
        impossible_sentences=impossible,
    )


def line_scores(model: Acceptor, corpus: Corpus) -> Float64s:
    """The log10 probability of each line that holds a sentence."""
    starts = np.append(0, corpus.ends()[:-1] + 1)
    costs = np.add.reduceat(_scored(model, corpus)[1], np.delete(starts, corpus.sharing_a_line))
    return np.asarray(0 - costs / math.log(10))


def _scored(model: Acceptor, corpus: Corpus) -> tuple[Int32s, Float64s, Int64s]:
    """The tokens as the model's labels, their costs, and the positions of unknown words."""
    tokens = corpus.tokens_in(model.words, model.unknown)
    costs, unknown = model.token_costs(tokens), np.flatnonzero(tokens == model.unknown)
    if model.words.unknown is None and (costs[unknown] < np.inf).any():
        what = counted(len(unknown), "unknown word")
        log.warning("the model has no <unk>, so %s got log10 p = -100, as in KenLM", what)
    return tokens, costs, unknown


def _exp(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf
