"""The compiled loops survive a damaged or unwritable cache, and keep no hold on what they are passed."""

import errno
import importlib.util
import os
import shutil
import sys

import numba
import numpy as np
import pytest

import mcfusion as mc
from mcfusion.channel.hop import first_hop
from mcfusion.simulation.engines import Particle

SOURCE = """
from mcfusion.simulation.brownian import compiled

@compiled
def double(x):
    return 2 * x
"""


def load(path, monkeypatch):
    spec = importlib.util.spec_from_file_location("doubling", path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "doubling", module)
    spec.loader.exec_module(module)
    return module.double


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 40])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_was_cut_short_is_written_again(tmp_path, monkeypatch, suffix, kept):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    path = tmp_path / "doubling.py"
    path.write_text(SOURCE)
    load(path, monkeypatch)(1)
    [cached] = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(cached.read_bytes()[:kept])

    damaged = load(path, monkeypatch)
    assert (damaged(2), damaged(4)) == (4, 8)
    again = load(path, monkeypatch)
    assert again(3) == 6
    assert again.__wrapped__.stats.cache_hits


@pytest.mark.parametrize("when", ["at import", "at the first call"])
def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch, when):
    path, cache = tmp_path / "doubling.py", tmp_path / "cache"
    path.write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(cache))
    if when == "at import":  # files stand where the folders would go, which stops even root
        cache.touch()
        (tmp_path / "__pycache__").touch()
        for name in ("HOME", "XDG_CACHE_HOME"):
            monkeypatch.setenv(name, str(cache))
    double = load(path, monkeypatch)
    if when == "at the first call":
        shutil.rmtree(cache)
        cache.touch()
    assert (double(2), double(3)) == (4, 6)


def test_a_full_disk_does_not_stop_a_run(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "doubling.py").write_text(SOURCE)
    double = load(tmp_path / "doubling.py", monkeypatch)
    monkeypatch.setattr(os, "replace", full)
    assert double(2) == 4
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_generator_is_not_leaked():
    engine = Particle(first_hop(mc.paper_scenario()), True, np.zeros(1, dtype=bool))
    rng = np.random.default_rng(0)
    engine.receive(rng, np.ones((1, 10)))  # compiling may hold on to its arguments for a while
    before = sys.getrefcount(rng), sys.getrefcount(rng.bit_generator)
    for _ in range(5):
        engine.receive(rng, np.ones((1, 10)))
    assert (sys.getrefcount(rng), sys.getrefcount(rng.bit_generator)) == before
