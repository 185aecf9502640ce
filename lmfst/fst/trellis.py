"""Sums and best paths in the products that `beam` gives, under any costs for their steps."""

import math

import numpy as np

from lmfst.fst.beam import Trellis
from lmfst.fst.paths import log_add
from lmfst.runtime.arrays import Bools, Float64s, Int64s, Records
from lmfst.runtime.kernel import kernel


def posteriors(trellis: Trellis, costs: Float64s) -> tuple[Float64s, Float64s]:
    """Each product's sum over its paths, as a cost, and each step's share of that."""
    totals, shares = np.full(len(trellis.offsets) - 1, np.inf), np.zeros(len(costs))
    before, after = np.full((2, trellis.size), np.inf)
    _sum(trellis.steps, trellis.offsets, costs, before, after, totals, shares)
    return totals, shares


def best_steps(trellis: Trellis, costs: Float64s) -> Bools:
    """[steps]. Those on each product's best path."""
    chosen = np.zeros(len(costs), np.bool_)
    _choose(trellis.steps, trellis.offsets, costs, np.full(trellis.size, np.inf), chosen)
    return chosen


def joined(parts: list[Trellis], arc_offsets: list[int]) -> Trellis:
    """As one. Each part's left arcs are numbered on from its offset."""
    steps, offsets, size, count = (
        np.concatenate([p.steps for p in parts]),
        [np.zeros(1, "i8")],
        0,
        0,
    )
    for part, first in zip(parts, arc_offsets, strict=True):
        own = steps[count : count + len(part.steps)]
        own["source"] += size
        own["target"] += size
        own["arc"][own["arc"] >= 0] += first
        offsets.append(part.offsets[1:] + count)
        size, count = size + part.size, count + len(own)
    return Trellis(steps, np.concatenate(offsets), size)


@kernel
def _sum(
    steps: Records,
    offsets: Int64s,
    costs: Float64s,
    before: Float64s,
    after: Float64s,
    totals: Float64s,
    shares: Float64s,
) -> None:
    for product in range(len(totals)):
        first, end = offsets[product], offsets[product + 1]
        if first == end:
            continue
        before[steps[first]["source"]] = after[steps[end - 1]["target"]] = 0.0
        for i in range(first, end):
            target = steps[i]["target"]
            before[target] = log_add(before[target], before[steps[i]["source"]] + costs[i])
        total = totals[product] = before[steps[end - 1]["target"]]
        for back in range((end - first) * (total < math.inf)):
            i = end - 1 - back
            source, ahead = steps[i]["source"], costs[i] + after[steps[i]["target"]]
            after[source] = log_add(after[source], ahead)
            shares[i] = math.exp(total - before[source] - ahead)


@kernel
def _choose(
    steps: Records, offsets: Int64s, costs: Float64s, after: Float64s, chosen: Bools
) -> None:
    for product in range(len(offsets) - 1):
        first, end = offsets[product], offsets[product + 1]
        if first == end:
            continue
        after[steps[end - 1]["target"]] = 0.0
        for back in range(end - first):
            step = steps[end - 1 - back]
            after[step["source"]] = min(
                after[step["source"]], costs[end - 1 - back] + after[step["target"]]
            )
        state = steps[first]["source"]
        for i in range(first, end):
            if steps[i]["source"] == state and costs[i] + after[steps[i]["target"]] == after[state]:
                chosen[i], state = True, steps[i]["target"]
