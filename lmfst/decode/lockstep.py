"""Running many searches side by side, so that a model answers all their questions in one go."""

from collections.abc import Generator, Iterable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from lmfst.errors import LmfstError
from lmfst.models.stepper import Stepper
from lmfst.runtime.arrays import Float64s, Int32s

T = TypeVar("T")


class Question(NamedTuple):
    """The arguments of a `Stepper.step`."""

    stepper: Stepper
    states: Int32s
    tokens: Int32s


Search: TypeAlias = Generator[Question, tuple[Float64s, Int32s], T]
"""It yields questions, is sent their answers, and returns its result."""


def in_lockstep(searches: Iterable[Search[T]]) -> list[T | LmfstError]:
    """Each search's result, or the error that stopped it."""
    going = dict(enumerate(searches))
    results: list[Any] = [None] * len(going)
    answers: dict[int, Any] = dict.fromkeys(going)
    while answers:
        asked: dict[Stepper, dict[int, Question]] = {}
        for number, answer in answers.items():
            try:
                question = going[number].send(answer)
                asked.setdefault(question.stepper, {})[number] = question
            except StopIteration as stop:
                results[number] = stop.value
            except LmfstError as error:
                results[number] = error.with_traceback(None)
        answers = {}
        for stepper, questions in asked.items():
            _, states, tokens = zip(*questions.values(), strict=True)
            costs, targets = stepper.step(np.concatenate(states), np.concatenate(tokens))
            end = 0
            for number, part in zip(questions, states, strict=True):
                begin, end = end, end + len(part)
                answers[number] = costs[begin:end], targets[begin:end]
    return results
