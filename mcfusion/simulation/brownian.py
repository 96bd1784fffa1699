"""Compiled loops that draw only the molecules which are ever observed, with exactly Brownian paths.

A *tick* is the index of a sample time since the release; the release itself is tick -1. An *observation* e is
a molecule inside a sphere at a tick, and its exact chance p_e is eq. (14).

1. Each molecule is proposed for e with chance p_e, so a release of S makes Binomial(S, sum of p_e) proposals.
   A proposal's position follows the Gaussian density within its sphere.
2. A proposal is kept if its Brownian bridge from the source had no earlier observation. Every molecule that
   is ever observed has exactly one first observation, so the kept proposals are distributed as those are.
3. A kept molecule is carried forward to its later observations.

Steps 2 and 3 use the same idea again. A Gaussian of variance v puts at most V / (2 pi v)^1.5 into a volume V.
So a further observation is proposed with that bound as its chance, at a uniform point of the spheres, and
accepted with the true density over the bound. It counts only if the bridge up to it has no observation. In
the paper's system the bounds add up to a few percent, so most molecules need one random number and no place.

Flow shifts the means, and drops out of a bridge. Degradation is a factor in p_e, and a survival draw between
observations. Spheres must not overlap, and samples must end within their symbol; `Scenario` sees to both.

Sums of chances must stay under 1. Dense samples can break that for a bridge from the source, which then gets
a tighter bound: early on, it is still far from the spheres. Where a sum still passes 1, that part is stepped
instead: the bridge, the future, or every molecule. The distribution is the same, and the run is slower.

Read from the end: `release` is step 1, `_examine` step 2, and `_follow` step 3. Notebook 9 has a picture.
"""

import math
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.random import Generator as Rng

from mcfusion.arrays import Array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Point = tuple[float, float, float]
Known = tuple[int, Point]  # a tick, and where the molecule is then
Cloud = tuple[Point, float]  # a Gaussian: its mean, and its variance along each axis
BALL = 4 / 3 * math.pi  # the volume of a sphere of radius 1
ORIGIN = (0.0, 0.0, 0.0)
RELEASE = cast(int, np.int64(-1))  # a plain -1 would have Numba compile each function a second time
USUAL = -1  # in place of a number of proposals: draw it, for one usual release
# (1/a + 1/b)^1.5 <= sqrt(2) (a^-1.5 + b^-1.5): a bridge's peak density, by the peaks from its two ends.
BRIDGE = math.sqrt(2)


class Distribution(NamedTuple):
    """A distribution on `least`, `least` + 1, ..., with a guide table for drawing in constant time."""

    least: int
    cdf: Array
    guide: Array


class World(NamedTuple):
    """One hop, laid out for the loops. An observation is numbered tick x spheres + sphere."""

    spheres: Array  # [sphere]: x, y, z, radius
    volumes: Array  # [sphere]: of this one and those before it
    diffusion: float
    flow: Point
    degradation_rate: float
    times: Array  # [tick], and a last 0 for the release
    peaks: Array  # [gap]: the highest density that a molecule can have so many ticks later
    bound_sums: Array  # [gap]: a bound on the sum of its chances of an observation within so many ticks
    source_bounds: Array  # [tick, n]: the same for the first n ticks, of a molecule observed at this one
    examined: Array  # [tick]: a bound on the chance that a molecule observed then is also at another tick
    proposals: Distribution  # observations that are surely alone, then those to examine. If empty, step all
    usual: Distribution  # the number of proposals in one usual release
    cells: Array  # [observation]: where it is added in a row of counts
    weights: Array  # [observation]
    stop: Array  # [1]: set from outside, to end a loop early


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a step of a `compiled` loop. It may allocate nothing, and Python must not call it.

    Inlining and `_nrt=False` save copying, and counting references to, every array that it is passed.
    """
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function)  # type: ignore[call-overload]


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a loop that Python calls. It runs without the GIL, and is cached where that is possible."""
    uncached = numba.njit(nogil=True)(function)
    try:
        loop = numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return uncached

    @wraps(loop)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return loop(*args, **kwargs)
        except (EOFError, pickle.UnpicklingError):  # a cache file was cut short
            with suppress(OSError):
                loop.recompile()  # this empties the cache, for the next call to fill
        except OSError:  # a cache file cannot be read or written, as on a full disk
            pass
        return (loop if loop.signatures else uncached)(*args, **kwargs)

    return call


@inlined
def _draw(rng: Rng, table: Distribution) -> int:
    """Invert the distribution, beginning where its guide table points (Chen and Asau, 1974)."""
    uniform = rng.random()
    index = table.guide[np.uint64(uniform * len(table.guide))]
    while table.cdf[index] <= uniform:
        index += np.uint32(1)
    return table.least + index


@inlined
def _first_above(values: Array, level: float) -> int:
    for index in range(len(values)):  # the answer is mostly early, so bisection would be slower
        if values[index] > level:
            break
    return index


@inlined
def _moved(point: Point, by: Point, scale: float) -> Point:
    """point + scale x by."""
    (x, y, z), (dx, dy, dz) = point, by
    x += scale * dx
    y += scale * dy
    z += scale * dz
    return x, y, z


@inlined
def _squared_distance(a: Point, b: Point) -> float:
    x, y, z = _moved(a, b, -1.0)
    return x * x + y * y + z * z


@inlined
def _scattered(rng: Rng, cloud: Cloud) -> Point:
    """Draw a point of the cloud."""
    mean, variance = cloud
    kick = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
    return _moved(mean, kick, math.sqrt(variance))


@inlined
def _sphere(world: World, k: int) -> tuple[Point, float]:
    return (world.spheres[k, 0], world.spheres[k, 1], world.spheres[k, 2]), world.spheres[k, 3]


@inlined
def _uniform_in(rng: Rng, centre: Point, radius: float) -> Point:
    while True:
        offset = rng.uniform(-1.0, 1.0), rng.uniform(-1.0, 1.0), rng.uniform(-1.0, 1.0)
        if _squared_distance(offset, ORIGIN) <= 1:
            return _moved(centre, offset, radius)


@inlined
def _sphere_holding(world: World, point: Point) -> int:
    for k in range(len(world.spheres)):
        centre, radius = _sphere(world, k)
        if _squared_distance(point, centre) <= radius**2:
            return k
    return -1


@inlined
def _peak(variance: float) -> float:
    """The density at the centre of a cloud: (2 pi variance)^-1.5."""
    area = math.tau * variance
    return 1 / (area * math.sqrt(area))


@inlined
def _free_at(world: World, start: Known, tick: int) -> Cloud:
    """Where a molecule may be a time t after it was at x: about x + v t, with the variance 2 D t."""
    first, here = start
    elapsed = world.times[tick] - world.times[first]
    return _moved(here, world.flow, elapsed), 2 * world.diffusion * elapsed


@inlined
def _bridge_at(world: World, start: Known, end: Known, tick: int) -> Cloud:
    """Where it may be at the time t, between x at t0 and y at t1. This is the Brownian bridge.

    With a = (t - t0) / (t1 - t0), the mean is x + a (y - x), and the variance 2 D a (t1 - t). Flow drops out.
    """
    (first, here), (last, there) = start, end
    begins, now, ends = world.times[first], world.times[tick], world.times[last]
    share = (now - begins) / (ends - begins)
    variance = 2 * world.diffusion * share * (ends - now)
    return _moved(here, _moved(there, here, -1.0), share), variance


@inlined
def _observed_position(rng: Rng, world: World, tick: int, k: int) -> Point:
    """Draw from the Gaussian of a free molecule, restricted to sphere k, by rejection sampling.

    Try points of the Gaussian until one is in the sphere, or else points of the sphere, each kept with its
    density over the highest density there. Whichever wastes fewer tries is used.
    """
    cloud = mean, variance = _free_at(world, (RELEASE, ORIGIN), tick)
    centre, radius = _sphere(world, k)
    width = 2 * variance  # the density falls as exp(-squared distance / width)
    gap = math.sqrt(_squared_distance(mean, centre)) - radius
    nearest = max(gap, 0.0) ** 2
    crowding = BALL * radius**3 * _peak(variance)
    narrow = crowding > 1 and nearest < width * math.log(crowding)
    while True:
        if narrow:
            point = _scattered(rng, cloud)
            if _squared_distance(point, centre) <= radius**2:
                return point
        else:
            point = _uniform_in(rng, centre, radius)
            if _squared_distance(point, mean) - nearest <= width * rng.standard_exponential():
                return point


@inlined
def _within_reach(to_centre: float, allowed: float, radius: float) -> bool:
    """Whether any point of a sphere is as near as is `allowed`. That and `to_centre` are squared."""
    return to_centre < (math.sqrt(allowed) + radius) ** 2


@inlined
def _try_observation(rng: Rng, world: World, cloud: Cloud, bound: float) -> tuple[int, Point]:
    """Pick a point in the spheres evenly, and keep it with chance density / bound. Sphere -1 if not kept.

    With an exponential draw E, it is kept if its squared distance from the cloud's mean is under

        2 variance (E + ln(peak / bound)).
    """
    k = 0
    if len(world.spheres) > 1:
        k = _first_above(world.volumes, rng.random() * world.volumes[-1])
    centre, radius = _sphere(world, k)
    mean, variance = cloud
    to_centre = _squared_distance(mean, centre)
    allowed = 2 * variance * rng.standard_exponential()
    peak = _peak(variance)
    # Most tries end here, before the costly logarithm. That can only lower `allowed`, unless peak > bound.
    if _within_reach(to_centre, allowed, radius) or peak > bound:
        allowed += 2 * variance * math.log(peak / bound)
        if allowed > 0 and _within_reach(to_centre, allowed, radius):
            point = _uniform_in(rng, centre, radius)
            if _squared_distance(mean, point) < allowed:
                return k, point
    return -1, ORIGIN


@inlined
def _bridge_bound(world: World, first: int, last: int) -> float:
    """A bound on the sum of a bridge's chances of an observation. Over 1, it is of no use."""
    from_both_ends = 2 * BRIDGE * world.bound_sums[last - first - 1]
    if from_both_ends > 1 and first == RELEASE and last < len(world.source_bounds):
        return world.source_bounds[last, last]
    return from_both_ends


@inlined
def _tick_on_bridge(world: World, first: int, last: int, uniform: float) -> tuple[int, float]:
    """The tick that a `uniform` under `_bridge_bound` proposes, and the bound on the density then."""
    one_end = BRIDGE * world.bound_sums[last - first - 1]
    if 2 * one_end > 1:  # so the source's bounds are in use
        sums = world.source_bounds[last]
        tick = last - 1
        while sums[tick] > uniform:  # the answer is mostly late
            tick -= 1
        chance = sums[tick + 1] - sums[tick]
        return tick, chance / world.volumes[-1]
    sums = world.bound_sums[: last - first]
    if uniform < one_end:
        tick = first + _first_above(sums, uniform / BRIDGE)
    else:
        tick = last - _first_above(sums, (uniform - one_end) / BRIDGE)
    peaks = world.peaks[tick - first] + world.peaks[last - tick]
    return tick, BRIDGE * peaks


@inlined
def _step_along_bridge(rng: Rng, world: World, start: Known, end: Known) -> bool:
    """Draw whether a bridge is observed, the plain way: tick by tick."""
    (first, _), (last, _) = start, end
    for tick in range(first + 1, last):
        point = _scattered(rng, _bridge_at(world, start, end, tick))
        if _sphere_holding(world, point) >= 0:
            return True
        start = tick, point
    return False


@inlined
def _observed_between(rng: Rng, world: World, start: Known, end: Known, uniform: float) -> bool:
    """Draw whether a molecule known at two ticks was observed between them. `uniform` is a fresh draw.

    It was, if an observation is proposed, is accepted, and is the earliest. It is the earliest if the shorter
    bridge up to it is *not* observed. So each acceptance asks the question again, with the answer reversed.
    """
    reverse = False
    while True:
        (first, _), (last, _) = start, end
        chance = _bridge_bound(world, first, last)
        if chance > 1:
            return reverse != _step_along_bridge(rng, world, start, end)
        if uniform >= chance:
            return reverse
        tick, bound = _tick_on_bridge(world, first, last, uniform)
        k, point = _try_observation(rng, world, _bridge_at(world, start, end, tick), bound)
        if k < 0:
            return reverse
        reverse, end, uniform = not reverse, (tick, point), rng.random()


@inlined
def _next_observation(rng: Rng, world: World, last: Known, horizon: int, uniform: float) -> tuple[int, Known]:
    """Draw a molecule's next observation before the tick `horizon`, if it lasts. Sphere -1 means none."""
    now, _ = last
    if now == RELEASE or world.bound_sums[-2 - now] > 1:
        for tick in range(now + 1, horizon):
            point = _scattered(rng, _free_at(world, last, tick))
            k, last = _sphere_holding(world, point), (tick, point)
            if k >= 0:
                return k, last
    elif uniform < world.bound_sums[horizon - 1 - now]:
        tick = now + _first_above(world.bound_sums, uniform)
        k, point = _try_observation(rng, world, _free_at(world, last, tick), world.peaks[tick - now])
        if k >= 0 and not _observed_between(rng, world, last, (tick, point), rng.random()):
            return k, (tick, point)
    return -1, last


@inlined
def _count(world: World, counts: Array, observation: int) -> None:
    counts[world.cells[observation]] += world.weights[observation]


@inlined
def _follow(rng: Rng, world: World, counts: Array, last: Known, horizon: int, uniform: float) -> None:
    """Record every later observation of one molecule. It lasts a time t with the chance exp(-rate t)."""
    while True:
        k, later = _next_observation(rng, world, last, horizon, uniform)
        if k < 0:
            return
        (before, _), (tick, _) = last, later
        decay = world.degradation_rate * (world.times[tick] - world.times[before])
        if decay > 0 and decay > rng.standard_exponential():
            return
        _count(world, counts, tick * len(world.spheres) + k)
        last, uniform = later, rng.random()


@inlined
def _examine(rng: Rng, world: World, counts: Array, observation: int, horizon: int) -> None:
    """Handle a proposal whose past or future may hold another observation."""
    tick, k = divmod(observation, len(world.spheres))
    proposal = tick, _observed_position(rng, world, tick, k)
    # One draw serves both sides. Under `past`, it proposes an earlier observation, and above, a later one.
    past = min(2 * BRIDGE * world.bound_sums[tick], 1.0)
    uniform = rng.random() * world.examined[tick]
    if uniform >= past:
        uniform = (uniform - past) / (1 - past)
    elif _observed_between(rng, world, (RELEASE, ORIGIN), proposal, uniform):
        return  # this molecule belongs to its first observation
    else:
        uniform = rng.random()
    _count(world, counts, observation)
    _follow(rng, world, counts, proposal, horizon, uniform)


@compiled
def release(rng: Rng, world: World, proposed: Array, rows: Array, out: Array) -> None:
    """Propose `proposed` [sequence, symbol] molecules, and count them into those `rows` of `out`."""
    symbols = rows.shape[1]
    observations = len(world.cells)
    ticks_per_symbol = observations // len(world.spheres) // symbols
    cells_per_symbol = out.shape[1] // len(world.spheres) // symbols
    for sequence, symbol in np.ndindex(rows.shape):
        number = proposed[sequence, symbol].item()
        counts = out[rows[sequence, symbol], symbol * cells_per_symbol :]
        horizon = (symbols - symbol) * ticks_per_symbol  # later ticks fall after the sequence
        in_time = horizon * len(world.spheres)
        for _ in range(_draw(rng, world.usual) if number == USUAL else number):
            if world.stop[0]:
                return
            if len(world.proposals.cdf) == 0:
                _follow(rng, world, counts, (RELEASE, ORIGIN), horizon, 0.0)
                continue
            drawn = _draw(rng, world.proposals)
            if drawn < in_time:
                _count(world, counts, drawn)
            elif observations <= drawn < observations + in_time:
                _examine(rng, world, counts, drawn - observations, horizon)
