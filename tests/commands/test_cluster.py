"""A real Dask cluster on loopback. Each worker is a process with a folder of its own."""

import os
import shlex
import shutil
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from command_tools import (
    ROOT,
    gone,
    manual,
    needs_posix,
    process_of,
    rows,
    run,
    runs,
    squares,
    started,
    tiny_sweep,
    wait_until,
)

import mcfusion as mc
from mcfusion.commands import running

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
WAIT = "while x == 2 and not (home / 'go').exists(): time.sleep(0.1)"


def scheduler():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with scheduler() as local, ExitStack() as workers:
        options = ["--no-nanny", "--nthreads=1", "--no-dashboard", "--host=127.0.0.1"]
        options += ["--dashboard-address=127.0.0.1:0", local.scheduler_address]
        for number in range(2):
            home = tmp_path_factory.mktemp("worker")
            (home / "helper.py").write_text(f"gain = {number}")
            place = {"cwd": home, "env": os.environ | {"TMPDIR": str(home)}, "stderr": subprocess.DEVNULL}
            workers.enter_context(started(*options, module="distributed.cli.dask_worker", **place))
        wait_until(lambda: len(local.scheduler.workers) == 2)
        yield local.scheduler_address


def test_two_workers_whose_modules_differ_share_no_table(address, tmp_path, capsys):
    both_have_begun = "while len(list(home.glob('ran-*'))) < 2: time.sleep(0.1)"
    sweep = tiny_sweep(tmp_path, "import helper", both_have_begun, values="1,2")
    assert run(*sweep, "--scheduler", address, "--timeout", "2min") == 2
    assert "two versions of helper.py" in capsys.readouterr().err
    assert len(rows(tmp_path / "out/results.csv")) == 1


def test_a_killed_worker_loses_no_point(address, tmp_path):
    sweep = tiny_sweep(tmp_path, WAIT, values="2")
    with ThreadPoolExecutor() as pool:
        status = pool.submit(run, *sweep, "--scheduler", address)
        try:
            point = process_of(tmp_path, 2)
            worker = next(parent for parent in point.parents() if address in parent.cmdline())
            assert os.getpid() in [parent.pid for parent in worker.parents()]
            worker.kill()
            wait_until(lambda: gone(point))
        finally:
            (tmp_path / "go").touch()
    assert status.result() == 0
    assert runs(tmp_path).count(2) == 2
    assert (tmp_path / "out/results.csv").read_bytes() == squares(2)


@needs_posix
def test_ctrl_c_ends_the_points_on_the_workers(address, tmp_path):
    sweep = tiny_sweep(tmp_path, WAIT, values="2")
    with started(*sweep, "--scheduler", address, stderr=subprocess.PIPE) as process:
        point = process_of(tmp_path, 2)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=300)[1]
    assert process.returncode == 130
    wait_until(lambda: gone(point))


def test_the_manuals_example_needs_none_of_our_files(address, tmp_path, monkeypatch):
    (line,) = [block for block in manual("sh") if "--scheduler" in block]
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    assert run(*shlex.split(line)[1:-1], address) == 0
    best = mc.optimal_thresholds(mc.load_scenario("examples/one_link.yaml"))
    assert [float(row["error"]) for row in rows("remote/results.csv")] == pytest.approx([best.error] * 3)


def test_a_worker_with_other_code_is_refused(address, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("mcfusion.commands.sweep.plan.package_digest", lambda: "another")
    assert run(*tiny_sweep(tmp_path, values="1"), "--scheduler", address) == 2
    assert "two versions of mcfusion" in capsys.readouterr().err
    assert not (tmp_path / "out/results.csv").exists()


def test_a_lost_scheduler_gets_one_message(tmp_path):
    with scheduler() as local:
        sweep = *tiny_sweep(tmp_path), "--scheduler", local.scheduler_address
        with started(*sweep, stderr=subprocess.PIPE) as process:
            wait_until(lambda: len(local.scheduler.tasks) == 3)
            local.close()
            shown = process.communicate(timeout=300)[1]
    assert process.returncode == 1
    assert "no workers yet" in shown and "mcfusion: the cluster failed" in shown
    assert "Traceback" not in shown


def test_an_address_that_does_not_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(running, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{ours.getsockname()[1]}"
        for address in f"tcp://{place}", "nonsense://", f"tls://{place}":
            assert run("sweep", "paper", "--out", tmp_path / "out", "--scheduler", address) == 2
            (message,) = capsys.readouterr().err.splitlines()
            assert ("certificates" if "tls" in address else "no Dask scheduler answers") in message
    assert not (tmp_path / "out").exists()
