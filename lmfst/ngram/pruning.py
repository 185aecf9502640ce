"""Relative-entropy pruning (Stolcke 1998), after which what is left is fitted to the whole model.

Both steps need to know how often each history occurs. Kneser-Ney's lower orders do not say: they
count contexts, not words (Chelba et al. 2010). So that comes from running the whole model instead.
For the same reason they are wrong once they have to stand in for n-grams that are gone, and the
fit corrects that.
"""

import numpy as np

from lmfst.ngram.interpolate import with_backoffs
from lmfst.ngram.trie import BackoffModel, Level, restricted, trimmed
from lmfst.ngram.visits import Flow, by_suffix
from lmfst.runtime.arrays import Bools, Float64s

ROUNDS = 5

_TINY = 1e-30


def pruned(model: BackoffModel, threshold: float | None, size: int | None) -> BackoffModel:
    """Drop each n-gram that raises perplexity by less than the share `threshold`, or all but the
    best `size`. Every unigram stays. The model must be normalised."""
    if len(model.levels) == 1:
        return model
    levels, flow = model.levels, Flow(model)
    visits = flow.in_a_long_text()
    losses = _losses(model, by_suffix(levels, visits))
    if size is None:
        keep = [loss >= np.log1p(threshold or 0) for loss in losses]
    else:
        keep = _best(losses, max(size - len(model.words) - 1, 0))  # `<s>` counts too.
    if all(marks.all() for marks in keep):
        return model
    keep.insert(0, np.ones(len(model.words), np.bool_))
    uses = _moved_down(levels, flow.uses(visits), keep)
    visits = [visits[0], *_moved_down(levels, visits[1:], keep)]
    return trimmed(_fitted(restricted(model, keep), visits, uses))


def _losses(model: BackoffModel, met: list[Float64s]) -> list[Float64s]:
    """From the bigrams up: the relative entropy that dropping each n-gram adds, or that of any
    longer one that needs it, if that is more."""
    probs, losses = [np.exp(-costs.astype(np.float64)) for costs in model.costs], []
    for k, level in enumerate(model.levels[1:], 1):
        histories, own, below = level.histories(), probs[k], probs[k - 1][level.suffixes]
        left, room = (
            (1 - np.bincount(histories, each, len(met[k]))).clip(1e-9)[histories]
            for each in (own, below)
        )
        weight = np.log((left + own) / (room + below))
        change = own * (np.log((below + _TINY) / (own + _TINY)) + weight)
        change += left * (weight - np.log(left / room))
        losses.append(np.maximum(-met[k][histories] * change, 0))
    for k in range(len(losses) - 1, 0, -1):
        for links in model.levels[k + 1].histories(), model.levels[k + 1].suffixes:
            np.maximum.at(losses[k - 1], links, losses[k])
    return losses


def _best(losses: list[Float64s], count: int) -> list[Bools]:
    """Of equal n-grams the shorter wins, so each still has its history and suffix."""
    joined = np.concatenate(losses)
    keep = np.ones(len(joined), np.bool_)
    if count < len(joined):
        edge = np.partition(joined, len(joined) - count - 1)[len(joined) - count - 1]
        keep = joined > edge
        keep[np.flatnonzero(joined == edge)[: count - np.count_nonzero(keep)]] = True
    cuts = np.cumsum([len(loss) for loss in losses[:-1]], dtype=np.int64)
    return np.split(keep, cuts)


def _moved_down(levels: list[Level], values: list[Float64s], keep: list[Bools]) -> list[Float64s]:
    """For the n-grams that are kept. A dropped one's goes to its longest suffix among those."""
    values = list(values)
    for k in range(len(values) - 1, 0, -1):
        moved = np.bincount(levels[k].suffixes, values[k] * ~keep[k], len(values[k - 1]))
        values[k - 1] = values[k - 1] + moved
    return [own[marks] for own, marks in zip(values, keep, strict=False)]


def _fitted(model: BackoffModel, visits: list[Float64s], wanted: list[Float64s]) -> BackoffModel:
    """Iterative scaling, until the model uses each n-gram and each back-off as often as `wanted`
    in these `visits`. That minimises the relative entropy."""
    levels, histories = model.levels, [level.histories() for level in model.levels]

    def backing_off(uses: list[Float64s]) -> list[Float64s]:
        own = [
            v - np.bincount(h, u, len(v)) for v, h, u in zip(visits, histories, uses, strict=True)
        ]
        return [passed.clip(0) + _TINY for passed in by_suffix(levels, own)]

    wanted_back = backing_off(wanted)
    for _ in range(ROUNDS):
        flow = Flow(model)
        found, probs = flow.uses(visits), []
        for k, found_back in enumerate(backing_off(found)):
            size, old = len(visits[k]), flow.probs[k]
            new = old * ((wanted[k] + _TINY) / (found[k] + _TINY)).clip(0.2, 5)
            left = (1 - np.bincount(histories[k], old, size)).clip(0) * float(k > 0)
            left *= (wanted_back[k] / found_back).clip(0.2, 5)
            probs.append(new / (np.bincount(histories[k], new, size) + left + _TINY)[histories[k]])
        model = with_backoffs(model.words, levels, probs)
    return model
