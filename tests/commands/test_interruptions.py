"""Nothing is lost, and no process stays behind."""

import errno
import os
import re
import signal
import subprocess

import psutil
import pytest
from command_tools import (
    gone,
    needs_posix,
    process_of,
    run,
    runs,
    snapshot,
    squares,
    started,
    tiny_sweep,
    wait_until,
)

STUCK = """if x == 2 and not (home / 'go').exists():
    (home / 'stuck').touch()
    time.sleep(600)"""
# This point starts a child, and then holds the GIL, so that it cannot end itself.
WORSE = STUCK.replace("time.sleep(600)", "import ctypes; ctypes.PyDLL(None).sleep(600)").replace(
    "(home / 'stuck')", "import subprocess; subprocess.Popen(['sleep', '600']); (home / 'stuck')"
)


@pytest.mark.slow
@pytest.mark.parametrize("how", [pytest.param("ctrl-c", marks=needs_posix), "kill"])
def test_a_stopped_sweep_leaves_no_process_and_resumes(how, tmp_path, capsys, no_kernel):
    is_ctrl_c = how == "ctrl-c"
    sweep, out = tiny_sweep(tmp_path, WORSE if is_ctrl_c else STUCK), tmp_path / "out"
    with started(
        *sweep, "--workers", 1, stderr=subprocess.PIPE, env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as process:
        point = process_of(tmp_path, 2)
        wait_until(lambda: (tmp_path / "stuck").exists() and (out / "results.csv").exists())
        family = psutil.Process(process.pid).children(recursive=True)
        assert point in family and len(family) >= (2 if is_ctrl_c else 1)

        before = snapshot(out)
        assert run(*sweep) == 2
        assert "in use" in capsys.readouterr().err
        assert snapshot(out) == before

        if is_ctrl_c:
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.kill()
        shown = process.communicate(timeout=300)[1]
    assert (process.returncode == 130) == is_ctrl_c
    assert "Traceback" not in shown and ("interrupted" in shown) == is_ctrl_c
    assert (out / "results.csv").read_bytes() == squares(1)
    wait_until(lambda: all(map(gone, family)))

    (tmp_path / "go").touch()
    (out / "points/.mcfusion-1.partial").write_text("half")
    assert run(*sweep, "--workers", 2) == 0
    assert runs(tmp_path) == [1, 2, 2, 3]
    assert (out / "results.csv").read_bytes() == squares(1, 2, 3)
    assert not list(out.rglob("*.partial"))


@pytest.mark.slow
def test_failed_points_are_reported_and_tried_again(tmp_path, capsys, request):
    faults = """if not (home / 'go').exists():
    pathlib.Path('checkpoint.txt').write_text(str(x))
    if x == 2: os._exit(0)
    if x == 3: open(result_file, 'w').write('error\\n-1\\n'); raise ValueError('too bad')
    if x == 4: result_file = 'elsewhere.csv'"""
    sweep, out = tiny_sweep(tmp_path, faults, values="2,3,4"), tmp_path / "out"
    assert run(*sweep, "--workers", 2) == 1
    shown = capsys.readouterr().err
    assert re.search(r"Point 0000 \(x=2\) failed in the cell .if not .*: Kernel died", shown)
    assert re.search(r"Point 0001 \(x=3\) failed in the cell .if not .*: ValueError: too bad", shown)
    assert "Point 0002 (x=4) failed to write a CSV table" in shown
    assert not (out / "results.csv").exists()
    assert '"evalue": "too bad"' in (out / "points/0001.ipynb").read_text()
    assert [path.read_text() for path in sorted(out.glob("points/*/checkpoint.txt"))] == ["2", "3", "4"]

    (tmp_path / "go").touch()
    request.getfixturevalue("no_kernel")
    assert run(*sweep) == 0
    assert (out / "results.csv").read_bytes() == squares(2, 3, 4)


def test_a_full_disk_stops_the_sweep_and_loses_no_finished_point(tmp_path, monkeypatch, capsys, no_kernel):
    sweep, out, fsync = tiny_sweep(tmp_path, values="1,2"), tmp_path / "out", os.fsync

    def full_after_one_point(descriptor):
        if (out / "results.csv").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_after_one_point)
        assert run(*sweep, "--workers", 1) == 1
    assert ": No space left on device." in capsys.readouterr().err
    assert sorted(path.name for path in out.glob("points/[!.]*")) == ["0000.csv", "0000.ipynb", "0000.sha256"]
    assert run(*sweep) == 0
    assert runs(tmp_path) == [1, 2, 2]
    assert (out / "results.csv").read_bytes() == squares(1, 2)


@pytest.mark.slow
def test_a_point_that_hangs_is_given_up(tmp_path, capsys):
    cells = "pathlib.Path('checkpoint.txt').write_text('half')", "time.sleep(600)"
    assert run(*tiny_sweep(tmp_path, *cells, values="2"), "--timeout", "20s") == 1
    assert (tmp_path / "out/points/0000/checkpoint.txt").read_text() == "half"
    assert "(x=2) failed in the cell 'time.sleep(600)': it ran past --timeout" in capsys.readouterr().err
    assert not psutil.pid_exists(int(next(tmp_path.glob("ran-2-*")).name.split("-")[2]))


def test_a_disk_without_locks_still_takes_a_sweep(tmp_path, monkeypatch, no_kernel):
    def flock(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    assert run(*tiny_sweep(tmp_path, values="2")) == 0
    assert (tmp_path / "out/results.csv").read_bytes() == squares(2)
