import gzip

import pytest

from lmfst.errors import LmfstError
from lmfst.files import Outputs


def write(*pairs):
    with Outputs() as outputs:
        for path, data in pairs:
            with outputs.open(path) as stream:
                stream.write(data() if callable(data) else data)


def interrupt():
    raise KeyboardInterrupt


def fill_disk():
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize(
    ("fault", "error"), [(interrupt, KeyboardInterrupt), (fill_disk, LmfstError)]
)
def test_a_failure_leaves_every_old_file_and_no_new_one(tmp_path, fault, error):
    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(error):
        write((tmp_path / "a", b"new"), (tmp_path / "b", fault))
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {"a": b"old"}


def test_a_link_is_written_through_and_keeps_its_mode(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write((tmp_path / "link", b"new"))
    assert (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_gzip_bytes_depend_on_the_content_alone(tmp_path):
    write((tmp_path / "a.gz", b"same"), (tmp_path / "b.gz", b"same"))
    assert (tmp_path / "a.gz").read_bytes() == (tmp_path / "b.gz").read_bytes()
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()) == b"same"


@pytest.mark.parametrize(("name", "cause"), [("no/file", "no folder"), (".", "is a folder")])
def test_places_that_cannot_be_written(tmp_path, name, cause):
    with pytest.raises(LmfstError, match=cause):
        write((tmp_path / name, b""))
