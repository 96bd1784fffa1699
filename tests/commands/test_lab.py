"""The lab command."""

import json
import os
import re
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress
from types import SimpleNamespace

import pytest
from command_tools import ROOT, run, started, wait_until

import mcfusion
from mcfusion.commands import lab
from mcfusion.storage import WRITTEN, digest, write_files


def test_lab_opens_a_checkout_in_place_and_copies_an_installed_package(tmp_path, monkeypatch):
    assert lab.lab_folder(None) == ROOT.resolve()
    package = tmp_path / "site/mcfusion"
    write_files(package, {"__init__.py": b"", "notebooks/00.ipynb": b"0", "examples/a.yaml": b"a"})
    (package / "notebooks/00.ipynb").chmod(0o444)
    monkeypatch.setattr(mcfusion, "__file__", str(package / "__init__.py"))
    monkeypatch.chdir(tmp_path)
    copy = lab.lab_folder(None).resolve()
    assert copy == tmp_path.resolve() / "mcfusion-notebooks"
    assert (copy / "notebooks/00.ipynb").stat().st_mode & 0o200
    (copy / "notebooks/00.ipynb").write_bytes(b"edited")
    (copy / "examples/a.yaml").unlink()
    lab.lab_folder(copy)
    assert [(copy / name).read_bytes() for name in ("notebooks/00.ipynb", "examples/a.yaml")] == [
        b"edited",
        b"a",
    ]


def lesson(source, printed=""):
    return json.dumps({"cells": [{"source": [source], "outputs": [printed]}]}).encode()


@pytest.mark.parametrize("has_record", [True, False], ids=["since 0.4.0", "before"])
def test_lab_brings_an_earlier_releases_folder_up_to_date(has_record, tmp_path, monkeypatch, capsys):
    names = ["untouched", "run", "edited", "edited_but_current"]
    old = {f"notebooks/{name}.ipynb": lesson(f"old {name}") for name in names}
    old |= {"docs/a.md": b"old\n", "figures/a.csv": b"the paper's"}
    new = {name: data if "current" in name else data.replace(b"old", b"new") for name, data in old.items()}
    if has_record:
        monkeypatch.setattr(lab, "shipped_files", lambda: old)
        lab.lab_folder(tmp_path)
    else:
        old["notebooks/solutions/00.ipynb"] = lesson("solved")
        write_files(tmp_path, old)
        for written in list(tmp_path.rglob(WRITTEN)):
            written.unlink()
        released = {*map(digest, old.values()), *map(lab.fingerprint, old.values())}
        monkeypatch.setattr(lab, "released_digests", lambda: released)
    mine = {f"notebooks/{name}.ipynb": lesson("mine") for name in ("edited", "edited_but_current")}
    for name, data in (
        mine | {"notebooks/run.ipynb": lesson("old run", "42"), "docs/a.md": b"old\r\n"}
    ).items():
        (tmp_path / name).write_bytes(data)
    mine |= {"figures/a.csv": b"my system's", "notebooks/run.kept-1.ipynb": lesson("old run", "42")}
    write_files(tmp_path, {"figures/a.csv": b"my system's"}, also_ours=[digest(b"the paper's")])

    monkeypatch.setattr(lab, "shipped_files", lambda: new)
    for _ in range(2):
        lab.lab_folder(tmp_path)
        found = {
            path.relative_to(tmp_path).as_posix(): path.read_bytes() for path in tmp_path.rglob("[!.]*.*")
        }
        assert found == new | mine
        told = re.findall(r"(\w+).ipynb holds your edits.*rename yours", capsys.readouterr().err)
        assert told == (["edited"] if has_record else ["edited", "edited_but_current"])


def test_lab_does_not_take_an_options_value_for_its_folder(monkeypatch):
    calls = []
    monkeypatch.setattr(lab, "open_lab", lambda *arguments: calls.append(arguments))
    assert run("lab", "--port", "8899") == 0
    assert calls == [(None, ["--port", "8899"])]


def test_the_copy_holds_the_manual_and_the_notebooks(tmp_path):
    lab.lab_folder(tmp_path)
    for pattern in "docs/*.md", "notebooks/*.*":
        wanted = {path.name for path in ROOT.glob(pattern) if not path.name.startswith(".")}
        assert wanted
        assert {path.name for path in tmp_path.glob(pattern)} - {WRITTEN} == wanted


@pytest.mark.parametrize(("installed", "is_told"), [("7.7.1", True), ("8.1.7", False)])
def test_lab_says_how_to_mend_sliders_that_jupyterlab_cannot_show(installed, is_told, monkeypatch, capsys):
    no_server = SimpleNamespace(LabApp=SimpleNamespace(launch_instance=lambda options: None))
    monkeypatch.setitem(sys.modules, "jupyterlab.labapp", no_server)
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    monkeypatch.setattr(lab, "version", {"ipywidgets": installed}.get)
    lab.open_lab(None, [])
    assert ("--upgrade ipywidgets" in capsys.readouterr().out) == is_told


@pytest.mark.slow
def test_lab_serves_its_copy_and_leads_to_the_overview(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port", port, "--port-retries=0"]
    env = os.environ | {"JUPYTER_TOKEN": "t", "HOME": str(tmp_path), "JUPYTER_RUNTIME_DIR": str(tmp_path)}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path):
        request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", None, {"Authorization": "token t"})
        with suppress(OSError), opener.open(request) as response:
            return response.url

    with started("lab", tmp_path / "copy", *options, env=env, stderr=subprocess.DEVNULL) as server:
        wait_until(lambda: server.poll() is not None or list(tmp_path.glob("jpserver-*.json")))
        assert server.poll() is None
        wait_until(lambda: get("/api/status"))
        assert "/lab/tree/notebooks/00_overview.ipynb" in get("/")
        assert get("/api/contents/examples/paper.yaml")
        assert not get("/api/contents/pyproject.toml")
    assert (tmp_path / "copy/notebooks/13_your_system.ipynb").is_file()
