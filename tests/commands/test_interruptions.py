"""Nothing is lost, and no process stays behind."""

import errno
import os
import signal
import subprocess
import sys

import psutil
import pytest
from command_tools import (
    gone,
    needs_posix,
    process_of,
    rows,
    run,
    runs,
    snapshot,
    squares,
    started,
    tiny_sweep,
    wait_until,
)

pytestmark = pytest.mark.slow
# Point 2 starts a child, and then holds the GIL, so that it cannot end itself.
STUCK = """if x == 2 and not (home / 'go').exists():
    import ctypes, subprocess
    child = subprocess.Popen(['sleep', '600'])
    (home / 'stuck').touch()
    ctypes.PyDLL(None).sleep(600)"""


@needs_posix
@pytest.mark.parametrize("how, status", [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_sweep_leaves_no_process_and_resumes(how, status, tmp_path, capsys):
    sweep, out = tiny_sweep(tmp_path, STUCK), tmp_path / "out"
    with started(*sweep, "--workers", 1, stderr=subprocess.PIPE) as process:
        point = process_of(tmp_path, 2)
        wait_until(lambda: (tmp_path / "stuck").exists() and (out / "points/0000.csv").exists())
        family, scratch = psutil.Process(process.pid).children(recursive=True), point.cwd()
        assert point in family and "sleep" in [member.name() for member in family]

        wait_until((out / "results.csv").exists)
        before = snapshot(out)
        assert run(*sweep) == 2
        assert "in use" in capsys.readouterr().err
        assert snapshot(out) == before

        os.killpg(process.pid, getattr(signal, how))
        shown = process.communicate(timeout=300)[1]
    assert process.returncode == status
    assert "Traceback" not in shown and ("interrupted" in shown) == (how == "SIGINT")
    assert (out / "results.csv").read_bytes() == squares(1)
    wait_until(lambda: all(map(gone, family)) and not os.path.exists(scratch))

    (tmp_path / "go").touch()
    (out / "points/.mcfusion-1.partial").write_text("half")
    assert run(*sweep, "--workers", 2) == 0
    assert runs(tmp_path) == [1, 2, 2, 3]
    assert (out / "results.csv").read_bytes() == squares(1, 2, 3)
    assert not list(out.rglob("*.partial"))


def test_failed_points_are_reported_and_tried_again(tmp_path, capsys):
    faults = """if not (home / 'go').exists():
    if x == 2: os._exit(0)
    if x == 3: open(result_file, 'w').write('error\\n-1\\n'); raise ValueError('no luck')
    if x == 4: result_file = 'elsewhere.csv'"""
    sweep, out = tiny_sweep(tmp_path, faults, values="1,2,3,4"), tmp_path / "out"
    assert run(*sweep, "--workers", 2) == 1
    shown = capsys.readouterr().err
    assert "Point 0001 (x=2) failed: cell 3 (if not (home / 'go').exists():): its process died" in shown
    assert "Point 0002 (x=3) failed: cell 3 (if not (home / 'go').exists():): ValueError: no luck" in shown
    assert "Point 0003 (x=4) failed: it wrote no CSV table" in shown
    assert (out / "results.csv").read_bytes() == squares(1)
    assert '"evalue": "no luck"' in (out / "points/0002.ipynb").read_text()

    (tmp_path / "go").touch()
    assert run(*sweep, "--workers", 1) == 0
    assert runs(tmp_path) == [1, 2, 2, 3, 3, 4, 4]
    assert (out / "results.csv").read_bytes() == squares(1, 2, 3, 4)


def test_a_full_disk_stops_the_sweep_and_loses_no_finished_point(tmp_path, monkeypatch, capsys):
    sweep, out, fsync = tiny_sweep(tmp_path, values="1,2"), tmp_path / "out", os.fsync

    def full_after_one_point(descriptor):
        if (out / "results.csv").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_after_one_point)
        assert run(*sweep, "--workers", 1) == 1
    assert ": No space left on device." in capsys.readouterr().err
    assert sorted(os.listdir(out / "points")) == ["0000.csv", "0000.ipynb", "0000.sha256"]
    assert run(*sweep) == 0
    assert runs(tmp_path) == [1, 2, 2]
    assert (out / "results.csv").read_bytes() == squares(1, 2)


def test_a_point_that_hangs_is_given_up_and_the_rest_finish(tmp_path, capsys):
    sweep = tiny_sweep(tmp_path, "while x == 2: time.sleep(1)")
    limit = 2 if sys.platform == "linux" else 30  # elsewhere, each point loads its own libraries
    assert run(*sweep, "--workers", 1, "--timeout", f"{limit}s") == 1
    assert (
        "(x=2) failed: cell 3 (while x == 2: time.sleep(1)): it ran past --timeout" in capsys.readouterr().err
    )
    assert [row["x"] for row in rows(tmp_path / "out/results.csv")] == ["1", "3"]
    assert not psutil.pid_exists(int(next(tmp_path.glob("ran-2-*")).name.split("-")[2]))
