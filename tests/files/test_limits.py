import io
import lzma
import tarfile

import pytest

import lmfst
from lmfst import LmfstError
from lmfst.files import decoding, reading


def test_a_line_past_the_limit_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE", 1 << 20)
    (tmp_path / "t").write_text("a\nb\n" + "c " * (1 << 20))
    with pytest.raises(LmfstError, match="t:3: the line is longer than the limit of 1 MiB"):
        lmfst.train_ngram(tmp_path / "t")


def test_a_file_that_unpacks_without_end_is_refused(tmp_path, monkeypatch, trigram):
    monkeypatch.setattr(reading, "ALWAYS_UNPACKED", 1 << 20)
    data = b"a\n" * (1 << 22)
    (tmp_path / "t").write_bytes(lzma.compress(data))
    with tarfile.open(tmp_path / "l", "w:xz") as archive:
        (member := tarfile.TarInfo("u.slf")).size = len(data)
        archive.addfile(member, io.BytesIO(data))
    for read in (
        lambda: lmfst.train_ngram(tmp_path / "t"),
        lambda: lmfst.rescore(trigram, tmp_path / "l"),
    ):
        with pytest.raises(LmfstError, match="unpacks to more than 500 times its size"):
            read()
