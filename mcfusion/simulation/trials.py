"""The closed loop: random bits, receivers that decide and report, and a fusion centre that votes."""

import math
from contextlib import closing
from typing import NamedTuple

import numpy as np

from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.detection.average import interval_weights
from mcfusion.detection.rules import FusionRule
from mcfusion.detection.thresholds import TIE, Thresholds
from mcfusion.scenario import Scenario
from mcfusion.simulation.chunks import in_chunks, stream
from mcfusion.simulation.engines import make_engine
from mcfusion.simulation.engines.base import Releases
from mcfusion.simulation.tally import ERRORS, Tally, add_errors

_BLOCK = 1 << 19  # counts held at a time on the second hop


class Run(NamedTuple):
    """How to carry out a simulation."""

    engine: str
    seed: int
    workers: int
    progress: bool | None


def draw_counts(s: Scenario, bits: Array, run: Run) -> Array:
    """Every sample of every receiver, as [sequence, receiver, symbol, sample]."""
    stop = np.zeros(1, dtype=bool)
    engine = make_engine(run.engine, first_hop(s), False, stop)
    counts = np.empty((len(bits), *engine.shape), dtype=np.int64)

    def fill(start: int, count: int) -> None:
        part = slice(start, start + count)
        counts[part] = engine.receive(stream(run.seed, start), bits[part])

    work = engine.work * s.sequence_length + math.prod(engine.shape)
    with closing(in_chunks(fill, len(bits), work, stop, run.workers, run.progress)) as chunks:
        for _ in chunks:
            pass
    return counts


class _Loop:
    """One scenario and detector, ready to run chunks of sequences."""

    def __init__(self, s: Scenario, rule: FusionRule, detector: Thresholds, average: str, run: Run) -> None:
        self.s, self.seed, self.stop = s, run.seed, np.zeros(1, dtype=bool)
        self.first, *self.reports = (
            make_engine(run.engine, hop, True, self.stop) for hop in (first_hop(s), *report_hops(s))
        )
        self.work = s.sequence_length * sum(
            e.work + len(e.hop.radii) * e.samples for e in (self.first, *self.reports)
        )
        factors = interval_weights(s, average)
        self.factors, self.needs_a_one = factors / factors.max(), average == "paper"

        self.soft = rule.pools_counts
        shape = 1 if self.soft else s.receivers, detector.points
        xi_rx = np.broadcast_to(detector.xi_rx, shape) * (1 - TIE)
        self.thresholds = (
            xi_rx if detector.xi_fc is None else np.broadcast_to(detector.xi_fc, shape) * (1 - TIE)
        )
        self.thresholds = np.ascontiguousarray(self.thresholds)
        self.ladders = [np.unique(row) for row in xi_rx]
        levels = [np.searchsorted(ladder, row) + 1 for ladder, row in zip(self.ladders, xi_rx)]
        self.levels = np.array(levels) * s.noisy
        self.votes = rule.vote_weights(s, detector, average)

    def _reports(self, streams: list[np.random.Generator], received: Array) -> Array:
        """The fusion centre's counts, as [link, level, sequence, symbol], for every receiver threshold.

        A count that reaches `level` of the sorted thresholds makes a report under each of those. So every
        report is drawn once, filed under its level, and added to the levels below. Level 0 is never sent,
        but is drawn too, so that a point's result does not depend on the other thresholds of the call.
        """
        sequences, depth = len(received), self.levels.max() + 1
        counts = np.empty((len(self.reports), depth, sequences, received.shape[2]))
        for k, (engine, rng, ladder) in enumerate(zip(self.reports, streams, self.ladders)):
            rows = (
                np.searchsorted(ladder, received[:, k], side="right") * sequences
                + np.arange(sequences)[:, None]
            )
            filed = engine.counts(rng, Releases(np.ones(rows.shape), rows, depth * sequences)).reshape(
                counts.shape[1:]
            )
            counts[k, -1] = filed[-1]
            for level in range(depth - 2, 0, -1):
                np.add(counts[k, level + 1], filed[level], out=counts[k, level])
        return counts

    def chunk(self, start: int, count: int) -> Tally:
        rng = stream(self.seed, start)
        bits = rng.random((count, self.s.sequence_length)) < self.s.p_one
        received = self.first.receive(rng, bits)[..., 0]
        if self.soft:
            received = received.sum(axis=1, keepdims=True)
        scored = np.tile(self.factors, (count, 1))
        if self.needs_a_one:
            scored[:, 1:] *= np.logical_or.accumulate(bits[:, :-1], axis=1)
        streams = [stream(self.seed, start, k) for k in range(len(self.reports))]
        noise = [engine.background(rng, count) for engine in self.reports if self.s.fc_noise]

        wrong = np.zeros((len(self.votes.needed), 5))
        size = max(1, _BLOCK // (received[0].size * (self.levels.max() + 1)))
        for part in (slice(first, first + size) for first in range(0, count, size)):
            if self.s.noisy:
                counts = self._reports(streams, received[part])
                for link, background in zip(counts, noise):
                    link[1:] += np.asarray(background)[part, 0, :, 0]
            else:
                counts = np.ascontiguousarray(received[part].transpose(1, 0, 2))[:, None]
            counts, score = counts.reshape(*counts.shape[:2], -1), np.empty(bits[part].size)
            add_errors(
                counts, self.levels, self.thresholds, *self.votes, bits[part], scored[part], score, wrong
            )
        each = scored.sum(axis=1)
        sums = each, each**2, scored * bits, scored * ~bits
        return Tally(wrong, np.array([part.sum() for part in sums]), count)


def run_trials(
    s: Scenario, rule: FusionRule, detector: Thresholds, average: str, sequences: int, errors: float, run: Run
) -> Tally:
    """Run `sequences`, or stop sooner once every point has seen `errors` wrong symbols."""
    loop = _Loop(s, rule, detector, average, run)
    tally = Tally(np.zeros((detector.points, 5)), np.zeros(4), 0)
    with closing(in_chunks(loop.chunk, sequences, loop.work, loop.stop, run.workers, run.progress)) as chunks:
        for chunk in chunks:
            tally += chunk
            if tally.wrong[:, ERRORS].min() >= errors:
                break
    return tally
