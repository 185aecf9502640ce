"""Opening an input: a file or standard input, compressed or not."""

import bz2
import gzip
import io
import lzma
import mmap
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

from lmfst.errors import LmfstError, quoted
from lmfst.files.decoding import Chunk, Encoding, decoded_chunks
from lmfst.runtime import progress

PathLike: TypeAlias = str | os.PathLike[str]

MAX_EXPANSION, ALWAYS_UNPACKED = 500, 1 << 28
"""A file may unpack to so many times its size, or to so many bytes. Text takes about 4 times."""

_HEAD_SIZE = 1 << 16
_BLOCK_SIZE = 1 << 18  # Small enough for every pass over a block to find it in the cache.
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2,
    rb"\xfd7zXZ\x00": lzma,
}


class Input:
    """An open input, to be read once: by `chunks`, `lines`, `text`, `whole` or `members`.

    `name` is for messages, and `head` is the start of the content, decompressed.
    """

    def __init__(self, name: str, raw: IO[bytes], size: int | None) -> None:
        self.name = name
        self._raw = raw
        self._size = size
        self._stream: Any = None
        self._packed, self._unpacked = _Rejoined(b"", raw.read), 0
        self.head = self._read(_HEAD_SIZE)
        for magic, module in _COMPRESSIONS.items():
            if re.match(magic, self.head):
                self._packed = _Rejoined(self.head, raw.read)
                self._stream = module.open(io.BufferedReader(self._packed))
                self.head = self._read(_HEAD_SIZE)
                break

    @classmethod
    def of_bytes(cls, name: str, data: bytes) -> "Input":
        return cls(name, io.BytesIO(data), None)

    def chunks(self, encoding: Encoding) -> Iterator[Chunk]:
        """The content as UTF-8, in pieces of whole lines that each end in a line feed."""
        return decoded_chunks(self._blocks(), encoding, self.name)

    def lines(self, encoding: Encoding) -> Iterator[tuple[int, list[str]]]:
        """The number and the fields of each line that is not blank. For tables, not corpora."""
        for chunk in self.chunks(encoding):
            for number, line in enumerate(chunk.data.split(b"\n"), chunk.line):
                if fields := line.split():
                    yield number, [field.decode() for field in fields]

    def text(self, encoding: Encoding) -> bytes:
        """All the `chunks` as one."""
        return b"".join(chunk.data for chunk in self.chunks(encoding))

    def whole(self) -> memoryview:
        """All the bytes, mapped into memory where the file allows it."""
        if self._stream is None and self._size:
            try:
                return memoryview(mmap.mmap(self._raw.fileno(), 0, access=mmap.ACCESS_READ))
            except OSError:
                pass  # Some file systems cannot map.
        return memoryview(b"".join(self._blocks()))

    def members(self) -> Iterator[tuple[str, bytes]]:
        """The name and content of each file in a tar archive."""
        import tarfile

        stream = io.BufferedReader(_Rejoined(self.head, self._read))
        try:
            with tarfile.open(fileobj=stream, mode="r|", bufsize=_BLOCK_SIZE) as archive:
                for member in archive:
                    if member.issparse():
                        raise LmfstError(f"{quoted(member.name)} is a sparse file", self.name)
                    if member.isreg() and (content := archive.extractfile(member)):
                        yield member.name, content.read()
        except (tarfile.TarError, EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise LmfstError(f"the archive is cut off or damaged: {error}", self.name) from None

    def _blocks(self) -> Iterator[bytes]:
        with progress.task(f"reading {self.name}", self._size) as done:
            yield self.head
            while block := self._read(_BLOCK_SIZE):
                done(self._raw.tell() if self._size else 0)
                yield block

    def _read(self, size: int) -> bytes:
        try:
            data = bytes((self._stream or self._raw).read(size))
        except EOFError:
            raise LmfstError("the compressed file is cut off", self.name, 1) from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            cause = "the compressed file is damaged" if self._stream else "cannot read"
            raise LmfstError(f"{cause}: {error}", self.name, 1) from None
        self._unpacked += len(data)
        if self._stream and self._unpacked > max(
            MAX_EXPANSION * self._packed.size, ALWAYS_UNPACKED
        ):
            cause = (
                f"the file unpacks to more than {MAX_EXPANSION} times its size, which is the limit"
            )
            raise LmfstError(cause, self.name, hint="if that is right, unpack it first")
        return data


class _Rejoined(io.RawIOBase):
    """A stream with the bytes that were already taken from it put back in front."""

    def __init__(self, taken: bytes, rest: Callable[[int], bytes]) -> None:
        self._taken = io.BytesIO(taken)
        self._rest = rest
        self.size = 0
        """The bytes so far."""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._taken.read(len(buffer)) or self._rest(len(buffer))
        self.size += len(data)
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_input(path: PathLike) -> Iterator[Input]:
    """Open a file, or standard input for `-`. Compression is known by content, not by suffix."""
    name = os.fspath(path)
    if name == "-":
        if sys.stdin is None:
            raise LmfstError("standard input is closed")
        yield Input("standard input", sys.stdin.buffer, None)
        return
    with ExitStack() as stack:
        try:
            raw = stack.enter_context(Path(name).open("rb"))
        except OSError as error:
            raise LmfstError(f"cannot read: {error.strerror}", name) from None
        status = os.fstat(raw.fileno())
        yield Input(name, raw, status.st_size if stat.S_ISREG(status.st_mode) else None)
