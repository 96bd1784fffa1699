"""The analysis: against the literal sums, as the system grows, and on long sequences."""

import time
import tracemalloc
from functools import partial

import numpy as np
from baselines import literal_sums
from timing import python, report, seconds, unseen

import mcfusion as mc

PAPER = mc.paper_scenario()
PERFECT = PAPER.replace(reporting="perfect")
POISSON = {"model": "poisson"}


def surface():
    xi_rx, xi_fc = np.arange(1, 21)[:, None], np.arange(1, 11)
    fast = mc.error_probability(PAPER, 2, xi_rx, xi_fc, **POISSON).total
    assert np.isclose(fast[6, 2], literal_sums(PAPER, 2, 7, 3), rtol=1e-9)
    point, whole, optimum = seconds(
        lambda: literal_sums(PAPER, 2, 7, 3),
        lambda: mc.error_probability(PAPER, 2, xi_rx, xi_fc, **POISSON),
        lambda: mc.optimal_thresholds(PAPER, 2, **POISSON),
        clock=time.perf_counter,  # BLAS threads spin on after the baseline, in the next job's CPU time
        repeats=15,
    )
    detail = f"{whole * 1e3:.0f} ms, against {point * 1e3:.1f} ms a point"
    report("Literal sums / 20 x 10 surface", 200 * point / whole, detail, least=67)
    report("Exact optimum / that surface", optimum / whole, f"{optimum * 1e3:.0f} ms", most=10)


def imports():
    jobs = [partial(python, f"import {name}") for name in ("mcfusion", "scipy.stats")]
    ours, theirs = seconds(*jobs, clock=time.perf_counter)
    report("`import mcfusion` / `import scipy.stats`", ours / theirs, f"{ours:.2f} s", most=1.5)


def ring(receivers, radius=0.2e-6):
    angles = np.arange(receivers) * 2 * np.pi / receivers
    centres = 2.088e-6 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return PERFECT.replace(rx_positions=centres, rx_radius=radius)


def _peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    """Ten times the job, under the default model. 15 allows for noise round linear growth.

    Pairs of receivers grow faster, so the analysis may take 30, and the particles K squared.
    """
    by_length = {length: PERFECT.replace(sequence_length=length) for length in (10, 100, 1000)}
    louder = PAPER.replace(tx_molecules=80_000, report_molecules=20_000 / 3)
    jobs = {
        "error": lambda s, best: mc.error_probability(unseen(s), "majority", best.xi_rx, best.xi_fc),
        "optimum": lambda s, _: mc.optimal_thresholds(unseen(s)),
        "simulate": lambda s, best: mc.simulate(s, "majority", best.xi_rx, best.xi_fc, 10_000, workers=1),
    }
    pairs = {
        "K from 3 to 30": ((ring(3), ring(30)), jobs),
        "K from 3 to 30, in the same volume": ((ring(3), ring(30, 0.2e-6 / 10 ** (1 / 3))), ["simulate"]),
        "Length from 10 to 100": ((by_length[10], by_length[100]), ["simulate"]),
        "Length from 100 to 1,000": ((by_length[100], by_length[1000]), jobs),
        "Samples from 5 to 50": (
            (PAPER, PAPER.replace(rx_samples=50, rx_sample_step=10e-6)),
            ["error", "optimum"],
        ),
        "Ten times the molecules": ((PAPER, louder), jobs),
    }
    for name, (pair, works) in pairs.items():
        for work in works:
            small, large = (partial(jobs[work], s, mc.optimal_thresholds(s)) for s in pair)
            before, after = seconds(small, large, repeats=2)
            most = 30 if name == "K from 3 to 30" and work != "simulate" else 15
            most_time = 100 if (name, work) == ("K from 3 to 30", "simulate") else most
            report(f"{name}: {work}, time", after / before, f"{after:.2g} s", most=most_time)
            before, after = _peak_bytes(small), _peak_bytes(large)
            report(f"{name}: {work}, memory", after / before, f"{after / 1e6:.1f} MB", most=most)


def long_sequences():
    noisy = PAPER.replace(sequence_length=100)
    point, optimum = seconds(
        lambda: mc.error_probability(unseen(noisy), "majority", 7, 3, **POISSON),
        lambda: mc.optimal_thresholds(unseen(noisy), "majority", **POISSON),
        repeats=2,
    )
    report("100 symbols: noisy optimum / one point", optimum / point, f"{optimum:.1f} s", most=8)

    link = mc.paper_scenario(1, reporting="perfect", sequence_length=100, tx_molecules=44_000)
    narrow, wide = seconds(
        lambda: mc.error_probability(unseen(link), 1, range(101), **POISSON),
        lambda: mc.error_probability(unseen(link), 1, range(5001), **POISSON),
        repeats=1,
    )
    report("100 symbols: thresholds 0 to 5,000 / 0 to 100", wide / narrow, f"{wide:.1f} s", most=10)

    perfect, noisy = (s.replace(sequence_length=1000) for s in (PERFECT, PAPER))
    curve, point = seconds(
        lambda: mc.error_probability(unseen(perfect), "majority", range(1, 21), **POISSON),
        lambda: mc.error_probability(unseen(noisy), "majority", 8, 3, **POISSON),
        repeats=2,
    )
    report("1,000 symbols: 20 thresholds, perfect, s", curve, "", most=1.5)
    report("1,000 symbols: one noisy point, s", point, "", most=10)


def background():
    quiet, loud = seconds(
        lambda: mc.optimal_thresholds(unseen(PAPER.replace(rx_noise=1e4)), "or"),
        lambda: mc.optimal_thresholds(unseen(PAPER.replace(rx_noise=1e6)), "or"),
        repeats=1,
    )
    report("Optimum in a background of 1e6 / 1e4", loud / quiet, f"{loud:.1f} s", most=5)


def scattered(receivers):
    """Receivers all round the transmitter, each at a distance of its own."""
    heights = 1 - (2 * np.arange(receivers) + 1) / receivers
    angles, rings = np.arange(receivers) * np.pi * (3 - 5**0.5), np.sqrt(1 - heights**2)
    directions = np.column_stack([rings * np.cos(angles), rings * np.sin(angles), heights])
    distances = np.random.default_rng(1).uniform(1.9e-6, 2.3e-6, (receivers, 1))
    return PERFECT.replace(rx_positions=directions * distances, rx_radius=0.2e-6)


def corners():
    """Far from the paper's system, under the default model. Each row is a large job over a small one."""

    def error(s, *thresholds):
        return lambda: mc.error_probability(unseen(s), "majority", *thresholds)

    def optimum(s, rule="majority"):
        return lambda: mc.optimal_thresholds(unseen(s), rule)

    def roc(s, xi_fc):
        return lambda: mc.roc_curve(unseen(s), "majority", xi_fc)

    def sampled(samples, xi_rx):  # over the same window, so ten times the samples count ten times as much
        return error(PAPER.replace(rx_samples=samples, rx_sample_step=500e-6 / samples), xi_rx, 3)

    def absorbing(length):
        return error(PAPER.replace(rx_model="absorbing", sequence_length=length), 200, 3)

    link = mc.paper_scenario(1, reporting="perfect", sequence_length=100, tx_molecules=44_000)
    long = PAPER.replace(sequence_length=100)
    loud, louder = (long.replace(tx_molecules=n, report_molecules=n / 12) for n in (1.5e5, 1.5e6))
    summed = [optimum(PAPER.replace(sequence_length=length), "sum") for length in (13, 16)]
    rows = {
        "Absorbing receivers, 8 times the histories, to 16 symbols": (absorbing(13), absorbing(16), 15),
        "120 unequal receivers / 12": (error(scattered(12), 5), error(scattered(120), 5), 30),
        "200 samples / 20": (sampled(20, 20), sampled(200, 200), 15),
        "The same at their best thresholds": (sampled(20, 25), sampled(200, 252), 15),
        'Optimum of "sum", 8 times the histories, to 16 symbols': (*summed, 15),
        "100 symbols: noisy optimum near 1,400 / near 140": (optimum(loud), optimum(louder), 15),
        "100 symbols: noisy ROC curve near 1,400 / near 140": (roc(loud, 40), roc(louder, 360), 15),
        "100 symbols: 5,001 thresholds / 101": (error(link, range(101)), error(link, range(5001)), 10),
    }
    for name, (small, large, most) in rows.items():
        small()
        before, after = seconds(small, large, repeats=1, warm_up=False)
        report(name, after / before, f"{after:.1f} s", most=most)
    largest = {"16 symbols of absorbing receivers": absorbing(16), "1,000 samples": sampled(1000, 1000)}
    for name, job in largest.items():
        report(f"Peak memory, {name}, MB", _peak_bytes(job) / 1e6, "", most=1000)


PARTS = [surface, imports, growth, long_sequences, background, corners]
