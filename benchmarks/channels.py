"""The solver for absorbing receivers: its speed, and whether its own estimate of its error is honest."""

import time

import numpy as np
from timing import report, seconds, unseen

import mcfusion as mc
from mcfusion.channel import absorbing
from mcfusion.channel.hop import first_hop


def _on_a_ring(receivers):
    """The paper's spheres, as closely spaced as its six."""
    angles = 2 * np.pi * np.arange(receivers) / receivers
    radius = 0.3e-6 / np.sin(np.pi / receivers)
    centres = [(2e-6, radius * np.cos(angle), radius * np.sin(angle)) for angle in angles]
    return mc.paper_scenario(rx_positions=centres, rx_model="absorbing", reporting="perfect")


def absorbing_speed():
    three = mc.paper_scenario(rx_model="absorbing")
    twelve = _on_a_ring(12)
    jobs = [lambda s=s: mc.mean_counts(unseen(s)) for s in (three, twelve)]
    times = seconds(*jobs, clock=time.perf_counter, repeats=3)  # CPU time would count BLAS threads that spin
    report("Twelve absorbing receivers, s", times[1], f"three take {times[0]:.2f} s", most=1)


def _random_layout(rng):
    """Two to four unequal spheres in a small box, half of the time with flow and degradation."""
    while True:
        count = rng.integers(2, 5)
        keys = {"rx_positions": rng.uniform(-1.5e-6, 1.5e-6, (count, 3))}
        keys["rx_radius"] = rng.uniform(0.1e-6, 0.7e-6, count)
        if rng.random() < 0.5:
            keys["flow"] = rng.normal(0, 0.01, 3)
            keys["degradation_rate"] = rng.uniform(0, 2000)
        try:
            return mc.paper_scenario(rx_model="absorbing", reporting="perfect", sequence_length=3, **keys)
        except mc.ScenarioError:  # the spheres overlap, or hold the transmitter
            continue


def absorbing_accuracy(layouts=12):
    rng = np.random.default_rng(0)
    hops = [first_hop(_random_layout(rng)) for _ in range(layouts)]
    settled = [hop for hop in hops if absorbing.solve(hop)[1] <= absorbing.TOLERANCE]
    worst = max(absorbing._difference(hop.chances(), absorbing._chances(hop, 16)) for hop in settled)
    detail = f"{len(settled)} of {layouts} random layouts gave no warning"
    report("Absorbing receivers: worst gap to order 16, in millionths", worst * 1e6, detail, most=100)


PARTS = [absorbing_speed, absorbing_accuracy]
