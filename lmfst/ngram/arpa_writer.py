"""Writing the graph of an n-gram as an ARPA file.

N-grams are sorted in the order of the unigrams, which IRSTLM needs. Fields are separated by
tabs, which KenLM needs.
"""

import math
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from lmfst.fst.graph import FAILURE, Graph
from lmfst.fst.matching import failure_arc
from lmfst.fst.symbols import SENTENCE_END, SENTENCE_START, SymbolTable
from lmfst.ngram.arpa_reader import LOG10_ZERO
from lmfst.ngram.histories import Histories, extends, ngram_counts
from lmfst.ngram.trie import BOUNDARY
from lmfst.runtime import progress
from lmfst.runtime.arrays import Bytes, Int32s, Int64s, offsets_of
from lmfst.runtime.intrinsics import prefetch
from lmfst.runtime.kernel import helper, kernel
from lmfst.runtime.threads import in_order

_TAB, _LINE_FEED, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_SCALE = 10**7  # Seven decimals are as fine as a 32-bit cost.
_LN10 = math.log(10)
_NUMBER_ROOM = 24
_NGRAMS_PER_BLOCK = 1 << 16


class _Spelling(NamedTuple):
    """Word i is `text[offsets[i]:offsets[i + 1]]`. The first is `<s>` and the last `</s>`."""

    text: Bytes
    offsets: Int64s
    longest: int


def write_arpa(graph: Graph, histories: Histories, words: SymbolTable, stream: IO[bytes]) -> None:
    """Write every n-gram. A unigram model gets an empty 2-gram section, for KenLM's sake."""
    encoded = [word.encode() for word in (SENTENCE_START, *words.words, SENTENCE_END)]
    sizes = np.fromiter(map(len, encoded), np.int64, len(encoded))
    spelling = _Spelling(
        np.frombuffer(b"".join(encoded), "u1"), offsets_of(sizes), int(sizes.max())
    )
    counts, orders = ngram_counts(graph, histories), histories.by_length()
    if len(orders) == 1:
        counts, orders = [*counts, 0], [*orders, orders[0][:0]]

    def lines_of(states: Int32s) -> list[Bytes]:
        order = int(histories.lengths[states[0]]) + 1
        line_room = order * (spelling.longest + 1) + 2 * _NUMBER_ROOM
        parts, cursor, path = [], np.array([0, -2], np.int64), np.empty(order, np.int32)
        while cursor[0] < len(states):
            out = np.empty(max(1 << 22, 4 * line_room), np.uint8)
            size = _format(graph, histories, spelling, states, cursor, path, line_room, out)
            parts.append(out[:size])
        return parts

    header = "".join(f"ngram {order}={count}\n" for order, count in enumerate(counts, 1))
    stream.write(f"\\data\\\n{header}".encode())
    written = 0
    with progress.task("writing the n-grams", len(histories.states)) as done:
        for order, states in enumerate(orders, 1):
            stream.write(f"\n\\{order}-grams:\n".encode())
            blocks = list(_blocks(graph, states))
            for block, parts in zip(blocks, in_order(lines_of, blocks), strict=True):
                stream.writelines(part.data for part in parts)
                done(written := written + len(block))
    stream.write(b"\n\\end\\\n")


def _blocks(graph: Graph, states: Int32s) -> Iterator[Int32s]:
    for begin in range(0, len(states), 16 * _NGRAMS_PER_BLOCK):
        own = states[begin : begin + 16 * _NGRAMS_PER_BLOCK]
        totals = np.cumsum(graph.offsets[own + 1] - graph.offsets[own])
        yield from np.split(own, np.flatnonzero(np.diff(totals // _NGRAMS_PER_BLOCK)) + 1)


@helper
def _put_log10(cost: float, out: Bytes, at: int) -> int:
    scaled = int(min(abs(max(-cost / _LN10, LOG10_ZERO)), 1e9) * _SCALE + 0.5)
    if cost > 0 and scaled:
        out[at] = _MINUS
        at += 1
    unit = _SCALE
    while unit * 10 <= scaled:
        unit *= 10
    while unit > _SCALE:
        out[at] = _ZERO + scaled // unit
        at, scaled, unit = at + 1, scaled % unit, unit // 10
    out[at], out[at + 1] = _ZERO + scaled // _SCALE, _POINT
    at, scaled = at + 2, scaled % _SCALE
    if not scaled:
        return at - 1
    while scaled:
        out[at] = _ZERO + scaled * 10 // _SCALE
        at, scaled = at + 1, scaled * 10 % _SCALE
    return at


@helper
def _put_line(
    spelling: _Spelling, path: Int32s, cost: float, backoff: float, out: Bytes, at: int
) -> int:
    at = _put_log10(cost, out, at)
    for i in range(len(path)):
        out[at] = _SPACE if i else _TAB
        at += 1
        for j in range(spelling.offsets[path[i]], spelling.offsets[path[i] + 1]):
            out[at] = spelling.text[j]
            at += 1
    if not math.isnan(backoff):
        out[at] = _TAB
        at = _put_log10(backoff, out, at + 1)
    out[at] = _LINE_FEED
    return at + 1


@helper
def _look_ahead(graph: Graph, spelling: _Spelling, arc: int) -> None:
    last, size = len(graph.arcs) - 1, len(spelling.offsets) - 1
    prefetch(spelling.offsets, min(graph.arcs[min(arc + 16, last)]["ilabel"], size))
    label = min(graph.arcs[min(arc + 8, last)]["ilabel"], size)
    prefetch(spelling.text, spelling.offsets[label])


@kernel
def _format(
    graph: Graph,
    histories: Histories,
    spelling: _Spelling,
    states: Int32s,
    cursor: Int64s,
    path: Int32s,
    line_room: int,
    out: Bytes,
) -> int:
    """Fill `out` with lines, and give their size. `cursor` holds the index in `states` and the
    state's next entry: -2 for `<s>`, -1 for `</s>`, and from 0 on its arcs."""
    at, is_top = 0, len(path) > histories.lengths[histories.states[len(histories.states) - 1]]
    while cursor[0] < len(states):
        state = ancestor = states[cursor[0]]
        for i in range(len(path) - 2, -1, -1):
            path[i], ancestor = histories.last_words[ancestor], histories.parents[ancestor]
        for entry in range(cursor[1], graph.offsets[state + 1] - graph.offsets[state]):
            if at + line_room > len(out):
                cursor[1] = entry
                return at
            if entry == -2:
                label, cost, target, listed = BOUNDARY, math.inf, graph.start, len(path) == 1
            elif entry == -1:
                label, cost, target = len(spelling.offsets) - 2, graph.finals[state], state
                listed = cost < math.inf
            else:
                _look_ahead(graph, spelling, graph.offsets[state] + entry)
                arc = graph.arcs[graph.offsets[state] + entry]
                label, cost, target = arc["ilabel"], arc["cost"], arc["target"]
                listed = label != FAILURE
            if listed:
                backoff = math.nan
                if not is_top and extends(histories, state, label, target):
                    backoff = graph.arcs[failure_arc(graph, target)]["cost"]
                path[len(path) - 1] = label
                at = _put_line(spelling, path, cost, backoff, out, at)
        cursor[0], cursor[1] = cursor[0] + 1, -2
    return at
