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
from lmfst.fst.graph import NO_STATE, Graph
from lmfst.fst.openfst import FstFile, read_fst, write_const
from lmfst.fst.symbols import EPSILON_NAME, SymbolTable
from lmfst.grammar.cfg import Alternative, Cfg, Ref
from lmfst.grammar.table import RuleTable
from lmfst.models.acceptor import Acceptor
from lmfst.models.cascade import Cascade, Transducer, compiled
from lmfst.models.deterministic import OneParse, as_configured
from lmfst.models.mixture import Mixture

FORMAT_VERSION = 1

_MANIFEST = "manifest.json"
_ALIGNMENT = 64
_LOCAL_HEADER_SIZE, _ZIP64_FIELD_SIZE = 30, 20
_PADDING_FIELD = 0xD935  # The id of the extra field that Android's tools pad with.


def write_model(model: Acceptor, stream: IO[bytes]) -> None:
    """The same model always gives the same bytes."""
    contents: dict[str, bytes | Graph] = {}
    manifest = {
        "format": "lmfst",
        "format_version": FORMAT_VERSION,
        **_described(model, "", contents),
    }
    contents = {_MANIFEST: f"{json.dumps(manifest, indent=2)}\n".encode(), **contents}
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in contents.items():
            entry = _entry(name)
            if isinstance(content, bytes):
                archive.writestr(entry, content)
                continue
            header_size = _LOCAL_HEADER_SIZE + len(name) + _ZIP64_FIELD_SIZE + 6
            padding = -(stream.tell() + header_size) % _ALIGNMENT
            entry.extra = struct.pack("<3H", _PADDING_FIELD, 2 + padding, _ALIGNMENT) + bytes(
                padding
            )
            with archive.open(entry, "w", force_zip64=True) as member:
                write_const(content, member)


def read_model(data: memoryview, path: str) -> Acceptor:
    """Check every member's checksum and every graph's structure, and give the model."""
    archive = _Archive(data, path)
    try:
        return _restored(archive, archive.manifest(), "")
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise archive.damaged(f"its description is not valid ({error!r})") from None


def _described(model: Acceptor, folder: str, contents: dict[str, bytes | Graph]) -> dict[str, Any]:
    """The model's part of the manifest. Adds its members to `contents`."""
    facts: dict[str, Any] = {"family": model.family, "settings": model.settings}
    if isinstance(model, Mixture):
        members = [
            _described(m.model, f"{folder}{i}/", contents) for i, m in enumerate(model.members)
        ]
        return {"shape": "mixture", **facts, "weights": model.weights.tolist(), "members": members}
    if rules := model.own_grammar():
        contents[f"{folder}words"] = model.words.spelling
        contents[f"{folder}rules.json"] = json.dumps(rules).encode()
        return {"shape": "grammar", **facts}
    cascade = model.cascade if isinstance(model, OneParse) else compiled(model)
    contents |= {f"{folder}words": model.words.spelling, f"{folder}G.fst": cascade.grammar}
    facts = {"shape": "cascade", **facts, "has_transducer": cascade.transducer is not None}
    if transducer := cascade.transducer:
        contents |= {
            f"{folder}units": transducer.units.spelling,
            f"{folder}T.fst": transducer.graph,
        }
        if transducer.rules:  # JSON makes a list of a Ref, which tells it from a word.
            contents[f"{folder}rules.json"] = json.dumps(transducer.rules.grammar).encode()
            facts["has_rules"] = True
    return facts


def _restored(archive: "_Archive", facts: dict[str, Any], folder: str) -> Acceptor:
    family, settings, shape = facts["family"], facts["settings"], facts["shape"]
    if not (isinstance(family, str) and isinstance(settings, dict)):
        raise TypeError("family or settings")
    if shape == "mixture":
        members = [_restored(archive, m, f"{folder}{i}/") for i, m in enumerate(facts["members"])]
        return Mixture(members, facts["weights"], settings)
    if shape == "grammar":
        from lmfst.grammar.pcfg import restored_pcfg
        from lmfst.models.pcfg import GrammarModel

        rules, words = archive.rules(folder), archive.table(f"{folder}words")
        return GrammarModel(restored_pcfg(rules, set(words.words), archive.path), settings, words)
    if shape != "cascade":
        raise archive.damaged(f"this lmfst does not know the shape {shape!r}; upgrade it")
    words = units = archive.table(f"{folder}words")
    transducer = None
    if facts["has_transducer"]:
        units = archive.table(f"{folder}units")
        mapping, table = archive.graph(f"{folder}T.fst", words, units), None
        if mapping.properties.failures:
            raise archive.damaged("T.fst has failure arcs")
        if facts.get("has_rules"):
            table = _rule_table(archive.rules(folder), words, units)
        transducer = Transducer(mapping.graph, units, table)
    grammar = archive.graph(f"{folder}G.fst", units, units)
    return as_configured(
        Cascade(words, family, settings, grammar.graph, transducer, grammar.properties)
    )


def _rule_table(grammar: Cfg, words: SymbolTable, units: SymbolTable) -> RuleTable:
    choices = [choice for rule in grammar.values() for choice in rule]
    whole = all(grammar.values()) and all(
        c.symbols and EPSILON_NAME not in c.symbols for c in choices
    )
    if not (whole and len((table := RuleTable(grammar, words)).units) == len(units)):
        raise ValueError("the rules do not fit the units")
    if not ((table.weights > 0) & (table.weights <= 1)).all():
        raise ValueError("a rule's weight is not a probability")
    return table


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)  # Its date is a constant.
    entry.create_system, entry.external_attr = 3, 0o100644 << 16
    return entry


class _Archive:
    def __init__(self, data: memoryview, path: str) -> None:
        self._data = data
        self.path = path
        stream = data.obj if isinstance(data.obj, mmap.mmap) else io.BytesIO(data)
        try:
            entries = zipfile.ZipFile(cast(IO[bytes], stream)).infolist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError, OSError):
            cause = f"the model is cut off or damaged: it ends at byte {len(data)} with no index"
            raise LmfstError(cause, path, hint="copy or train it again") from None
        self._entries = {entry.filename: entry for entry in entries}

    def damaged(self, fault: str) -> LmfstError:
        return LmfstError(f"the model is damaged: {fault}", self.path)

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
            raise LmfstError("this zip archive is not an lmfst model", self.path)
        if isinstance(version := manifest.get("format_version"), int) and version > FORMAT_VERSION:
            hint = f"this lmfst reads versions up to {FORMAT_VERSION}; upgrade it"
            raise LmfstError(f"the model has format version {version}", self.path, hint=hint)
        if not isinstance(version, int):
            raise self.damaged(f"{_MANIFEST} has no valid format_version")
        return manifest

    def rules(self, folder: str) -> Cfg:
        return {
            name: [
                Alternative(
                    tuple(s if isinstance(s, str) else Ref(*s) for s in symbols), float(weight)
                )
                for symbols, weight in rule
            ]
            for name, rule in json.loads(bytes(self.member(f"{folder}rules.json"))).items()
        }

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
        stored = read_fst(self.member(name), self.path, Encoding())
        found = stored.properties
        if found.largest_ilabel >= len(inputs) or found.largest_olabel >= len(outputs):
            raise self.damaged(f"{name} has a label that its table lacks")
        if found.unsorted or stored.graph.start == NO_STATE:
            raise self.damaged(f"{name} is not sorted or has no start state")
        return stored
