"""A back-off model as a graph with failure arcs.

A state is a history. With the bigrams `<s> a`, `a b` and `b </s>`:

    (<s>) --a--> (a) --b--> (b), final with p(</s> | b)
    each of the three --failure--> ()
    () --a--> (a),   () --b--> (b),   () is final with p(</s>)

An arc leads to the longest suffix of its n-gram that is a state. A history with no n-grams and
no back-off weight is not a state, since it would do nothing but fail. State 0 is the empty
history, and states are numbered by length and then by their words.
"""

from typing import NamedTuple

import numpy as np

from lmfst.errors import LmfstError
from lmfst.fst.graph import ARC, BLOCKED, FAILURE, Graph
from lmfst.ngram.trie import BOUNDARY, BackoffModel, Level
from lmfst.runtime import progress, scratch
from lmfst.runtime.arrays import Float32s, Int32s, Int64s
from lmfst.runtime.intrinsics import prefetch
from lmfst.runtime.kernel import kernel
from lmfst.runtime.threads import over_spans

_AHEAD = 32


class _Histories(NamedTuple):
    """The n-grams of one order, seen as histories."""

    backoffs: Float32s
    suffixes: Int32s
    states: Int32s
    """The state of each, or else of its longest suffix that has one."""
    first_state: int
    """Numbers below this one belong to shorter histories."""
    shorter_states: Int32s


def to_graph(model: BackoffModel) -> Graph:
    """The deterministic acceptor of the model, with sorted arcs."""
    most_states = 1 + sum(map(len, model.backoffs))
    if most_states >= FAILURE:
        raise LmfstError(f"OpenFst cannot hold {most_states:,} histories; use cut-offs")
    offsets = scratch.zeros(most_states + 1, np.int64)
    offsets[1] = len(model.words) - 1
    root = np.zeros(1, np.int32)
    orders = [_Histories(np.zeros(1, np.float32), root, root, 0, root[:0])]
    num_states = 1
    for level, longer, backoffs in zip(
        model.levels, model.levels[1:], model.backoffs, strict=False
    ):
        states = scratch.empty(len(backoffs), np.int32)
        orders.append(_Histories(backoffs, level.suffixes, states, num_states, orders[-1].states))
        num_states = _number_states(orders[-1], longer, offsets)

    start = int(orders[1].states[BOUNDARY]) if len(orders) > 1 else 0
    arcs, finals = scratch.empty(offsets[num_states], ARC), scratch.empty(num_states, np.float32)
    graph = Graph(start, offsets[: num_states + 1], arcs, finals)
    with progress.task("building the graph", len(orders)) as done:
        for k, histories in enumerate(orders):
            own_states = orders[k + 1].states if k + 1 < len(orders) else root[:0]
            _add_order(histories, model.levels[k], model.costs[k], own_states, graph)
            done(k + 1)
    return graph


def _add_order(
    histories: _Histories, level: Level, costs: Float32s, own_states: Int32s, graph: Graph
) -> None:
    def add(begin: int, end: int) -> None:
        _fill_states(histories, level, costs, own_states, graph, begin, end)

    over_spans(add, len(histories.states))


@kernel
def _number_states(histories: _Histories, longer: Level, offsets: Int64s) -> int:
    """Fill in `histories.states` and the new states' offsets. Gives the next free number."""
    state = histories.first_state
    for history in range(len(histories.states)):
        begin, end = longer.offsets[history], longer.offsets[history + 1]
        if begin == end and histories.backoffs[history] == 0:
            histories.states[history] = histories.shorter_states[histories.suffixes[history]]
            continue
        is_final = begin < end and longer.words[begin] == BOUNDARY
        offsets[state + 1] = offsets[state] + (end - begin) - is_final + 1
        histories.states[history] = state
        state += 1
    return state


@kernel
def _fill_states(
    histories: _Histories,
    level: Level,
    costs: Float32s,
    own_states: Int32s,
    graph: Graph,
    first: int,
    last: int,
) -> None:
    """Write the states' arcs. `own_states` is empty at the top order, which has no states."""
    for history in range(first, last):
        state = histories.states[history]
        if state < histories.first_state:
            continue
        index = graph.offsets[state]
        graph.finals[state] = np.inf
        for i in range(level.offsets[history], level.offsets[history + 1]):
            if level.words[i] == BOUNDARY:
                graph.finals[state] = min(costs[i], BLOCKED)
                continue
            if len(own_states):
                target = own_states[i]
            else:
                prefetch(histories.states, level.suffixes[min(i + _AHEAD, len(costs) - 1)])
                target = histories.states[level.suffixes[i]]
            arc = graph.arcs[index]
            arc["ilabel"] = arc["olabel"] = level.words[i]
            arc["cost"], arc["target"] = costs[i], target
            index += 1
        if state > 0:
            arc = graph.arcs[index]
            arc["ilabel"] = arc["olabel"] = FAILURE
            arc["cost"] = histories.backoffs[history]
            arc["target"] = histories.shorter_states[histories.suffixes[history]]
