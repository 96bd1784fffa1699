"""Where a molecule is, and how many a receiver sees on average: eqs. (2), (14) and (3)."""

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Numbers


def uniform_probability(time: Numbers, distance: Numbers, radius: Numbers, diffusion: Numbers) -> Array:
    """Eq. (2): the chance that a molecule is inside a sphere, if its density is uniform there.

        P = V / (4 pi D t)^(3/2) exp(-d^2 / (4 D t)),   with V = 4/3 pi r^3

    Args:
        time: t, since the molecule's release. It is above zero.
        distance: d, from the source to the sphere's centre.
        radius: r, of the sphere.
        diffusion: D, the diffusion coefficient.

    >>> print(f"{uniform_probability(100e-6, 2e-6, 0.2e-6, 5e-9):.3e}")
    2.880e-04
    """
    spread = 4 * diffusion * time
    volume = 4 / 3 * np.pi * radius**3
    return volume / (np.pi * spread) ** 1.5 * np.exp(-(distance**2) / spread)


def sphere_probability(time: Numbers, distance: Numbers, radius: Numbers, diffusion: Numbers) -> Array:
    """Eq. (14): the exact chance that a molecule is inside a sphere.

        P = [erf(tau_1) + erf(tau_2)] / 2 + sqrt(D t / pi) / d [exp(-tau_1^2) - exp(-tau_2^2)],
        with tau_1 = (r + d) / sqrt(4 D t) and tau_2 = (r - d) / sqrt(4 D t)

    The arXiv version has a minus before the square root. The terms nearly cancel when P is small, so each
    range of d and r gets a form of the same formula that keeps its digits.

    Args:
        time: t, since the molecule's release. It is above zero.
        distance: d, from the source to the sphere's centre.
        radius: r, of the sphere.
        diffusion: D, the diffusion coefficient.

    >>> print(f"{sphere_probability(30e-6, 0.6e-6, 0.2e-6, 5e-9):.8f}")
    0.00693785
    """
    sigma = np.sqrt(2 * diffusion * time)  # the standard deviation of each coordinate
    d, r = np.broadcast_arrays(distance / sigma, radius / sigma)
    deep_inside = r - d > 10
    near = ~deep_inside & (d <= 3)
    small = ~deep_inside & ~near & (d * r < 0.05)
    far = ~deep_inside & ~near & ~small

    chance = np.ones(d.shape)
    # The squared distance from the centre is noncentral chi-square. SciPy's series for it underflows far out.
    chance[near] = special.chndtr(r[near] ** 2, 3, d[near] ** 2)
    chance[far] = _edge_terms(d[far] - r[far], d[far]) - _edge_terms(d[far] + r[far], d[far])
    chance[small] = _small_sphere(d[small], r[small])
    return chance


def _edge_terms(edge: Array, d: Array) -> Array:
    """The terms of eq. (14) that belong to one edge of the sphere. Lengths are in standard deviations."""
    return np.exp(-(edge**2) / 2) * (special.erfcx(edge / 2**0.5) - (2 / np.pi) ** 0.5 / d) / 2


def _small_sphere(d: Array, r: Array) -> Array:
    """Eq. (2) times the Taylor series that corrects it, for a sphere so small that its two edges cancel."""
    series = 1 + r**2 * (d**2 - 3) / 10 + r**4 * (d**4 - 10 * d**2 + 15) / 280
    return (2 / np.pi) ** 0.5 / 3 * r**3 * np.exp(-(d**2) / 2) * series


def bit_sequences(length: int) -> Array:
    """Every sequence of bits, as [sequence, bit]. Row i is the number i in binary, oldest bit first.

    Args:
        length: The number of bits in each sequence.

    >>> bit_sequences(2).tolist()
    [[0, 0], [0, 1], [1, 0], [1, 1]]
    """
    places = np.arange(length)[::-1]
    return np.arange(2**length)[:, None] >> places & 1


def followed_by(histories: Array, bit: int) -> Array:
    """Put the current bit after each history.

    Args:
        histories: The earlier bits, as [history, bit].
        bit: The current bit.

    >>> followed_by(bit_sequences(1), 1).tolist()
    [[0, 1], [1, 1]]
    """
    return np.column_stack([histories, np.full(len(histories), bit)])


def mean_count(bits: Array, response: Array) -> Array:
    """Eq. (3): the mean count in symbol j adds up what each "1" so far has left behind.

        mean = the sum over i = 1, ..., j of bits[i] response[j - i]

    Args:
        bits: The history and then the current bit, as [sequence, bit].
        response: The impulse response: the mean count that one release leaves 0, 1, 2, ... symbol intervals
            later. It is the number of molecules times eq. (2) or (14), summed over an interval's samples.

    >>> mean_count(np.array([[1, 0, 1], [1, 1, 0]]), np.array([11.0, 2.0, 0.5]))
    array([11.5,  2.5])
    """
    newest_first = bits[..., ::-1]
    return newest_first @ response[: bits.shape[-1]]


def conditional_means(histories: Array, response: Array) -> tuple[Array, Array]:
    """The mean count after each history, if the current bit is "0" and if it is "1".

    The paper calls them U_0 and U_1 at a receiver, and V_0 and V_1 at the fusion centre.

    Args:
        histories: The earlier bits, as [history, bit].
        response: The impulse response.

    >>> conditional_means(bit_sequences(1), np.array([11.0, 2.0]))
    (array([0., 2.]), array([11., 13.]))
    """
    interference = mean_count(followed_by(histories, 0), response)
    return interference, interference + response[0]
