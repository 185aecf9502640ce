"""The fast path for searching with `T ∘ G`, if T has no input epsilons and G is deterministic.

It does what `forward.FrontierStepper` does by composing, in one kernel call. That matters in a
long lattice, which takes thousands of small steps, one after another.
"""

import math

import numpy as np

from lmfst.fst.graph import EPSILON, Graph
from lmfst.fst.matching import NO_ARC, final_cost, match
from lmfst.fst.paths import log_add
from lmfst.fst.tokens import END
from lmfst.models.forward import SHARE_UNIT, FrontierStepper
from lmfst.runtime.arrays import Float64s, Int32s, Int64s
from lmfst.runtime.kernel import helper, kernel


class PhraseStepper(FrontierStepper):
    def new_steps(self, states: Int32s, tokens: Int32s) -> tuple[Float64s, Int32s]:
        (mapping, grammar), (old, cuts) = self.graphs, self.frontiers.runs(states)
        costs, offsets, room = np.empty(len(states)), np.zeros(len(states) + 1, np.int64), 64
        while True:
            room = max(4 * room, 2 * len(old))
            values, shares = np.empty(3 * room, np.int64), np.empty(room)
            if _step_all(mapping, grammar, old, cuts, tokens, values, offsets, shares, costs):
                return costs, self.frontiers.of_runs(values[: offsets[-1]], offsets)


@helper
def _add_place(
    values: Int64s, shares: Float64s, first: int, size: int, key: int, cost: float
) -> int:
    """Add to the sorted places from `first` up to `size`, and give the new size."""
    place = size
    while place > first and values[3 * place - 3] > key:
        place -= 1
    if place > first and values[3 * place - 3] == key:
        shares[place - 1] = log_add(shares[place - 1], cost)
        return size
    for i in range(size - place):
        values[3 * (size - i)], shares[size - i] = values[3 * (size - i - 1)], shares[size - i - 1]
    values[3 * place], shares[place] = key, cost
    return size + 1


@kernel
def _step_all(
    mapping: Graph,
    grammar: Graph,
    old: Int64s,
    old_offsets: Int64s,
    tokens: Int32s,
    values: Int64s,
    offsets: Int64s,
    shares: Float64s,
    costs: Float64s,
) -> int:
    """A place is three values: T's state, G's, and its share. Gives 0 if out of room."""
    size = 0
    for row in range(len(tokens)):
        first, total = size, math.inf
        for place in range(old_offsets[row] // 3, old_offsets[row + 1] // 3):
            here, there, share = old[3 * place], old[3 * place + 1], old[3 * place + 2] * SHARE_UNIT
            if tokens[row] == END:
                total = log_add(total, share + mapping.finals[here] + final_cost(grammar, there))
                continue
            index = match(mapping, here, tokens[row])[1]
            while NO_ARC < index < mapping.offsets[here + 1]:
                arc, index = mapping.arcs[index], index + 1
                if arc["ilabel"] != tokens[row]:
                    break
                cost, target = share + arc["cost"], there
                if arc["olabel"] != EPSILON:
                    _, unit, detour = match(grammar, there, arc["olabel"])
                    if unit == NO_ARC:
                        continue
                    cost += detour + grammar.arcs[unit]["cost"]
                    target = grammar.arcs[unit]["target"]
                if size == len(shares):
                    return 0
                if cost < math.inf:
                    size = _add_place(
                        values, shares, first, size, arc["target"] << 32 | target, cost
                    )
        for place in range(first, size):
            total = log_add(total, shares[place])
        for place in range(first, size):
            key = values[3 * place]
            values[3 * place], values[3 * place + 1] = key >> 32, key & 0xFFFFFFFF
            values[3 * place + 2] = int(min(shares[place] - total, 1e9) / SHARE_UNIT + 0.5)
        costs[row], offsets[row + 1] = total, 3 * size
    return 1
