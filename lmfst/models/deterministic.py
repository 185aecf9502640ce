"""A phrase model scored as in McCandless (1994): by one deterministic parse."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from lmfst.fst.walk import END, walk
from lmfst.grammar.table import RuleTable
from lmfst.models.acceptor import Acceptor, State
from lmfst.models.cascade import Cascade
from lmfst.runtime.arrays import Float64s, Int32s


class OneParse(Acceptor):
    """Never above the cascade's sum over parses, so its sentences sum to less than 1.

    A later word can change the parse of earlier ones, so there are no next-word probabilities.
    """

    predicts = False

    def __init__(self, cascade: Cascade, rules: RuleTable) -> None:
        super().__init__(cascade.words, cascade.family, cascade.settings)
        self.cascade = cascade
        self.rules = rules

    def start(self) -> State:
        return ()

    def advance(self, state: State, word: int) -> tuple[float, State]:
        return 0.0, (*cast(tuple[int, ...], state), word)

    def final(self, state: State) -> float:
        return float(self.token_costs(np.array([*cast(tuple[int, ...], state), END], "i4")).sum())

    def token_costs(self, tokens: Int32s) -> Float64s:
        """A unit's whole cost falls on its first word."""
        units, starts, rule_costs = self.rules.parsed(tokens)
        costs = np.zeros(len(tokens))
        costs[starts] = rule_costs + walk(self.cascade.grammar, units)
        return costs

    def random_tokens(self, rng: np.random.Generator, max_length: int) -> Iterator[Int32s]:
        return self.cascade.random_tokens(rng, max_length)


def as_configured(model: Cascade) -> Acceptor:
    """The cascade itself, unless its settings ask for the deterministic parse."""
    rules = model.transducer and model.transducer.rules
    return (
        OneParse(model, rules)
        if rules and model.settings.get("parse") == "deterministic"
        else model
    )
