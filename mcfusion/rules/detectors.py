"""Detectors for the receivers, to give to `simulate` in place of a threshold."""

from collections.abc import Callable

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Bits
from mcfusion.channel.hop import first_hop, mean_counts
from mcfusion.exceptions import refuse
from mcfusion.scenario.record import Scenario, require_scenario


def decision_feedback(s: Scenario) -> Callable[[Array], Bits]:
    """A detector whose threshold follows the interference that the receiver's own past decisions predict.

    A "1" adds the mean count a to the mean b of interference and noise. Of the two Poisson distributions,
    that of "1" is the likelier when

        count ln(1 + a / b) - a > ln(P0 / P1),    so with P1 = 1/2 the threshold is a / ln(1 + a / b).

    A weighted sum is taken as a multiple of a Poisson count, which is exact for equal weights.

    Args:
        s: The system whose mean counts the detector assumes. Give the result to `simulate` as `xi_rx`.

    >>> from mcfusion import paper_scenario
    >>> detector = decision_feedback(paper_scenario(receivers=1))
    >>> detector(np.array([[[[3, 3, 2, 2, 1], [1, 1, 0, 1, 0], [2, 2, 1, 1, 1]]]])).astype(int)
    array([[[1, 0, 1]]])
    """
    require_scenario(s)
    weights = first_hop(s).weights

    def detector(counts: Array) -> Bits:
        counts = np.asarray(counts)
        if counts.ndim != 4 or counts.shape[1::2] != (s.receivers, s.rx_samples):
            raise refuse("shape", counts.shape, f"give [sequence, {s.receivers}, symbol, {s.rx_samples}].")
        symbols = counts.shape[2]
        means = mean_counts(s if symbols <= s.sequence_length else s.replace(sequence_length=symbols))
        response = means @ weights  # [receiver, lag]
        signal = response[:, 0]
        multiple = means[:, 0] @ weights**2 / np.maximum(signal, 1e-300)  # variance over mean
        needed = signal - np.where(signal > 0, multiple, 1) * special.logit(s.p_one)
        sums = np.einsum("skjm,m->skj", counts, weights)
        votes = np.zeros(sums.shape)
        for now in range(symbols):
            interference = np.einsum("skj,kj->sk", votes[..., :now], response[:, now:0:-1])
            # With nothing else about, a single molecule proves a "1". The floor only spares a division by 0.
            unwanted = np.maximum(interference + s.rx_noise * weights.sum(), 1e-100)
            evidence = np.log1p(signal / unwanted)  # of each molecule counted
            votes[..., now] = sums[..., now] * evidence > needed
        return votes > 0

    return detector
