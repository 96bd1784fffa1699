"""The generating function of the receivers' counts X_1, ..., X_K: G(z) = E[z_1^X_1 ... z_K^X_K].

Where independent counts add up, their generating functions multiply:

    one molecule:     g(z) = 1 + the sum over its patterns of chance x (z^pattern - 1)
    a release of N:   G(z) = g(z)^N
    a random bit:     1 - P_1 + P_1 G(z), which averages over all histories at once

Counts are in steps of their lattice here, and so are whole numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from mcfusion.analysis.histories import Average
from mcfusion.analysis.molecules.count import MoleculeCount
from mcfusion.arrays import Array, Bits
from mcfusion.channel.hop import Hop
from mcfusion.channel.patterns import Batch, Patterns, background_patterns, batch_of_patterns, stacked
from mcfusion.rules.average import interval_weights


@lru_cache(maxsize=12)
def patterns_in_steps(hop: Hop, counts: tuple[MoleculeCount, ...], step: float, batch: Batch) -> Patterns:
    """The patterns of each lag, and last those of the background.

    What a molecule adds to each single count is known without paths. So the difference to what the paths give
    is added, as patterns of that count alone. The paths then measure only how the counts depend on each
    other, which leaves several times less scatter. This is the method of control variates.
    """
    drawn = batch_of_patterns(hop, batch)
    values, chances = [drawn.counts], [drawn.chances]
    if not hop.absorbs:  # the patterns of absorbed molecules are exact already
        for alone, count in zip(np.eye(len(counts)), counts):
            values += [np.outer(count.sources.values, alone), drawn.counts * alone]
            chances += [sparse.csr_array(count.of_one_molecule), -drawn.chances]
    corrected = Patterns(np.vstack(values), sparse.hstack(chances), drawn.molecules)
    table = stacked([corrected, background_patterns(hop)])
    return table._replace(counts=np.rint(table.counts / step))


@dataclass(frozen=True)
class GeneratingFunction:
    """G(z) when `bit` is sent, averaged over the histories."""

    patterns: Patterns
    average: Average
    bit: int

    def only(self, receivers: Bits, thresholds: Array) -> "GeneratingFunction":
        """That of some `receivers`. What a molecule adds past their `thresholds` changes no vote."""
        capped = np.minimum(self.patterns.counts, thresholds)[:, receivers]
        return replace(self, patterns=stacked([self.patterns._replace(counts=capped)]))

    def at(self, left: Array, right: Array, each: Callable[[Array], Array] = np.asarray) -> Array:
        """G(z) as [i, j], where ln z = left[i] + right[j]. So the sum over patterns is a matrix product.

        With `each=np.abs` no release cancels another, which gives a bound on |G(z)|.
        """
        counts, chances, molecules = self.patterns
        of_left, of_right = np.exp(counts @ left.T), np.exp(counts @ right.T)
        by_lag = chances.toarray()

        def release(lag: int) -> Array:
            used = np.flatnonzero(by_lag[lag])
            its_chances = by_lag[lag, used]
            weighted = of_left[used].T * its_chances
            excess = weighted @ of_right[used] - its_chances.sum()  # g(z) - 1
            return each(_power(excess, molecules[lag]))

        newest = release(0) if self.bit else 1
        return newest * self._interference(release) * release(-1)

    def _interference(self, release: Callable[[int], Array]) -> Array:
        """G(z) of the earlier bits, from that of the `release` at each lag."""
        average, s = self.average, self.average.s
        if average.history is None:
            chances_of_one = np.full(s.sequence_length - 1, s.p_one)  # by lag
            length_weights = interval_weights(s, average.name)
        else:
            chances_of_one = np.flip(average.history)
            length_weights = np.append(0 * chances_of_one, 1)
        keeps_zeros = average.name == "all" or average.history is not None

        # Lengthen the histories bit by bit. Those of zeros alone stay apart, since the paper leaves them out.
        with_a_one, zeros_alone = 0.0, 1.0
        interference = length_weights[0]
        for lag, p in enumerate(chances_of_one, start=1):
            sent = p * release(lag)
            with_a_one = with_a_one * (1 - p + sent) + zeros_alone * sent
            zeros_alone *= 1 - p
            interference = interference + length_weights[lag] * (with_a_one + keeps_zeros * zeros_alone)
        return interference


def _power(excess: Array, molecules: float) -> Array:
    """(1 + excess)^molecules. A fraction of a molecule is one that is released at times.

    >>> print(f"{_power(np.array(-1e-20), molecules=1e20).real:.4f}")  # exp(-1)
    0.3679
    """
    # The logarithm, from its modulus and its angle. A plain one would lose the digits of a small excess.
    squared_less_one = 2 * excess.real + np.abs(excess) ** 2
    log_modulus = np.log1p(squared_less_one.clip(min=1e-16 - 1)) / 2
    log_g = log_modulus + 1j * np.angle(1 + excess)
    whole, fraction = divmod(molecules, 1)
    return np.exp(whole * log_g) * (1 + fraction * excess)
