import os

import pytest

import rpgcm_cvx as rp
from rpgcm_cvx.files.atomic import require_writable, write_atomically

with_links = pytest.mark.skipif(os.name == "nt", reason="Windows allows few users a symbolic link")


def test_it_replaces_a_file_and_keeps_its_mode(tmp_path):
    path = tmp_path / "out"
    write_atomically(path, b"old")
    path.chmod(0o640)
    mode = path.stat().st_mode
    write_atomically(path, "τ\n")
    assert (path.read_bytes(), path.stat().st_mode) == ("τ\n".encode(), mode)
    assert os.listdir(tmp_path) == ["out"]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rp.InputError, match="No space left"):
        write_atomically(tmp_path / "out", "new")
    assert (tmp_path / "out").read_text() == "old"
    assert os.listdir(tmp_path) == ["out"]


def test_an_input_is_safe_under_any_name(tmp_path):
    source = tmp_path / "pilot.csv"
    source.write_text("data")
    if os.name != "nt":
        (tmp_path / "soft").symlink_to(source)
    os.link(source, tmp_path / "hard")
    for name in (
        "pilot.csv",
        "PILOT.CSV" if os.name == "nt" else "soft",
        "hard",
        f"../{tmp_path.name}/pilot.csv",
    ):
        with pytest.raises(rp.InputError, match="is an input"):
            write_atomically(tmp_path / name, "x", inputs=[source])
    assert source.read_text() == "data"


@with_links
def test_it_writes_through_a_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_atomically(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "target").read_text() == "new"


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("gone/out", "there is no folder")])
def test_bad_places(tmp_path, name, message):
    with pytest.raises(rp.InputError, match=message):
        write_atomically(tmp_path / name, "x")


@with_links
def test_what_cannot_be_written_is_known_beforehand(tmp_path):
    (tmp_path / "astray").symlink_to(tmp_path / "gone" / "out")
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    for name in ("x" * 300, "astray", "loop"):
        with pytest.raises(rp.InputError, match="cannot be written"):
            require_writable(tmp_path / name)
    require_writable(tmp_path / "fine")
    assert sorted(os.listdir(tmp_path)) == ["astray", "loop"]


@with_links
def test_an_open_descriptor_is_written_to_where_it_stands(tmp_path):
    log = tmp_path / "log"
    log.write_text("old\n")
    with open(log, "a") as appending, open(log) as reading:
        (tmp_path / "link").symlink_to(f"/dev/fd/{appending.fileno()}")
        write_atomically(tmp_path / "link", "new\n")
        with pytest.raises(rp.InputError, match="cannot be written"):
            require_writable(f"/dev/fd/{reading.fileno()}")
    assert log.read_text() == "old\nnew\n"
