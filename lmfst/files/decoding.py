"""Bytes in any encoding and with any line ends, to UTF-8 with line feeds."""

import codecs
import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmfst.errors import LmfstError

MAX_LINE = 1 << 28
"""Bytes."""

_MARKS = {  # UTF-32 comes first, since its little-endian mark starts like UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


class Encoding(NamedTuple):
    """The encoding that the user named, if any, and the flag that would name one."""

    name: str | None = None
    flag: str | None = "--encoding"

    @property
    def advice(self) -> str:
        """What to do about a file that cannot be decoded."""
        return f"name its encoding, as in {self.flag} cp1252" if self.flag else "save it as UTF-8"


class Chunk(NamedTuple):
    """Whole lines of valid UTF-8 without NUL bytes, and the number of the first."""

    data: bytes
    line: int


def check_encoding(name: str) -> None:
    """Refuse a name that is not a text encoding's."""
    try:
        "".encode(name)
    except (LookupError, ValueError):
        hint = "examples: utf-8, utf-16, latin-1, cp1252, gb18030, shift-jis"
        raise LmfstError(f"there is no encoding called {name!r}", hint=hint) from None


def detect(head: bytes, named: str | None) -> tuple[str, int]:
    """A file's codec and the length of its byte-order mark. A mark overrides the named codec."""
    if named is not None:
        check_encoding(named)
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec, len(mark)
    codec = codecs.lookup(named or "utf-8").name
    if codec == "utf-16":
        return _utf16_reading(head)[1], 0
    if named is None and head.count(b"\0") > 1:
        # In UTF-16, most bytes that look like white space are half of such a character. In
        # 8-bit text with stray zero bytes, hardly any are.
        spaces, wide = _utf16_reading(head)
        if 3 * spaces > sum(map(head.count, b" \t\r\n")) and len(head) % 2 == 0:
            return wide, 0
    return codec, 0


def _utf16_reading(head: bytes) -> tuple[int, str]:
    """The most white space that either byte order finds in clean text, and that order's codec."""
    readings = [(0, "utf-16-le")]
    for codec in ("utf-16-le", "utf-16-be"):
        with contextlib.suppress(UnicodeDecodeError):
            text = codecs.getincrementaldecoder(codec)().decode(head)
            if not _CONTROLS.search(text):
                readings.append((sum(map(text.count, " \t\r\n")), codec))
    return max(readings)


def decoded_chunks(blocks: Iterator[bytes], encoding: Encoding, path: str) -> Iterator[Chunk]:
    """Cut a stream of bytes into chunks. An error names the line that it was met on."""
    line = 1
    unfinished: list[bytes] = []
    try:
        for text in _with_line_feeds(_as_utf8(blocks, encoding)):
            if (nul := text.find(b"\0")) >= 0:
                cause = "this is a binary file, not text: it holds a NUL byte"
                raise LmfstError(cause, line=1 + text.count(b"\n", 0, nul))
            if end := text.rfind(b"\n") + 1:
                data = b"".join([*unfinished, memoryview(text)[:end]])
                yield Chunk(data, line)
                line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
                unfinished = []
            unfinished.append(text[end:])
            if sum(map(len, unfinished)) > MAX_LINE:
                raise LmfstError(
                    f"the line is longer than the limit of {MAX_LINE >> 20} MiB", line=1
                )
    except LmfstError as error:  # Its line, if any, counts from the first unread one.
        at = None if error.line is None else line + error.line - 1
        raise LmfstError(error.cause, path, at, error.hint) from None
    if last := b"".join(unfinished).removesuffix(b"\x1a"):  # DOS tools end files with Ctrl-Z.
        yield Chunk(last + b"\n", line)


def _as_utf8(blocks: Iterator[bytes], encoding: Encoding) -> Iterator[bytes]:
    head = next(blocks)
    codec, mark_size = detect(head, encoding.name)
    decoder = codecs.getincrementaldecoder(codec)()
    for block in itertools.chain([head[mark_size:]], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
            yield block if codec == "utf-8" else text.encode()
        except UnicodeDecodeError as error:
            raise _undecodable(error, codec, encoding) from None
        except UnicodeError as error:
            raise LmfstError(f"this is not {codec.upper()} text: {error}", line=1) from None


def _undecodable(error: UnicodeDecodeError, codec: str, encoding: Encoding) -> LmfstError:
    line = len(re.split(r"\r\n?|\n", error.object[: error.start].decode(codec, "replace")))
    wide = codec.startswith(("utf-16", "utf-32"))
    if not wide and len(_CONTROLS.findall(error.object[:4096].decode("latin-1"))) > 2:
        return LmfstError("this is a binary file, not text", line=line)
    if "end of data" in error.reason or "truncated" in error.reason:
        return LmfstError(f"the file is cut off inside a {codec.upper()} character", line=line)
    cause = f"this is not {codec.upper()} text: it holds the byte 0x{error.object[error.start]:02x}"
    return LmfstError(cause, line=line, hint=encoding.advice)


def _with_line_feeds(texts: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for text in filter(None, texts):
        if after_return:
            text = text.removeprefix(b"\n")
        after_return = text.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text
