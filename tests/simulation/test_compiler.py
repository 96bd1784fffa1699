"""The compiled loops survive a damaged cache, and keep no hold on what they are passed."""

import importlib.util
import sys

import numba
import numpy as np
import pytest

import mcfusion as mc
from mcfusion.channel.hop import first_hop
from mcfusion.simulation.engines.particle import Particle

SOURCE = """
from mcfusion.simulation.compiler import compiled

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

    assert load(path, monkeypatch)(2) == 4
    again = load(path, monkeypatch)
    assert again(3) == 6
    assert again.__wrapped__.stats.cache_hits


def test_a_generator_is_not_leaked():
    engine = Particle(first_hop(mc.paper_scenario()), True, np.zeros(1, dtype=bool))
    rng = np.random.default_rng(0)
    engine.receive(rng, np.ones((1, 10)))  # compiling may hold on to its arguments for a while
    before = sys.getrefcount(rng), sys.getrefcount(rng.bit_generator)
    for _ in range(5):
        engine.receive(rng, np.ones((1, 10)))
    assert (sys.getrefcount(rng), sys.getrefcount(rng.bit_generator)) == before
