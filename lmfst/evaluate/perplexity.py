"""Sentence scores and perplexity, with KenLM's conventions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lmfst.corpus.corpus import Corpus
from lmfst.errors import counted, log
from lmfst.fst.walk import END
from lmfst.models.acceptor import Acceptor
from lmfst.runtime import progress
from lmfst.runtime.arrays import Float64s, Int32s, Int64s
from lmfst.runtime.bulk import gather

_SLICE = (6 << 16) - 1000  # With the rest of its last sentence, six of `walk`'s batches.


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
    sentences = oovs = impossible = 0
    total = known = 0.0
    for tokens, costs, unknown in _scored(model, corpus):
        sentences += len(tokens) - int(np.count_nonzero(tokens))
        oovs += len(unknown)
        if (part := float(costs.sum())) == math.inf:
            ends, faults = np.flatnonzero(tokens == END), np.flatnonzero(costs == np.inf)
            impossible += len(np.unique(np.searchsorted(ends, faults)))
        costs[unknown] = 0
        total, known = total + part, known + float(costs.sum())
    size = len(corpus.tokens)
    return Evaluation(
        sentences=sentences,
        words=size - sentences,
        oovs=oovs,
        log10_prob=-total / math.log(10),
        perplexity=_exp(total / size),
        perplexity_without_oovs=_exp(known / (size - oovs)),
        impossible_sentences=impossible,
    )


def line_scores(model: Acceptor, corpus: Corpus) -> Float64s:
    """The log10 probability of each line that holds a sentence."""
    parts = [
        np.add.reduceat(costs, np.flatnonzero(np.roll(tokens, 1) == END))
        for tokens, costs, _ in _scored(model, corpus)
    ]
    sentences = np.concatenate(parts)
    firsts = np.delete(np.arange(len(sentences)), corpus.sharing_a_line)
    return np.asarray(0 - np.add.reduceat(sentences, firsts) / math.log(10))


def _scored(model: Acceptor, corpus: Corpus) -> Iterator[tuple[Int32s, Float64s, Int64s]]:
    """Whole sentences as the model's labels, their costs, and the positions of unknown words.

    They come a slice at a time, since reusing memory is much cheaper than being given more.
    """
    labels, begin, penalised = model.words.labels_of(corpus.words, model.unknown), 0, 0
    with progress.task("scoring", len(corpus.tokens)) as done:
        while begin < len(corpus.tokens):
            end = min(begin + _SLICE, len(corpus.tokens))
            while corpus.tokens[end - 1] != END:
                end += 1 + int(np.argmin(corpus.tokens[end : end + 1000]))
            tokens = gather(labels, corpus.tokens[begin:end])
            costs, unknown = model.token_costs(tokens), np.flatnonzero(tokens == model.unknown)
            penalised += int(np.count_nonzero(costs[unknown] < np.inf))
            yield tokens, costs, unknown
            done(begin := end)
    if penalised and model.words.unknown is None:
        what = counted(penalised, "unknown word")
        log.warning("the model has no <unk>, so %s got log10 p = -100, as in KenLM", what)


def _exp(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf
