"""No file of the user's is lost."""

from pathlib import Path

import pytest
from command_tools import snapshot

from mcfusion.storage import WRITTEN, digest, write_files


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_our_own_files_are_replaced_whatever_their_line_endings(tmp_path, capsys):
    write_files(tmp_path, {"a.csv": b"1\n2\n"})
    (tmp_path / "a.csv").write_bytes(b"1\r\n2\r\n")
    write_files(tmp_path, {"a.csv": b"3\n"})
    assert visible(tmp_path) == {"a.csv": b"3\n"}
    assert capsys.readouterr().err == ""


def test_every_version_of_a_users_file_is_kept_and_named(tmp_path, capsys):
    for mine in b"first", b"second":
        (tmp_path / "a.csv").write_bytes(mine)
        write_files(tmp_path, {"a.csv": b"ours"})
    assert visible(tmp_path) == {"a.csv": b"ours", "a.kept-1.csv": b"first", "a.kept-2.csv": b"second"}
    assert "kept as a.kept-2.csv" in capsys.readouterr().err


def test_the_list_holds_each_file_once_however_often_it_is_written(tmp_path):
    for data in b"1", b"2", b"1", b"3":
        write_files(tmp_path, {"a": data, "b  a": b"0"})
    assert (tmp_path / WRITTEN).read_text().splitlines() == [f"{digest(b'3')}  a", f"{digest(b'0')}  b  a"]
    assert len(list(tmp_path.iterdir())) == 3


def test_a_file_that_could_not_be_replaced_is_still_ours(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": b"old"})
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", lambda *_: 1 / 0)
        write_files(tmp_path, {"a": b"lost"})
    write_files(tmp_path, {"a": b"new"})
    assert visible(tmp_path) == {"a": b"new"}


def test_no_file_is_replaced_unless_all_can_be_written(tmp_path):
    write_files(tmp_path, {"a": b"old", "b": b"old"})
    before = snapshot(tmp_path)
    with pytest.raises(OSError):
        write_files(tmp_path, {"a": b"new", "b/c": b"new"})
    assert snapshot(tmp_path) == before
