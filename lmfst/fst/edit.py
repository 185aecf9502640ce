"""Graphs made from graphs: relabelled, sorted, projected, trimmed."""

import numpy as np

from lmfst.fst.graph import FAILURE, NO_STATE, Graph, empty, from_arcs
from lmfst.runtime.arrays import Bools, Int32s, Records, offsets_of
from lmfst.runtime.kernel import helper, kernel
from lmfst.runtime.threads import over_spans


def relabelled(
    graph: Graph, labels: Int32s, failure: tuple[int, int] = (FAILURE, FAILURE)
) -> Graph:
    """The acceptor of the graph's input side, with label x as `labels[x]` and arcs sorted.

    Failure arcs get the input and output labels in `failure`. `labels` must cover all others.
    """
    arcs = np.empty_like(graph.arcs)
    _relabel(graph, labels, *failure, arcs)
    _sort_arcs(graph._replace(arcs=arcs), 0, graph.num_states)
    return graph._replace(arcs=arcs)


def restricted_to(graph: Graph, labels: Int32s) -> Graph:
    """`relabelled` and trimmed, without the arcs whose new label is negative."""
    keep = np.append(labels >= 0, True)[np.minimum(graph.arcs["ilabel"], len(labels))]
    return relabelled(connected(graph.with_arcs(keep)), labels)


def arc_sorted(graph: Graph) -> Graph:
    """The graph with each state's arcs sorted by input label."""
    graph = graph._replace(arcs=graph.arcs.copy())
    over_spans(lambda begin, end: _sort_arcs(graph, begin, end), graph.num_states)
    return graph


def reachable(graph: Graph, seeds: Int32s) -> Bools:
    """[states]. Whether some path, failure arcs included, leads there from a state in `seeds`."""
    seen = np.zeros(graph.num_states, np.bool_)
    seen[seeds] = True
    queue = np.empty(graph.num_states, np.int32)
    queue[: seen.sum()] = np.flatnonzero(seen)
    _flood(graph, seen, queue, int(seen.sum()))
    return seen


def reversed_arcs(graph: Graph) -> Graph:
    """The same states and final costs, with every arc turned round."""
    arcs = graph.arcs.copy()
    arcs["target"] = graph.sources()
    return from_arcs(graph.start, graph.arcs["target"], arcs, graph.finals)


def connected(graph: Graph) -> Graph:
    """Only the states on some path from the start to a final state, in their old order."""
    if graph.start == NO_STATE:
        return empty()
    finals = np.flatnonzero(graph.finals < np.inf).astype(np.int32)
    keep = reachable(graph, np.array([graph.start], np.int32))
    keep &= reachable(reversed_arcs(graph), finals)
    if not keep[graph.start]:
        return empty()
    graph = graph.with_arcs(keep[graph.sources()] & keep[graph.arcs["target"]])
    numbers = np.cumsum(keep, dtype=np.int32) - 1
    graph.arcs["target"] = numbers[graph.arcs["target"]]
    offsets = offsets_of(np.diff(graph.offsets)[keep])
    return Graph(int(numbers[graph.start]), offsets, graph.arcs, graph.finals[keep])


@kernel
def _relabel(graph: Graph, labels: Int32s, fail_in: int, fail_out: int, arcs: Records) -> None:
    for state in range(len(graph.finals)):
        begin, end = graph.offsets[state], graph.offsets[state + 1]
        # A failure arc that becomes an epsilon goes first, which spares the state a sort.
        shift = 0
        if end > begin and graph.arcs[end - 1]["ilabel"] == FAILURE:
            end -= 1
            shift = 1 if fail_in == 0 else 0
            place = begin if shift else end
            arcs[place] = graph.arcs[end]
            arcs[place]["ilabel"], arcs[place]["olabel"] = fail_in, fail_out
        for index in range(begin, end):
            arcs[index + shift] = graph.arcs[index]
            arc = arcs[index + shift]
            arc["ilabel"] = arc["olabel"] = labels[arc["ilabel"]]


@helper
def _swap(arcs: Records, i: int, j: int) -> None:
    a, b = arcs[i], arcs[j]
    a["ilabel"], b["ilabel"] = b["ilabel"], a["ilabel"]
    a["olabel"], b["olabel"] = b["olabel"], a["olabel"]
    a["cost"], b["cost"] = b["cost"], a["cost"]
    a["target"], b["target"] = b["target"], a["target"]


@kernel
def _sort_arcs(graph: Graph, first: int, last: int) -> None:
    """Shell's sort, in place, of each state that needs it."""
    arcs = graph.arcs
    for state in range(first, last):
        begin, end = graph.offsets[state], graph.offsets[state + 1]
        descents = 0
        for i in range(begin + 1, end):
            descents += arcs[i]["ilabel"] < arcs[i - 1]["ilabel"]
        gap = end - begin if descents else 0
        while gap > 1:
            gap = (gap * 5 // 11) | 1
            for i in range(begin + gap, end):
                j = i
                while j >= begin + gap and arcs[j]["ilabel"] < arcs[j - gap]["ilabel"]:
                    _swap(arcs, j, j - gap)
                    j -= gap


@kernel
def _flood(graph: Graph, seen: Bools, queue: Int32s, size: int) -> None:
    head = 0
    while head < size:
        state = queue[head]
        head += 1
        for index in range(graph.offsets[state], graph.offsets[state + 1]):
            target = graph.arcs[index]["target"]
            if not seen[target]:
                seen[target] = True
                queue[size] = target
                size += 1
