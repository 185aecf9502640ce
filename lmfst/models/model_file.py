"""The `.lmfst` file: an uncompressed zip whose graphs are used straight from the mapped file.

docs/formats.md describes it. Every version that was ever released must still open.
"""

import io
import json
import mmap
import struct
import zipfile
import zlib
from typing import IO, Any, cast

from lmfst.errors import LmfstError
from lmfst.files import Encoding
from lmfst.fst.graph import NO_STATE
from lmfst.fst.openfst import FstFile, read_fst, write_const
from lmfst.fst.symbols import SymbolTable
from lmfst.models.cascade import Cascade, Transducer

FORMAT_VERSION = 1

_MANIFEST = "manifest.json"
_ALIGNMENT = 64
_LOCAL_HEADER_SIZE, _ZIP64_FIELD_SIZE = 30, 20
_PADDING_FIELD = 0xD935  # The id of the extra field that Android's tools pad with.


def write_model(model: Cascade, stream: IO[bytes]) -> None:
    """The same model always gives the same bytes."""
    manifest = {
        "format": "lmfst",
        "format_version": FORMAT_VERSION,
        "shape": "cascade",
        "family": model.family,
        "settings": model.settings,
        "has_transducer": model.transducer is not None,
    }
    texts = {_MANIFEST: f"{json.dumps(manifest, indent=2)}\n".encode()}
    texts["words"] = model.words.spelling
    graphs = {"G.fst": model.grammar}
    if model.transducer:
        texts["units"] = model.transducer.units.spelling
        graphs["T.fst"] = model.transducer.graph
    with zipfile.ZipFile(stream, "w") as archive:
        for name, text in texts.items():
            archive.writestr(_entry(name), text)
        for name, graph in graphs.items():
            entry = _entry(name)
            header_size = _LOCAL_HEADER_SIZE + len(name) + _ZIP64_FIELD_SIZE + 6
            padding = -(stream.tell() + header_size) % _ALIGNMENT
            entry.extra = struct.pack("<3H", _PADDING_FIELD, 2 + padding, _ALIGNMENT) + bytes(
                padding
            )
            with archive.open(entry, "w", force_zip64=True) as member:
                write_const(graph, member)


def read_model(data: memoryview, path: str) -> Cascade:
    """Check every member's checksum and every graph's structure, and give the model."""
    archive = _Archive(data, path)
    manifest = archive.manifest()
    words = units = archive.table("words")
    transducer = None
    if manifest.get("has_transducer"):
        units = archive.table("units")
        mapping = archive.graph("T.fst", words, units)
        if mapping.properties.failures:
            raise archive.damaged("T.fst has failure arcs")
        transducer = Transducer(mapping.graph, units)
    grammar = archive.graph("G.fst", units, units)
    family, settings = manifest["family"], manifest["settings"]
    return Cascade(words, family, settings, grammar.graph, transducer, grammar.properties)


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)  # Its date is a constant.
    entry.create_system, entry.external_attr = 3, 0o100644 << 16
    return entry


class _Archive:
    def __init__(self, data: memoryview, path: str) -> None:
        self._data = data
        self._path = path
        stream = data.obj if isinstance(data.obj, mmap.mmap) else io.BytesIO(data)
        try:
            entries = zipfile.ZipFile(cast(IO[bytes], stream)).infolist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError, OSError):
            cause = f"the model is cut off or damaged: it ends at byte {len(data)} with no index"
            raise LmfstError(cause, path, hint="copy or train it again") from None
        self._entries = {entry.filename: entry for entry in entries}

    def damaged(self, fault: str) -> LmfstError:
        return LmfstError(f"the model is damaged: {fault}", self._path)

    def member(self, name: str) -> memoryview:
        if (entry := self._entries.get(name)) is None:
            raise self.damaged(f"it has no {name}")
        if entry.compress_type != zipfile.ZIP_STORED:
            raise self.damaged(f"{name} is compressed; the zip must store its members (zip -0)")
        begin = entry.header_offset + _LOCAL_HEADER_SIZE
        if not _LOCAL_HEADER_SIZE <= begin <= len(self._data):
            raise self.damaged(f"{name} lies outside the file")
        begin += sum(struct.unpack_from("<HH", self._data, begin - 4))
        content = self._data[begin : begin + entry.file_size]
        if zlib.crc32(content) != entry.CRC:
            raise self.damaged(f"the checksum of {name} is wrong")
        return content

    def manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(bytes(self.member(_MANIFEST)))
        except (ValueError, RecursionError):
            raise self.damaged(f"{_MANIFEST} is not JSON") from None
        if not isinstance(manifest, dict) or manifest.get("format") != "lmfst":
            raise LmfstError("this zip archive is not an lmfst model", self._path)
        if isinstance(version := manifest.get("format_version"), int) and version > FORMAT_VERSION:
            hint = f"this lmfst reads versions up to {FORMAT_VERSION}; upgrade it"
            raise LmfstError(f"the model has format version {version}", self._path, hint=hint)
        for key, kind in (("format_version", int), ("family", str), ("settings", dict)):
            if not isinstance(manifest.get(key), kind):
                raise self.damaged(f"{_MANIFEST} has no valid {key}")
        if manifest.get("shape") != "cascade":
            raise LmfstError("this lmfst does not know the model's shape; upgrade it", self._path)
        return manifest

    def table(self, name: str) -> SymbolTable:
        table = SymbolTable(bytes(self.member(name)))
        try:
            ends_well = table.spelling.decode()[-1:] in ("", "\n")
        except UnicodeDecodeError:
            raise self.damaged(f"{name} is not UTF-8") from None
        if not (ends_well and table.is_sound()):
            raise self.damaged(f"{name} does not have one distinct word on each line")
        return table

    def graph(self, name: str, inputs: SymbolTable, outputs: SymbolTable) -> FstFile:
        stored = read_fst(self.member(name), self._path, Encoding())
        found = stored.properties
        if found.largest_ilabel >= len(inputs) or found.largest_olabel >= len(outputs):
            raise self.damaged(f"{name} has a label that its table lacks")
        if found.unsorted or stored.graph.start == NO_STATE:
            raise self.damaged(f"{name} is not sorted or has no start state")
        return stored
