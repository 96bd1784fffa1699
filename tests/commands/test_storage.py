"""No file of the user's is lost."""

import pytest
from command_tools import snapshot

from mcfusion.storage import write_files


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


def test_no_file_is_replaced_unless_all_can_be_written(tmp_path):
    write_files(tmp_path, {"a": b"old", "b": b"old"})
    before = snapshot(tmp_path)
    with pytest.raises(OSError):
        write_files(tmp_path, {"a": b"new", "b/c": b"new"})
    assert snapshot(tmp_path) == before
