"""The simulator: against plain stepping, on two cores, with dense samples, a detector, and rare errors."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from baselines import step_every_molecule
from timing import python, report, seconds

import mcfusion as mc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from brute_force import brute_force  # noqa: E402
from hard_systems import FAINT, FAST, PAIR, WEIGHTED  # noqa: E402

PAPER = mc.paper_scenario()
PERFECT = PAPER.replace(reporting="perfect")
WARM_UP = "import mcfusion as mc, time; s = mc.paper_scenario(); mc.simulate(s, 'or', 9, 4, 100)\n"


def majority(s, sequences, xi_rx=7, workers=1, engine="particle"):
    """A job that simulates majority."""
    xi_fc = 3 if s.noisy else None
    return partial(mc.simulate, s, "majority", xi_rx, xi_fc, sequences, engine=engine, workers=workers)


def particles():
    bits = np.random.default_rng(0).random((50_000, 10)) < 0.5
    few = np.array([[0, 1] * 5, [1, 0] * 5] * 4)
    stepped = step_every_molecule(PAPER, few, 0).sum() / len(few)
    assert abs(stepped / mc.sample_counts(PAPER, bits).sum() * len(bits) - 1) < 0.1
    plain, counts, loop = seconds(
        lambda: step_every_molecule(PAPER, few, 0),
        lambda: mc.sample_counts(PAPER, bits, workers=1),
        majority(PAPER, len(bits)),
    ) / [len(few), len(bits), len(bits)]
    detail = f"us a sequence, against {plain * 1e3:.1f} ms"
    report("Plain stepping / `sample_counts`", plain / counts, f"{counts * 1e6:.1f} {detail}", least=3000)
    report("Plain stepping / noisy `simulate`", plain / loop, f"{loop * 1e6:.1f} {detail}", least=2000)


def cores_and_curves():
    jobs = [majority(PAPER, 200_000, workers=workers) for workers in (1, 2)]
    one, two = seconds(*jobs, clock=time.perf_counter)
    report("One core / two cores", one / two, f"{two:.2f} s for 200,000 sequences on two", least=1.7)
    for s in (PAPER, PERFECT):
        point, curve = seconds(majority(s, 50_000), majority(s, 50_000, range(1, 21)))
        report(f"20 thresholds / one, {s.reporting}", curve / point, f"{curve:.2f} s of CPU", most=3)


def samples():
    dense = PAPER.replace(rx_samples=50, rx_sample_step=10e-6)
    five, fifty = seconds(majority(PAPER, 50_000), majority(dense, 2000, 70), repeats=3) / [50_000, 2000]
    report(
        "50 samples / 5 in the same window, noisy", fifty / five, f"{fifty * 1e6:.0f} us a sequence", most=60
    )

    dense = dense.replace(reporting="perfect")
    few = np.array([[0, 1] * 5, [1, 0] * 5])  # as many ones, as early, as random bits have
    jobs = partial(step_every_molecule, dense, few, 0), majority(dense, 2000, 70)
    plain, fifty = seconds(*jobs, repeats=3) / [len(few), 2000]
    detail = f"{fifty * 1e6:.0f} us a sequence, against {plain * 1e3:.0f} ms"
    report("Plain stepping / `simulate`, 50 samples, perfect", plain / fifty, detail, least=400)

    weights = np.zeros(50)
    weights[9::10] = 1
    padded = PAPER.replace(rx_samples=50, rx_sample_step=10e-6, rx_weights=weights)
    plain, with_zeros = seconds(majority(PAPER, 50_000), majority(padded, 50_000), repeats=3)
    report(
        "45 more samples of weight zero / none", with_zeros / plain, f"{with_zeros:.2f} s of CPU", most=1.3
    )


def own_detector():
    detectors = {
        "A threshold as a function": lambda counts: counts.sum(axis=-1) >= 7,
        "Decision feedback": mc.decision_feedback(PAPER),
    }
    for s, engine in ((PAPER, "particle"), (PERFECT, "particle"), (PAPER, "poisson")):
        jobs = [majority(s, 50_000, xi_rx, engine=engine) for xi_rx in (7, *detectors.values())]
        built_in, *own = seconds(*jobs, repeats=3)
        for name, taken in zip(detectors, own):
            work = f"{name} / built in, {s.reporting}, {engine}"
            report(work, taken / built_in, f"{taken:.2f} s of CPU", most=3)


def rare_errors():
    s = PAPER.replace(tx_molecules=45_000, report_molecules=3000)
    case = partial(mc.simulate, s, "majority", 36, 12, workers=1)
    run = case(200_000, importance=True)
    tilted, plain = seconds(lambda: case(50_000, importance=True), lambda: case(50_000), repeats=2) / 50_000
    # An interval narrows with the square root of the work. Errors this rare come one to a sequence.
    needed = tilted * run.sequences * ((run.high - run.low) / 2 / run.total / 0.15) ** 2
    plain_needs = plain * (1.96 / 0.15) ** 2 / (run.total * s.sequence_length)
    report("Importance sampling to 15%, s", needed, f"an error of {run.total:.1e}", most=60)
    detail = f"plain particles would take {plain_needs / 3600:.0f} hours"
    report("Plain particles / importance sampling, to 15%", plain_needs / needed, detail, least=300)


def coverage():
    """How often importance sampling's interval holds the error that brute force gives, in short runs."""
    cases = {
        "Pair": (PAIR, 1, 12),
        "Faint": (FAINT, 1, 7),
        "Faint, AND at 2": (FAINT, 2, 2),
        "Fast": (FAST, 1, 10),
        "Weighted": (WEIGHTED, 1, 15),
    }
    for name, (s, n, xi) in cases.items():
        truths = [brute_force(s, n, [xi], paths=2_000_000, seed=seed).mean() for seed in range(3)]
        truth = np.mean(truths)
        start = time.process_time()
        runs = [mc.simulate(s, n, xi, None, 5000, seed, importance=True, workers=1) for seed in range(100)]
        each = (time.process_time() - start) / len(runs)
        covered = sum(run.low <= truth <= run.high for run in runs)
        mean = np.mean([run.total for run in runs])
        detail = f"their mean is {mean:.3g}; brute force gives {min(truths):.3g} to {max(truths):.3g}"
        report(f"{name}: intervals that cover, of 100", int(covered), detail, least=90)
        width = np.median([(run.high - run.low) / 2 / run.total for run in runs])
        detail = f"{width:.0%} in {each:.2f} s"
        report(f"{name}: seconds to 30%", each * max(1, (width / 0.3) ** 2), detail, most=60)


def long_run():
    timed = "t = time.perf_counter(); mc.simulate(s, 'or', 9, 4, {}); print(time.perf_counter() - t)\n"
    code = WARM_UP + timed.format(10**6) + timed.format(10**7)
    if sys.platform == "linux":  # not getrusage, whose peak a child inherits from its parent
        code += "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    short, long, *peak = map(float, python(code).split())
    report("1e7 sequences / 1e6", long / short, f"{long:.0f} s", most=12)
    if peak:
        report("Peak memory of 1e7 sequences, MB", peak[0] / 1e3, "the whole process", most=500)


def interruption():
    if os.name != "posix":
        return  # one process cannot send another Ctrl-C alone
    code = WARM_UP + "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += (
        "print(flush=True)\ntry: mc.simulate(s, 'or', 9, 4, 10**7, progress=True)\nfinally: print(flush=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        time.sleep(1)
        sent = time.perf_counter()
        child.send_signal(signal.SIGINT)
        child.stdout.readline()
        answer = time.perf_counter() - sent
        assert b"sequences/s" in child.communicate()[1], "no progress bar"
    report("Ctrl-C to its answer, s", answer, "with the progress bar showing", most=2)


PARTS = [particles, cores_and_curves, samples, own_detector, rare_errors, coverage, long_run, interruption]
