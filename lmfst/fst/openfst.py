"""OpenFst's binary files, `vector` and `const`, read and written in bulk.

A file is a header, optional symbol tables and a body, all little-endian. A `vector` body gives
each state as its final weight, a 64-bit arc count and its arcs. A `const` body is an array of
states and an array of arcs, which can be used straight from a mapped file.
"""

import io
import struct
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from lmfst.errors import LmfstError, quoted
from lmfst.files import Encoding
from lmfst.fst.graph import ARC, EPSILON, Graph
from lmfst.fst.properties import Properties, properties_of, validated
from lmfst.fst.symbols import Labels
from lmfst.runtime import progress
from lmfst.runtime.arrays import Int32s, Int64s
from lmfst.runtime.kernel import kernel
from lmfst.runtime.threads import in_order

_FST_MAGIC, _TABLE_MAGIC = 2125659606, 2125658996
MAGIC = struct.pack("<i", _FST_MAGIC)
_HAS_INPUT_TABLE, _HAS_OUTPUT_TABLE, _IS_ALIGNED = 1, 2, 4
_EXPANDED, _MUTABLE, _INPUT_SORTED = 1, 2, 0x10000000
_VERSION, _ALIGNED_CONST_VERSION = 2, 1
_ALIGNMENT = 16
_COUNTS = "<iiQqqq"  # version, flags, properties, start, states, arcs
_CONST_STATE = np.dtype(
    [("final", "<f4"), *((name, "<u4") for name in ("offset", "arcs", "ieps", "oeps"))]
)


class FstFile(NamedTuple):
    """A validated graph, and what its file said about it."""

    graph: Graph
    properties: Properties
    layout: str
    arc_type: str
    input_labels: Labels | None
    output_labels: Labels | None


class Header(NamedTuple):
    """What comes before a file's body."""

    layout: str
    arc_type: str
    start: int
    states: int
    arcs: int
    aligned: bool
    input_labels: Labels | None
    output_labels: Labels | None
    size: int
    """In bytes, with the symbol tables."""


def read_header(data: memoryview, path: str, encoding: Encoding) -> Header:
    cursor = _Cursor(data, path)
    if cursor.take("<i") != (_FST_MAGIC,):
        raise LmfstError("this is not an OpenFst file", path)
    layout, arc_type = (cursor.string().decode(errors="replace") for _ in range(2))
    version, flags, _, start, states, arcs = cursor.take(_COUNTS)
    inputs = cursor.table(encoding) if flags & _HAS_INPUT_TABLE else None
    outputs = cursor.table(encoding) if flags & _HAS_OUTPUT_TABLE else None
    aligned = bool(flags & _IS_ALIGNED) or version == _ALIGNED_CONST_VERSION
    return Header(layout, arc_type, start, states, arcs, aligned, inputs, outputs, cursor.position)


def read_fst(data: memoryview, path: str, encoding: Encoding) -> FstFile:
    """Read `standard` or `log` arcs. The arcs of an aligned `const` file stay in `data`."""
    layout, arc_type, start, states, arcs, aligned, inputs, outputs, size = read_header(
        data, path, encoding
    )
    if layout not in ("vector", "const") or arc_type not in ("standard", "log"):
        cause = f"cannot read an FST of type {quoted(layout)} with {quoted(arc_type)} arcs"
        raise LmfstError(cause, path, hint="lmfst reads vector and const, standard and log")
    cursor = _Cursor(data, path)
    cursor.bytes(size)
    if layout == "vector":
        graph = _read_vector(cursor, start, states)
    else:
        graph = _read_const(cursor, start, states, arcs, aligned)
    return FstFile(graph, validated(graph, path), layout, arc_type, inputs, outputs)


def write_vector(
    graph: Graph,
    stream: IO[bytes],
    input_labels: Labels | None = None,
    output_labels: Labels | None = None,
    rewrite: Callable[[Graph], Graph] | None = None,
) -> None:
    """Write a `vector` file with `standard` arcs.

    `rewrite` rewrites each of `graph.slices()` on its way out and leaves its arcs sorted, so
    that a large graph is relabelled without a second copy.
    """
    flags = _HAS_INPUT_TABLE * bool(input_labels) | _HAS_OUTPUT_TABLE * bool(output_labels)
    is_sorted = rewrite is not None or not properties_of(graph).unsorted
    stream.write(_header("vector", _VERSION, flags, _MUTABLE | _INPUT_SORTED * is_sorted, graph))
    packed = _packed_table(input_labels)
    stream.write(packed)
    stream.write(packed if output_labels is input_labels else _packed_table(output_labels))

    def pack(part: Graph) -> Int32s:
        part = rewrite(part) if rewrite else part
        body = np.empty(3 * part.num_states + 4 * part.num_arcs, np.int32)
        _pack_states(part.offsets, part.arcs.view(np.int32), part.finals.view(np.int32), body)
        return body

    written = 0
    with progress.task("writing the graph", 3 * graph.num_states + 4 * graph.num_arcs) as done:
        for body in in_order(pack, list(graph.slices())):
            stream.write(body.data)
            done(written := written + len(body))


def vector_bytes(
    graph: Graph, input_labels: Labels | None = None, output_labels: Labels | None = None
) -> bytes:
    """What `write_vector` writes."""
    write_vector(graph, stream := io.BytesIO(), input_labels, output_labels)
    return stream.getvalue()


def write_const(graph: Graph, stream: IO[bytes]) -> None:
    """Write an aligned `const` file with `standard` arcs and no symbol tables."""
    if graph.num_arcs >= 2**32:
        raise LmfstError(f"a const FST cannot hold {graph.num_arcs:,} arcs; use cut-offs")
    known = _INPUT_SORTED * (not properties_of(graph).unsorted)
    header = _header("const", _ALIGNED_CONST_VERSION, _IS_ALIGNED, known, graph)
    stream.write(header + bytes(-len(header) % _ALIGNMENT))
    first = 0
    for part in graph.slices():
        states = np.zeros(part.num_states, _CONST_STATE)
        states["final"], states["offset"] = part.finals, first + part.offsets[:-1]
        states["arcs"], first = np.diff(part.offsets), first + part.num_arcs
        for count, side in (("ieps", "ilabel"), ("oeps", "olabel")):
            silent = np.flatnonzero(part.arcs[side] == EPSILON)
            owners = np.searchsorted(part.offsets, silent, "right") - 1
            states[count] = np.bincount(owners, minlength=part.num_states)
        stream.write(states.view(np.uint8).data)
    stream.write(bytes(-graph.num_states * _CONST_STATE.itemsize % _ALIGNMENT))
    stream.writelines(part.arcs.view(np.uint8).data for part in graph.slices())
    stream.write(bytes(-graph.arcs.nbytes % _ALIGNMENT))


class _Cursor:
    """Reads fields one after another, and never past the end."""

    def __init__(self, data: memoryview, path: str) -> None:
        self.data = data
        self.path = path
        self.position = 0
        self._last_table: tuple[memoryview, Labels] | None = None

    def cut_off(self) -> LmfstError:
        return LmfstError(
            f"the FST is cut off or damaged: it ends at byte {len(self.data)}", self.path
        )

    def bytes(self, size: int) -> memoryview:
        if not 0 <= size <= len(self.data) - self.position:
            raise self.cut_off()
        self.position += size
        return self.data[self.position - size : self.position]

    def take(self, fields: str) -> tuple[Any, ...]:
        return struct.unpack(fields, self.bytes(struct.calcsize(fields)))

    def string(self) -> bytearray:
        return bytearray(self.bytes(*self.take("<i")))

    def array(self, dtype: np.dtype[Any], size: int) -> Any:
        return np.require(np.frombuffer(self.bytes(size * dtype.itemsize), dtype), requirements="A")

    def table(self, encoding: Encoding) -> Labels:
        if self.take("<i") != (_TABLE_MAGIC,):
            raise LmfstError("the FST's symbol table is damaged", self.path)
        self.string()
        begin = self.position
        if self._last_table:  # An acceptor has one table twice.
            raw, table = self._last_table
            if self.data[begin : begin + len(raw)].tobytes() == raw.tobytes():
                self.position += len(raw)
                return table
        _, size = self.take("<qq")
        codec = encoding.name or "utf-8"
        try:
            table = dict(self._symbols(size, codec))
        except struct.error:
            raise self.cut_off() from None
        except UnicodeDecodeError:
            cause = f"the FST's symbol table is not {codec.upper()} text"
            raise LmfstError(cause, self.path, hint=encoding.advice) from None
        self._last_table = self.data[begin : self.position], table
        return table

    def _symbols(self, size: int, codec: str) -> Iterator[tuple[str, int]]:
        data, at = self.data, self.position
        length_at, label_at = struct.Struct("<I").unpack_from, struct.Struct("<q").unpack_from
        for _ in range(size):
            end = at + 4 + length_at(data, at)[0]
            (label,) = label_at(data, end)
            yield str(data[at + 4 : end], codec), label
            at = end + 8
        self.position = at


def _read_const(cursor: _Cursor, start: int, states: int, arcs: int, aligned: bool) -> Graph:
    cursor.bytes(-cursor.position % _ALIGNMENT * aligned)
    table = cursor.array(_CONST_STATE, states)
    cursor.bytes(-cursor.position % _ALIGNMENT * aligned)
    offsets = np.empty(states + 1, np.int64)
    offsets[:-1], offsets[-1] = table["offset"], arcs
    return Graph(start, offsets, cursor.array(ARC, arcs), table["final"].copy())


def _read_vector(cursor: _Cursor, start: int, states: int) -> Graph:
    body = cursor.array(np.dtype("<i4"), (len(cursor.data) - cursor.position) // 4)
    counted = states >= 0  # OpenFst leaves the count out when it writes a lazy FST to a pipe.
    room = states if counted else len(body) // 3
    if 3 * room > len(body):
        raise cursor.cut_off()
    offsets, finals = np.zeros(room + 1, np.int64), np.empty(room, np.int32)
    arcs = np.empty(len(body) // 4, ARC)
    found = _unpack_states(body, offsets, arcs.view(np.int32), finals)
    if found < 0 or (counted and found < states):
        raise cursor.cut_off()
    offsets = offsets[: found + 1]
    return Graph(start, offsets, arcs[: offsets[-1]], finals[:found].view(np.float32))


def vector_header(graph: Graph, arc_type: str) -> bytes:
    """The header of a `vector` file without symbol tables, for a body that the caller lays out."""
    return _header("vector", _VERSION, 0, _MUTABLE, graph, arc_type)


def _header(
    layout: str, version: int, flags: int, known: int, graph: Graph, arc_type: str = "standard"
) -> bytes:
    names = b"".join(_packed_string(name) for name in (layout, arc_type))
    counts = (version, flags, _EXPANDED | known, graph.start, graph.num_states, graph.num_arcs)
    return MAGIC + names + struct.pack(_COUNTS, *counts)


def _packed_string(text: str) -> bytes:
    data = text.encode()
    return len(data).to_bytes(4, "little") + data


def _packed_table(table: Labels | None) -> bytes:
    if not table:
        return b""
    head = struct.pack("<i", _TABLE_MAGIC) + _packed_string("words")
    head += struct.pack("<qq", max(table.values()) + 1, len(table))
    text = np.frombuffer("\0".join([*table, ""]).encode(), np.uint8)
    sizes = np.diff(np.flatnonzero(text == 0), prepend=-1) - 1
    if len(sizes) != len(table):
        raise LmfstError("a name in the word table holds a NUL character")
    entries = np.empty(len(table), [("size", "<i4"), ("label", "<i8")])
    entries["size"], entries["label"] = sizes, np.fromiter(table.values(), np.int64, len(table))
    runs = np.column_stack([np.full_like(sizes, 4), sizes, np.full_like(sizes, 8)])
    is_name = np.tile([False, True, False], len(table)).repeat(runs.ravel())
    body = np.empty(len(is_name), np.uint8)
    body[is_name], body[~is_name] = text[text != 0], entries.view(np.uint8)
    return head + body.tobytes()


@kernel
def _pack_states(offsets: Int64s, arcs: Int32s, finals: Int32s, body: Int32s) -> None:
    """Lay out a `vector` body. Arcs and final weights come as raw 32-bit words."""
    for state in range(len(finals)):
        shift = 3 * state + 3
        head = 4 * offsets[state] + shift - 3
        size = offsets[state + 1] - offsets[state]
        body[head], body[head + 1], body[head + 2] = finals[state], size, size >> 32
        for arc in range(offsets[state], offsets[state + 1]):
            for i in range(4):
                body[4 * arc + i + shift] = arcs[4 * arc + i]


@kernel
def _unpack_states(body: Int32s, offsets: Int64s, arcs: Int32s, finals: Int32s) -> int:
    """The reverse. Gives the number of states, or -1 if the body ends inside one."""
    state = position = 0
    while state < len(finals) and position < len(body):
        if position + 3 > len(body):
            return -1
        finals[state], size = body[position], body[position + 1]
        if size < 0 or body[position + 2] != 0 or position + 3 + 4 * size > len(body):
            return -1
        position += 3
        for i in range(4 * size):
            arcs[4 * offsets[state] + i] = body[position + i]
        position += 4 * size
        offsets[state + 1] = offsets[state] + size
        state += 1
    return state
