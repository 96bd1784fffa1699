"""Measure each promise of speed, as a ratio within this one run where it is one. Exits 1 on a miss."""

import itertools
import platform
import resource
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from baselines import literal_sums, step_every_molecule

import mcfusion as mc
from mcfusion.display import explorers

PAPER = mc.paper_scenario()
PERFECT = PAPER.replace(reporting="perfect")
missed, calls = [], itertools.count(1)


def seconds(*jobs, clock=time.process_time, repeats=5):
    """The best time of each job after a warm-up. The jobs take turns, so that they share any drift."""
    best = np.full(len(jobs), np.inf)
    for repeat in range(repeats + 1):
        for index, job in enumerate(jobs):
            start = clock()
            job()
            best[index] = min(best[index], clock() - start) if repeat else np.inf
    return best


def report(work, value, detail, least=-np.inf, most=np.inf):
    target = f"at least {least:,}" if np.isfinite(least) else f"at most {most:,}"
    met = least <= value <= most
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.2f}" if value >= 0.01 else "under 0.01"
    print(f"| {work} | {shown} | {target}{'' if met else ' MISSED'} | {detail} |", flush=True)
    missed.extend([] if met else [work])


def python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def particles():
    bits, few = np.random.default_rng(0).random((50_000, 10)) < 0.5, np.array([[0, 1] * 5, [1, 0] * 5] * 4)
    stepped = step_every_molecule(PAPER, few, 0).sum() / len(few)
    assert abs(stepped / mc.sample_counts(PAPER, bits).sum() * len(bits) - 1) < 0.1
    plain, counts, loop = seconds(
        lambda: step_every_molecule(PAPER, few, 0),
        lambda: mc.sample_counts(PAPER, bits, workers=1),
        lambda: mc.simulate(PAPER, "majority", 7, 3, workers=1),
    ) / [len(few), len(bits), 50_000]
    detail = f"us a sequence, against {plain * 1e3:.1f} ms"
    report("Plain stepping / `sample_counts`", plain / counts, f"{counts * 1e6:.1f} {detail}", least=3000)
    report("Plain stepping / noisy `simulate`", plain / loop, f"{loop * 1e6:.1f} {detail}", least=2000)


def cores_and_curves():
    jobs = [lambda w=w: mc.simulate(PAPER, "majority", 7, 3, 200_000, workers=w) for w in (1, 2)]
    one, two = seconds(*jobs, clock=time.perf_counter)
    report("One core / two cores", one / two, f"{two:.2f} s for 200,000 sequences on two", least=1.7)
    for s, xi_fc in ((PAPER, 3), (PERFECT, None)):
        jobs = [lambda xi=xi, s=s, fc=xi_fc: mc.simulate(s, "majority", xi, fc) for xi in (7, range(1, 21))]
        point, curve = seconds(*jobs)
        report(f"20 thresholds / one, {s.reporting}", curve / point, f"{curve:.2f} s of CPU", most=3)


def long_run():
    start = "import mcfusion as mc, time; s = mc.paper_scenario(); mc.simulate(s, 'or', 9, 4, 100)\n"
    timed = "t = time.perf_counter(); mc.simulate(s, 'or', 9, 4, {}); print(time.perf_counter() - t)\n"
    short, long = map(float, python(start + timed.format(10**6) + timed.format(10**7)).split())
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    report("1e7 sequences / 1e6", long / short, f"{long:.0f} s", most=12)
    report("Peak memory of 1e7 sequences, MB", peak, "the whole process", most=500)
    code = start + "print(flush=True)\ntry: mc.simulate(s, 'or', 9, 4, 10**7)\nfinally: print(flush=True)"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        child.stdout.readline()
        time.sleep(1)
        sent = time.perf_counter()
        child.send_signal(signal.SIGINT)
        child.stdout.readline()
        answer = time.perf_counter() - sent
        assert b"sequences/s" in child.communicate()[1], "no progress bar"
    report("Ctrl-C to its answer, s", answer, "with the progress bar showing", most=2)


def surface():
    xi_rx, xi_fc = np.arange(1, 21)[:, None], np.arange(1, 11)
    fast = mc.error_probability(PAPER, 2, xi_rx, xi_fc).total
    assert np.isclose(fast[6, 2], literal_sums(PAPER, 2, 7, 3), rtol=1e-9)
    point, whole, optimum = seconds(
        lambda: literal_sums(PAPER, 2, 7, 3),
        lambda: mc.error_probability(PAPER, 2, xi_rx, xi_fc),
        lambda: mc.optimal_thresholds(PAPER, 2),
        clock=time.perf_counter,  # BLAS threads spin on after the baseline, in the next job's CPU time
        repeats=15,
    )
    detail = f"{whole * 1e3:.0f} ms, against {point * 1e3:.1f} ms a point"
    report("Literal sums / 20 x 10 surface", 200 * point / whole, detail, least=100)
    report("Exact optimum / that surface", optimum / whole, f"{optimum * 1e3:.0f} ms", most=10)


def imports():
    jobs = [lambda name=name: python(f"import {name}") for name in ("mcfusion", "scipy.stats")]
    ours, theirs = seconds(*jobs, clock=time.perf_counter)
    report("`import mcfusion` / `import scipy.stats`", ours / theirs, f"{ours:.2f} s", most=1.5)


def ring(receivers, radius=0.2e-6):
    angles = np.arange(receivers) * 2 * np.pi / receivers
    centres = 2.088e-6 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return PERFECT.replace(rx_positions=centres, rx_radius=radius)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def unseen(s):
    """Practically the same system, but a new one to every cache."""
    return s.replace(tx_molecules=s.tx_molecules + next(calls) * 1e-6)


def growth():
    """Ten times the job. 15 allows for noise round linear growth; docs/performance.md explains the 100."""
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
        "Ten times the molecules": ((PAPER, louder), jobs),
    }
    for name, (pair, works) in pairs.items():
        for work in works:
            small, large = (partial(jobs[work], s, mc.optimal_thresholds(s)) for s in pair)
            before, after = seconds(small, large, repeats=2)
            most = 100 if (name, work) == ("K from 3 to 30", "simulate") else 15
            report(f"{name}: {work}, time", after / before, f"{after:.2g} s", most=most)
            before, after = peak_bytes(small), peak_bytes(large)
            report(f"{name}: {work}, memory", after / before, f"{after / 1e6:.1f} MB", most=15)


def waits():
    """What a reader waits for, in seconds."""
    perfect, noisy = (s.replace(sequence_length=1000) for s in (PERFECT, PAPER))
    curve, point = seconds(
        lambda: mc.error_probability(unseen(perfect), "majority", range(1, 21)),
        lambda: mc.error_probability(unseen(noisy), "majority", 8, 3),
        repeats=2,
    )
    report("1,000 symbols: 20 thresholds, perfect, s", curve, "", most=1)
    report("1,000 symbols: one noisy point, s", point, "", most=10)
    views = [getattr(explorers, name)() for name in dir(explorers) if name.endswith("_explorer")]
    redraws = seconds(*(view.redraw for view in views), clock=time.perf_counter)
    report(
        "Slowest explorer's redraw, s", redraws.max(), f"the quickest takes {redraws.min():.2f} s", most=0.3
    )
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "mcfusion", "figures", "--out", out], check=True, capture_output=True
        )
        report("`make figures`, s", time.perf_counter() - start, "once installed", most=120)


if __name__ == "__main__":
    cpu = Path("/proc/cpuinfo")
    name = cpu.read_text().partition("model name")[2].split("\n")[0].strip(" \t:") if cpu.exists() else ""
    print(f"{name or platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Measure | Result | Target | Detail |\n|---|---|---|---|")
    parts = particles, cores_and_curves, long_run, surface, imports, growth, waits
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
