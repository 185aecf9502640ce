"""Writing outputs so that a failure leaves what was there before."""

import bz2
import gzip
import lzma
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from lmfst.errors import LmfstError
from lmfst.files.reading import PathLike

# No name or time goes into a gzip header, so that the same model gives the same bytes.
_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda raw: gzip.GzipFile("", "wb", 4, raw, mtime=0),
    ".bz2": lambda raw: bz2.BZ2File(raw, "wb"),
    ".xz": lambda raw: lzma.LZMAFile(raw, "wb", preset=1),  # noqa: SIM115
}


class Outputs:
    """Files that appear together when the `with` block ends, or not at all if it fails."""

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}
        self._new_folders: list[Path] = []

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                for target, draft in self._drafts.items():
                    with _reported(target):
                        draft.replace(target)
        finally:
            for draft in self._drafts.values():
                draft.unlink(missing_ok=True)
            for folder in reversed(self._new_folders if failure else []):
                with suppress(OSError):
                    folder.rmdir()

    def folder(self, path: PathLike) -> Path:
        """A folder for outputs. It is made if need be, with those above it."""
        with _reported(path):
            for folder in [*reversed(Path(path).parents), Path(path)]:
                if not folder.is_dir():
                    folder.mkdir()
                    self._new_folders.append(folder)
        return Path(path)

    @contextmanager
    def open(self, path: PathLike) -> Iterator[IO[bytes]]:
        """A stream for one file, compressed if its name ends in .gz, .bz2 or .xz."""
        check_writable(path)
        with _reported(path), self._create(Path(path)) as raw:
            if compressor := _COMPRESSORS.get(Path(path).suffix.lower()):
                with compressor(raw) as stream:
                    yield stream
            else:
                yield raw

    def _create(self, path: Path) -> IO[bytes]:
        if (descriptor := _descriptor(path)) is not None:
            return os.fdopen(os.dup(descriptor), "wb")
        if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
            return path.open("wb")
        target = path.resolve()
        if target in self._drafts:
            raise LmfstError("two outputs have this one name", os.fspath(path))
        draft = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.part")
        self._drafts[target] = draft
        stream = draft.open("xb")
        if target.exists():
            shutil.copymode(target, draft)
        return stream


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before any long work is done for it."""
    with _reported(path):
        target = Path(path)
        if target.is_dir():
            cause = "it is a folder"
        elif _descriptor(target) is not None or (target.exists() and not target.is_file()):
            return
        elif not target.resolve().parent.is_dir():
            cause = f"there is no folder {target.parent}"
        elif not os.access(target.resolve().parent, os.W_OK):
            cause = f"the folder {target.parent} is read-only"
        else:
            return
    raise LmfstError(f"cannot write: {cause}", os.fspath(path))


def content_suffix(path: PathLike) -> str:
    """The suffix under any compression suffix, in lower case: `.arpa` for `lm.arpa.gz`."""
    name = Path(os.fspath(path).lower())
    return Path(name.stem).suffix if name.suffix in _COMPRESSORS else name.suffix


def _descriptor(path: Path) -> int | None:
    """That of an open stream's name. It may lead to a file that the shell is adding to."""
    found = re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", name := path.as_posix())
    return int(found[1]) if found else {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LmfstError(f"cannot write: {error.strerror or error}", os.fspath(path)) from error
