"""What a graph is like. `validated` also stands between a file and the unchecked kernels."""

from typing import NamedTuple

import numpy as np

from lmfst.errors import LmfstError
from lmfst.fst.graph import EPSILON, FAILURE, NO_STATE, Graph
from lmfst.runtime import scratch
from lmfst.runtime.arrays import Float64s, Int32s, Int64s
from lmfst.runtime.kernel import kernel
from lmfst.runtime.threads import over_spans


class Properties(NamedTuple):
    """Counts of arcs that have some trait, and the largest labels other than FAILURE."""

    unsorted: int
    """Arcs whose input label is below that of the state's previous arc."""
    repeated: int
    """Arcs whose input label equals that of the state's previous arc."""
    epsilons: int
    failures: int
    forward_failures: int
    """Failure arcs that do not lead to a lower state. Without any, none can form a cycle."""
    misplaced_failures: int
    """Failure arcs that are not their state's last arc."""
    broken: int
    """Arcs with a negative label, a target that does not exist, or a cost of NaN or −∞."""
    largest_ilabel: int
    largest_olabel: int

    @property
    def deterministic(self) -> bool:
        """Whether arcs are sorted, and a state has no epsilon and one arc at most per label."""
        return not (self.unsorted or self.repeated or self.epsilons)


def properties_of(graph: Graph) -> Properties:
    """Survey every arc. Only the graph's offsets must be sound."""

    def survey(begin: int, end: int) -> Int64s:
        found = np.zeros(len(Properties._fields), np.int64)
        _survey(graph, begin, end, found)
        return found

    parts = np.array(over_spans(survey, graph.num_states))
    return Properties(*parts[:, :-2].sum(0).tolist(), *parts[:, -2:].max(0).tolist())


def validated(graph: Graph, path: str) -> Properties:
    """The properties of a graph from a file. Raises unless every kernel can safely run on it."""
    offsets = graph.offsets
    if offsets[0] != 0 or offsets[-1] != graph.num_arcs or (offsets[1:] < offsets[:-1]).any():
        fault = "its states do not add up to its arcs"
    elif not NO_STATE <= graph.start < graph.num_states:
        fault = "its start state does not exist"
    elif not (graph.finals > -np.inf).all():
        fault = "a final weight is not a number"
    elif (found := properties_of(graph)).broken:
        fault = "an arc has an impossible label, weight or target"
    elif found.misplaced_failures:
        fault = "a state has more than one failure arc"
    elif found.forward_failures and failure_depths(graph) is None:
        fault = "its failure arcs form a cycle"
    else:
        return found
    raise LmfstError(f"the graph is damaged: {fault}", path)


def failure_targets(graph: Graph) -> Int32s:
    """[states]. Where each state's failure arc leads, or NO_STATE."""

    def of(part: Graph) -> Int32s:
        targets = np.full(part.num_states, NO_STATE, np.int32)
        states = np.flatnonzero(np.diff(part.offsets))
        last = part.arcs[part.offsets[states + 1] - 1]
        targets[states] = np.where(last["ilabel"] == FAILURE, last["target"], NO_STATE)
        return targets

    return scratch.joined(map(of, graph.slices()), np.int32)


def failure_costs(graph: Graph) -> Float64s:
    """[states]. The cost of each state's failure arc, or infinity."""
    costs, fails = np.full(graph.num_states, np.inf), graph.arcs["ilabel"] == FAILURE
    costs[graph.sources()[fails]] = graph.arcs["cost"][fails]
    return costs


def failure_depths(graph: Graph) -> Int64s | None:
    """[states]. How many failure arcs can be taken in a row from each, or None for a cycle."""
    ahead = failure_targets(graph)
    depths: Int64s = (ahead != NO_STATE).astype(np.int64)
    for _ in range(graph.num_states.bit_length() + 1):  # Each round doubles the jump.
        going = np.flatnonzero(ahead != NO_STATE)
        if not len(going):
            return depths
        depths[going] += depths[ahead[going]]
        ahead[going] = ahead[ahead[going]]
    return None


def failure_order(graph: Graph) -> Int64s:
    """The states, each after the one that its failure arc leads to."""
    depths = failure_depths(graph)
    if depths is None:
        raise ValueError("the failure arcs form a cycle")
    return np.argsort(depths, kind="stable")


@kernel
def _survey(graph: Graph, begin: int, end: int, found: Int64s) -> None:
    """Sweep the arcs as if they were all one state's, then correct at the states' borders.
    A loop per state would be several times slower, since most states have two or three arcs."""
    unsorted = repeated = epsilons = failures = forward = placed = broken = 0
    largest_in = largest_out = 0
    first, previous = graph.offsets[begin], -1
    for index in range(first, graph.offsets[end]):
        arc = graph.arcs[index]
        label, output, target = arc["ilabel"], arc["olabel"], arc["target"]
        fails = label == FAILURE
        unsorted += label < previous
        repeated += label == previous
        epsilons += label == EPSILON
        failures += fails
        broken += ((label | output | target) < 0) | (target >= len(graph.finals))
        broken += not arc["cost"] > -np.inf
        largest_in = max(largest_in, label * (1 - fails))
        largest_out = max(largest_out, output * (1 - fails))
        previous = label
    for state in range(begin, end):
        low, high = graph.offsets[state], graph.offsets[state + 1]
        if low == high:
            continue
        if low > first:
            unsorted -= graph.arcs[low]["ilabel"] < graph.arcs[low - 1]["ilabel"]
            repeated -= graph.arcs[low]["ilabel"] == graph.arcs[low - 1]["ilabel"]
        fails = graph.arcs[high - 1]["ilabel"] == FAILURE
        placed += fails
        forward += fails & (graph.arcs[high - 1]["target"] >= state)
    found[0], found[1], found[2], found[3] = unsorted, repeated, epsilons, failures
    found[4], found[5], found[6] = forward, failures - placed, broken
    found[7], found[8] = largest_in, largest_out
