"""Compiled loops that draw only the molecules which are ever seen, with exactly the Brownian law.

A *tick* is the index of a sample time since the release; the release itself is tick -1.
A *sighting* is a molecule inside a sphere at a tick. docs/simulation.md explains the steps.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from mcfusion.arrays import Array
from mcfusion.simulation.compiler import compiled, inlined

Point = tuple[float, float, float]
ORIGIN = (0.0, 0.0, 0.0)
RELEASE = cast(int, np.int64(-1))  # a plain -1 would have Numba compile each function a second time
USUAL = -1  # in place of a number of proposals: draw it from the source's table
# (1/a + 1/b)^1.5 <= sqrt(2) (a^-1.5 + b^-1.5): a bridge's peak density, by the peaks from its two ends.
BRIDGE = math.sqrt(2)


class World(NamedTuple):
    """One hop, laid out for the loops."""

    spheres: Array  # [sphere]: x, y, z, radius
    volume_cdf: Array  # [sphere]
    times: Array  # [tick]
    peaks: Array  # [gap]: the highest density that a molecule can have so many ticks later
    reach: Array  # [gap]: a bound on the sum of its chances of a sighting within so many ticks
    diffusion: float
    flow: Point
    degradation_rate: float


class Law(NamedTuple):
    """A discrete law on 0, 1, ..., with a guide table for drawing in constant time."""

    cdf: Array
    guide: Array


class Source(NamedTuple):
    """A usual release makes `fewest` proposals, plus a draw from `extra`."""

    fewest: int
    extra: Law
    proposals: Law  # sightings that are surely alone, then those to examine. If empty, step every molecule


class Ledger(NamedTuple):
    """Where a sighting, numbered tick x spheres + sphere, is added in a row of counts, and its weight."""

    cells: Array
    weights: Array
    cells_per_symbol: int
    ticks_per_symbol: int


@inlined
def _draw(rng: Generator, law: Law) -> int:
    luck = rng.random()
    index = law.guide[np.uint64(luck * len(law.guide))]
    while law.cdf[index] <= luck:
        index += np.uint32(1)
    return np.int64(index).item()


@inlined
def _first_above(values: Array, level: float) -> int:
    low, high = 0, len(values) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if values[middle] > level else (middle + 1, high)
    return low


@inlined
def _moved(point: Point, by: Point, scale: float) -> Point:
    return point[0] + scale * by[0], point[1] + scale * by[1], point[2] + scale * by[2]


@inlined
def _squared_distance(a: Point, b: Point) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


@inlined
def _scattered(rng: Generator, mean: Point, variance: float) -> Point:
    return _moved(mean, (rng.standard_normal(), rng.standard_normal(), rng.standard_normal()), variance**0.5)


@inlined
def _sphere(world: World, k: int) -> tuple[Point, float]:
    return (world.spheres[k, 0], world.spheres[k, 1], world.spheres[k, 2]), world.spheres[k, 3]


@inlined
def _uniform_in(rng: Generator, centre: Point, radius: float) -> Point:
    while True:
        offset = 2 * rng.random() - 1, 2 * rng.random() - 1, 2 * rng.random() - 1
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
def _time(world: World, tick: int) -> float:
    return world.times[tick] if tick >= 0 else 0.0


@inlined
def _peak(variance: float) -> float:
    return 1 / (2 * math.pi * variance * math.sqrt(2 * math.pi * variance))


@inlined
def _position_given_sighting(rng: Generator, world: World, tick: int, k: int) -> Point:
    """Draw from the Gaussian of a free molecule, restricted to sphere k."""
    mean, variance = _moved(ORIGIN, world.flow, world.times[tick]), 2 * world.diffusion * world.times[tick]
    centre, radius = _sphere(world, k)
    nearest = max(math.sqrt(_squared_distance(mean, centre)) - radius, 0.0) ** 2
    crowding = 4 / 3 * math.pi * radius**3 * _peak(variance)
    narrow = crowding > 1 and nearest < 2 * variance * math.log(crowding)  # then uniform tries waste more
    while True:
        if narrow:
            point = _scattered(rng, mean, variance)
            if _squared_distance(point, centre) <= radius**2:
                return point
        else:
            point = _uniform_in(rng, centre, radius)
            if _squared_distance(point, mean) - nearest <= 2 * variance * rng.standard_exponential():
                return point


@inlined
def _try_sighting(
    rng: Generator, world: World, mean: Point, variance: float, bound: float
) -> tuple[int, Point]:
    """Pick a point in the spheres evenly, and keep it with chance density / bound. Sphere -1 if not kept."""
    k = _first_above(world.volume_cdf, rng.random()) if len(world.spheres) > 1 else 0
    centre, radius = _sphere(world, k)
    allowed = 2 * variance * (rng.standard_exponential() + math.log(_peak(variance) / bound))
    if allowed > 0 and _squared_distance(mean, centre) < (math.sqrt(allowed) + radius) ** 2:
        point = _uniform_in(rng, centre, radius)
        if _squared_distance(mean, point) < allowed:
            return k, point
    return -1, ORIGIN


@inlined
def _bridge_at(
    world: World, start: Point, first: int, end: Point, last: int, tick: int
) -> tuple[Point, float]:
    """The mean and variance, at `tick`, of a molecule known at two other ticks. Flow drops out."""
    elapsed, left = world.times[tick] - _time(world, first), world.times[last] - world.times[tick]
    share = elapsed / (elapsed + left)
    return _moved(start, _moved(end, start, -1.0), share), 2 * world.diffusion * share * left


@inlined
def _seen_between(
    rng: Generator, world: World, start: Point, first: int, end: Point, last: int, luck: float
) -> bool:
    """Draw whether a molecule known at two ticks was seen between them. `luck` is a uniform draw.

    It was, if a proposed sighting is kept and is the earliest: that is, if the shorter bridge up to the
    proposal has none. So each kept proposal flips the answer to the same question, asked again.
    """
    flipped = False
    while True:
        one_side = BRIDGE * world.reach[last - first - 1]
        if 2 * one_side > 1:  # the bounds are no longer chances, so step along the bridge
            for tick in range(first + 1, last):
                mean, variance = _bridge_at(world, start, tick - 1, end, last, tick)
                start = _scattered(rng, mean, variance)
                if _sphere_holding(world, start) >= 0:
                    return not flipped
            return flipped
        if luck >= 2 * one_side:
            return flipped
        gap = min(
            _first_above(world.reach, (luck if luck < one_side else luck - one_side) / BRIDGE),
            last - first - 1,
        )
        tick = first + gap if luck < one_side else last - gap
        mean, variance = _bridge_at(world, start, first, end, last, tick)
        bound = BRIDGE * (world.peaks[tick - first] + world.peaks[last - tick])
        k, end = _try_sighting(rng, world, mean, variance, bound)
        if k < 0:
            return flipped
        flipped, last, luck = not flipped, tick, rng.random()


@inlined
def _step_to_sighting(
    rng: Generator, world: World, point: Point, now: int, horizon: int
) -> tuple[int, int, Point]:
    for tick in range(now + 1, horizon):
        elapsed = world.times[tick] - _time(world, tick - 1)
        point = _scattered(rng, _moved(point, world.flow, elapsed), 2 * world.diffusion * elapsed)
        k = _sphere_holding(world, point)
        if k >= 0:
            return tick, k, point
    return now, -1, point


@inlined
def _next_sighting(
    rng: Generator, world: World, point: Point, now: int, horizon: int, luck: float
) -> tuple[int, int, Point]:
    """Draw the tick, sphere and position of a molecule's next sighting. Sphere -1 if it has none."""
    reach, tick, k, place = world.reach[len(world.times) - 1 - now], now, -1, point
    if reach > 1 or now < 0:
        tick, k, place = _step_to_sighting(rng, world, point, now, horizon)
    elif luck < world.reach[horizon - 1 - now]:
        tick = now + _first_above(world.reach, luck)
        elapsed = world.times[tick] - world.times[now]
        mean, variance = _moved(point, world.flow, elapsed), 2 * world.diffusion * elapsed
        k, place = _try_sighting(rng, world, mean, variance, world.peaks[tick - now])
        if k >= 0 and _seen_between(rng, world, point, now, place, tick, rng.random()):
            k = -1
    decay = world.degradation_rate * (_time(world, tick) - _time(world, now)) if k >= 0 else 0.0
    return tick, -1 if decay > 0 and decay > rng.standard_exponential() else k, place


@inlined
def _follow(
    rng: Generator,
    world: World,
    ledger: Ledger,
    counts: Array,
    point: Point,
    tick: int,
    horizon: int,
    luck: float,
) -> None:
    """Record every later sighting of one molecule."""
    while True:
        tick, k, point = _next_sighting(rng, world, point, tick, horizon, luck)
        if k < 0:
            return
        sighting = tick * len(world.spheres) + k
        counts[ledger.cells[sighting]] += ledger.weights[sighting]
        luck = rng.random()


@inlined
def _examine(
    rng: Generator, world: World, ledger: Ledger, counts: Array, sighting: int, horizon: int
) -> None:
    """Handle a proposal whose past or future may hold another sighting."""
    tick, k = divmod(sighting, len(world.spheres))
    past, future = (
        min(2 * BRIDGE * world.reach[tick], 1.0),
        min(world.reach[len(world.times) - 1 - tick], 1.0),
    )
    point = _position_given_sighting(rng, world, tick, k)
    # Two uniform draws, given that the first is under `past` or the second under `future`.
    luck = rng.random() * (past + (1 - past) * future)
    if luck < past and _seen_between(rng, world, ORIGIN, RELEASE, point, tick, luck):
        return  # this molecule belongs to its first sighting
    counts[ledger.cells[sighting]] += ledger.weights[sighting]
    later = rng.random() if luck < past else (luck - past) / (1 - past)
    _follow(rng, world, ledger, counts, point, tick, horizon, later)


@inlined
def _propose(
    rng: Generator, world: World, ledger: Ledger, proposals: Law, counts: Array, horizon: int
) -> None:
    """Propose one molecule, and record its sightings before the tick `horizon`."""
    sightings = len(ledger.cells)
    in_time = horizon * len(world.spheres)
    if len(proposals.cdf) == 0:
        _follow(rng, world, ledger, counts, ORIGIN, RELEASE, horizon, 0.0)
        return
    drawn = _draw(rng, proposals)
    if drawn < in_time:
        counts[ledger.cells[drawn]] += ledger.weights[drawn]
    elif sightings <= drawn < sightings + in_time:
        _examine(rng, world, ledger, counts, drawn - sightings, horizon)


@compiled
def release(
    rng: Generator,
    world: World,
    ledger: Ledger,
    source: Source,
    proposed: Array,
    rows: Array,
    out: Array,
    stop: Array,
) -> None:
    """Make `proposed` [sequence, symbol] proposals, and count them into those `rows` of `out`."""
    for sequence, symbol in np.ndindex(rows.shape):
        number = proposed[sequence, symbol]
        if number == USUAL:
            number = source.fewest + _draw(rng, source.extra)
        counts = out[rows[sequence, symbol], symbol * ledger.cells_per_symbol :]
        horizon = (rows.shape[1] - symbol) * ledger.ticks_per_symbol
        for _ in range(number):
            if stop[0]:
                return
            _propose(rng, world, ledger, source.proposals, counts, horizon)
