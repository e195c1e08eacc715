import errno

import fsspec
import pytest

from breathtalk.catalog.storage import Folder
from breathtalk.schemas.errors import StoredDataError


@pytest.mark.parametrize("protocol", ["file", "memory"])
def test_a_failed_write_leaves_the_old_file(tmp_path, protocol):
    folder = Folder(fsspec.filesystem(protocol), tmp_path.as_posix())
    folder.write("a/b.txt", b"old")
    with pytest.raises(OSError, match="full"), folder.create("a/b.txt") as file:
        file.write(b"half")
        raise OSError("disk full")
    assert {name: folder.read(name) for name, _ in folder.files()} == {"a/b.txt": b"old"}


def test_listing_follows_links_but_not_in_circles(tmp_path):
    Folder.local(tmp_path).write("share/p1/chest.csv", b"12345")
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw/site").symlink_to(tmp_path / "share")
    (tmp_path / "raw/broken.csv").symlink_to(tmp_path / "nowhere")
    (tmp_path / "share/loop").symlink_to(tmp_path / "raw")
    found = dict(Folder.local(tmp_path / "raw").files())
    assert set(found) == {"site/p1/chest.csv", "broken.csv"}
    assert found["site/p1/chest.csv"]["size"] == 5


@pytest.mark.parametrize(("protocol", "call"), [("file", "info"), ("memory", "ls")])
def test_storage_that_fails_is_not_taken_for_empty(tmp_path, monkeypatch, protocol, call):
    folder = Folder(fsspec.filesystem(protocol), tmp_path.as_posix())
    folder.write("a/b.txt", b"")
    assert not folder.exists("a/b.txt/c") and not folder.exists("c")

    def fail(*_, **__):
        raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.setattr(type(folder.fs), "find", fsspec.AbstractFileSystem.find)  # as SFTP and SMB have it
    monkeypatch.setattr(type(folder.fs), call, fail)
    with pytest.raises(OSError, match="Stale"):
        list(folder.files())
    monkeypatch.setattr(type(folder.fs), "info", fail)
    with pytest.raises(OSError, match="Stale"):
        folder.exists("a/b.txt")


@pytest.mark.parametrize("protocol", ["file", "memory"])
@pytest.mark.parametrize("name", ["../raw", "a/../../raw", "a/.", "a//", "{root}/raw"])
def test_nothing_outside_a_folder_is_removed(tmp_path, protocol, name):
    home = Folder(fsspec.filesystem(protocol), tmp_path.as_posix())
    for file in ("raw/day.csv", "store/a/item"):
        home.write(file, b"")
    with pytest.raises(StoredDataError, match="deletes nothing outside"):
        (home / "store").remove(name.format(root=home.root))
    with pytest.raises(StoredDataError, match="deletes nothing outside"):
        (home / "store/../raw").remove("")
    assert len(list(home.files())) == 2
