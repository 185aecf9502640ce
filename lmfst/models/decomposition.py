"""One pass over `words ∘ T ∘ G` that gives each word's cost, its split, and the best path.

A word's probability is S = Σ a·b, with a term for each arc of T that reads it: a is G's
probability of the arc's unit after the words so far, and b is the arc's own. The fraction of ln S
that is G's is Σ (a·b / S) · ln a / ln(a·b) (Ueberla 1994, equation 3.59). With a = (1/2, 1/2) and
b = (1/4, 1/2), that is 1/3 · 1/3 + 2/3 · 1/2 = 4/9.

T must have no input epsilons, and G must be deterministic.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmfst.fst.graph import EPSILON, Graph
from lmfst.fst.matching import NO_ARC, failure_arc, final_cost, match
from lmfst.fst.properties import failure_depths
from lmfst.fst.tokens import END, sentence_batches
from lmfst.models.breakdown import NO_CLASS, Labelling
from lmfst.runtime.arrays import Float64s, Int32s, Int64s, Records
from lmfst.runtime.intrinsics import scrambled
from lmfst.runtime.kernel import helper, kernel
from lmfst.runtime.threads import in_order

_BATCH = 1 << 13
_NO_ROOM = -1

_TOKEN = np.dtype(
    [("cost", "f8"), ("of_unit", "f8"), ("of_factor", "f8"), ("unit", "i4"), ("state", "i4")], True
)
# A state of T and of G, their share of the words so far, and the last step of their best path.
_PLACE = np.dtype(
    [(n, "i8") for n in ("here", "there", "slot", "back", "unit")]
    + [("share", "f8"), ("best", "f8")]
)


class _Work(NamedTuple):
    places: Records
    """Those of one sentence, word after word."""
    slots: Int64s
    """A hash table of the newest word's places. It is never cleared: a place knows its slot."""
    ahead: Float64s
    """[T's arcs]. Each term's a."""
    terms: Int64s
    """Their number, and then the arcs that have one."""


def decomposed(
    graphs: Sequence[Graph], tokens: Int32s, factors: Float64s, *, greedy: bool = False
) -> Records:
    """[tokens]. The `cost`, and the fractions of it that are `of_unit` and `of_factor`; and on the
    best path the `unit` emitted, and T's `state` before the token.

    `factors` has a cost for each unit, which is part of the cost of T's arcs to it. If `greedy`,
    only each word's largest term goes on to the next word.
    """
    mapping, grammar = graphs

    def sweep(batch: Int32s) -> Records:
        found, room, done = np.zeros(len(batch), _TOKEN), 1 << 10, 0
        while done < len(batch):
            scratch = np.zeros(mapping.num_arcs), np.zeros(mapping.num_arcs + 1, np.int64)
            work = _Work(np.empty(room, _PLACE), np.zeros(2 * room, np.int64), *scratch)
            done += _sweep(mapping, grammar, batch[done:], factors, greedy, work, found[done:])
            room *= 4
        return found

    return np.concatenate(list(in_order(sweep, sentence_batches(tokens, _BATCH))))


class Trail(NamedTuple):
    """[tokens]. How a deterministic graph reads a text."""

    states: Int32s
    """The state before the token."""
    matched: Int32s
    """The state that it backed off to for the token."""
    detours: Float64s
    """The cost of that."""

    def orders(self, graph: Graph, lengths: Int32s | None) -> Labelling:
        """The length of each token's n-gram. `lengths` are those of the histories, if known."""
        depths = np.asarray(failure_depths(graph) if lengths is None else lengths.clip(0), np.int32)
        return Labelling([str(n) for n in range(1, int(depths.max()) + 2)], depths[self.matched])


def trail_of(graph: Graph, tokens: Int32s) -> Trail:
    size = len(tokens)
    trail = Trail(np.empty(size, np.int32), np.empty(size, np.int32), np.zeros(size))
    _follow(graph, tokens, trail)
    return trail


def unit_labellings(
    tokens: Int32s, emitted: Int32s, names: Sequence[str], classes: Sequence[bool], grammar: Graph
) -> dict[str, Labelling]:
    """From the unit that each token emits. One that emits none is part of the unit before it."""
    first = (emitted != EPSILON) | (tokens == END) | (np.roll(tokens, 1) == END)
    starts, owners = np.flatnonzero(first), np.cumsum(first) - 1
    units = emitted[starts]
    lost = Labelling(["(impossible)", *names[1:]], units[owners])
    shown = [name if is_class else NO_CLASS for name, is_class in zip(names, classes, strict=True)]
    orders = trail_of(grammar, units).orders(grammar, None)
    return {
        "class": lost._replace(names=shown).ended(tokens),
        "context": lost.before(tokens),
        "order": Labelling(["(in a phrase)", *orders.names], (orders.codes[owners] + 1) * first),
    }


@kernel
def _follow(graph: Graph, tokens: Int32s, trail: Trail) -> None:
    state = graph.start
    for i in range(len(tokens)):
        trail.states[i] = state
        if tokens[i] == END:
            while graph.finals[state] == math.inf and failure_arc(graph, state) != NO_ARC:
                fallback = graph.arcs[failure_arc(graph, state)]
                trail.detours[i] += fallback["cost"]
                state = fallback["target"]
            trail.matched[i], state = state, graph.start
        else:
            last, arc, detour = match(graph, state, tokens[i])
            trail.matched[i], trail.detours[i] = last, detour
            state = last if arc == NO_ARC else graph.arcs[arc]["target"]


@helper
def _place_for(work: _Work, begin: int, size: int, here: int, there: int) -> int:
    """The index of a place among `begin:size`, or else `size`, where it is then set up."""
    mask = len(work.slots) - 1
    slot = scrambled(here << 32 | there) & mask
    while begin <= work.slots[slot] < size and work.places[work.slots[slot]]["slot"] == slot:
        index: int = work.slots[slot]
        if work.places[index]["here"] == here and work.places[index]["there"] == there:
            return index
        slot = (slot + 1) & mask
    work.slots[slot], place = size, work.places[size]
    place["here"], place["there"], place["slot"] = here, there, slot
    place["share"], place["best"] = 0.0, math.inf
    return size


@helper
def _read(mapping: Graph, grammar: Graph, word: int, work: _Work, begin: int, end: int) -> int:
    """Add the places that the word leads to from those in `begin:end`, and give their end."""
    size = end
    for source in range(begin, end):
        old = work.places[source]
        first = match(mapping, old["here"], word)[1]
        for index in range(first, mapping.offsets[old["here"] + 1] if first != NO_ARC else first):
            arc = mapping.arcs[index]
            if arc["ilabel"] != word:
                break
            cost, there = 0.0, old["there"]
            if arc["olabel"] != EPSILON:
                _, unit, detour = match(grammar, there, arc["olabel"])
                if unit == NO_ARC:
                    continue
                cost, there = detour + grammar.arcs[unit]["cost"], grammar.arcs[unit]["target"]
            ahead = old["share"] * math.exp(-cost)
            term = ahead * math.exp(-np.float64(arc["cost"]))
            if term == 0:
                continue
            if size == len(work.places):
                return _NO_ROOM
            if work.ahead[index] == 0:
                work.terms[0] += 1
                work.terms[work.terms[0]] = index
            work.ahead[index] += ahead
            target = _place_for(work, end, size, arc["target"], there)
            size += target == size
            new, best = work.places[target], old["best"] + cost + arc["cost"]
            new["share"] += term
            if best < new["best"]:
                new["best"], new["back"], new["unit"] = best, source, arc["olabel"]
    return size


@helper
def _split(mapping: Graph, factors: Float64s, work: _Work, token: np.void) -> float:
    """Use up the terms, and give their sum. One that goes on with a phrase is all T's."""
    total = of_unit = of_factor = 0.0
    for i in range(work.terms[0]):
        index = work.terms[i + 1]
        arc, ahead = mapping.arcs[index], work.ahead[index]
        term, unit_cost = ahead * math.exp(-np.float64(arc["cost"])), -math.log(ahead)
        total, whole, work.ahead[index] = total + term, unit_cost + arc["cost"], 0.0
        if arc["olabel"] != EPSILON and whole != 0:
            of_unit += term * unit_cost / whole
            of_factor += term * factors[arc["olabel"]] / whole
    work.terms[0], token["cost"] = 0, 0.0 - math.log(total)
    if total > 0:
        token["of_unit"], token["of_factor"] = of_unit / total, of_factor / total
    return total


@kernel
def _sweep(
    mapping: Graph,
    grammar: Graph,
    tokens: Int32s,
    factors: Float64s,
    greedy: int,
    work: _Work,
    found: Records,
) -> int:
    """Gives the start of the first sentence that it has no room for, or the number of tokens."""
    places, first, begin, end = work.places, 0, 0, 1
    _place_for(work, 0, 0, mapping.start, grammar.start)
    places[0]["share"], places[0]["best"] = 1.0, 0.0
    for i in range(len(tokens)):
        total, least, winner = 0.0, math.inf, -1
        if tokens[i] != END:
            begin, end = end, _read(mapping, grammar, tokens[i], work, begin, end)
            if end == _NO_ROOM:
                return first
            total = _split(mapping, factors, work, found[i])
            for index in range(begin, end):
                places[index]["share"] /= total
                if places[index]["best"] < least:
                    least, winner = places[index]["best"], index
            if greedy and winner >= 0:
                begin, end = winner, winner + 1
                places[winner]["share"], places[winner]["best"] = 1.0, 0.0
            continue
        for index in range(begin, end):
            place = places[index]
            cost = mapping.finals[place["here"]] + final_cost(grammar, place["there"])
            total += place["share"] * math.exp(-cost)
            if place["best"] + cost < least:
                least, winner = place["best"] + cost, index
        found[i]["cost"], found[i]["of_unit"] = 0.0 - math.log(total), 1.0
        for back in range(i - first + 1 if winner >= 0 else 0):
            found[i - back]["state"] = places[winner]["here"]
            if winner > 0:
                found[i - back - 1]["unit"], winner = places[winner]["unit"], places[winner]["back"]
        first, begin, end = i + 1, 0, 1
    return len(tokens)
