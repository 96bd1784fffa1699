"""Compiled loops that draw only the molecules which are ever seen, with exactly the Brownian law.

A *tick* is the index of a sample time since the release; the release itself is tick -1.
A *sighting* is a molecule inside a sphere at a tick. docs/simulation.md explains the steps.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator as Rng

from mcfusion.arrays import Array
from mcfusion.simulation.compiler import compiled, inlined

Point = tuple[float, float, float]
Sighting = tuple[int, int, Point]  # tick, sphere and position. Sphere -1 means that there is none
ORIGIN = (0.0, 0.0, 0.0)
RELEASE = cast(int, np.int64(-1))  # a plain -1 would have Numba compile each function a second time
USUAL = -1  # in place of a number of proposals: draw it, for one usual release
# (1/a + 1/b)^1.5 <= sqrt(2) (a^-1.5 + b^-1.5): a bridge's peak density, by the peaks from its two ends.
BRIDGE = math.sqrt(2)


class Cloud(NamedTuple):
    mean: Point
    variance: float  # along each axis


class Law(NamedTuple):
    """A discrete law on `least`, `least` + 1, ..., with a guide table for drawing in constant time."""

    least: int
    cdf: Array
    guide: Array


class World(NamedTuple):
    """One hop, laid out for the loops. A sighting is numbered tick x spheres + sphere."""

    spheres: Array  # [sphere]: x, y, z, radius
    volumes: Array  # [sphere]: of this one and those before it
    diffusion: float
    flow: Point
    degradation_rate: float
    times: Array  # [tick], and a last 0 for the release
    peaks: Array  # [gap]: the highest density that a molecule can have so many ticks later
    reach: Array  # [gap]: a bound on the sum of its chances of a sighting within so many ticks
    approach: Array  # [tick, n]: the same for the first n ticks, of a molecule that is seen at this tick
    proposals: Law  # sightings that are surely alone, then those to examine. If empty, step every molecule
    usual: Law  # the number of proposals in one usual release
    cells: Array  # [sighting]: where it is added in a row of counts
    weights: Array  # [sighting]


@inlined
def _draw(rng: Rng, law: Law) -> int:
    luck = rng.random()
    index = law.guide[np.uint64(luck * len(law.guide))]
    while law.cdf[index] <= luck:
        index += np.uint32(1)
    return law.least + index


@inlined
def _first_above(values: Array, level: float) -> int:
    for index in range(len(values)):  # the answer is mostly early, so bisection would be slower
        if values[index] > level:
            break
    return index


@inlined
def _moved(point: Point, by: Point, scale: float) -> Point:
    return point[0] + scale * by[0], point[1] + scale * by[1], point[2] + scale * by[2]


@inlined
def _squared_distance(a: Point, b: Point) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


@inlined
def _scattered(rng: Rng, cloud: Cloud) -> Point:
    kick = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
    return _moved(cloud.mean, kick, math.sqrt(cloud.variance))


@inlined
def _sphere(world: World, k: int) -> tuple[Point, float]:
    return (world.spheres[k, 0], world.spheres[k, 1], world.spheres[k, 2]), world.spheres[k, 3]


@inlined
def _uniform_in(rng: Rng, centre: Point, radius: float) -> Point:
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
def _peak(variance: float) -> float:
    return 1 / (2 * math.pi * variance * math.sqrt(2 * math.pi * variance))


@inlined
def _free_at(world: World, start: Point, first: int, tick: int) -> Cloud:
    """Where a molecule may be at `tick`, if it is known at an earlier one."""
    elapsed = world.times[tick] - world.times[first]
    return Cloud(_moved(start, world.flow, elapsed), 2 * world.diffusion * elapsed)


@inlined
def _bridge_at(world: World, start: Point, first: int, end: Point, last: int, tick: int) -> Cloud:
    """The same for one known at a later tick too. Flow drops out."""
    elapsed = world.times[tick] - world.times[first]
    left = world.times[last] - world.times[tick]
    share = elapsed / (elapsed + left)
    return Cloud(_moved(start, _moved(end, start, -1.0), share), 2 * world.diffusion * share * left)


@inlined
def _position_given_sighting(rng: Rng, world: World, tick: int, k: int) -> Point:
    """Draw from the Gaussian of a free molecule, restricted to sphere k."""
    mean, variance = _free_at(world, ORIGIN, RELEASE, tick)
    centre, radius = _sphere(world, k)
    nearest = max(math.sqrt(_squared_distance(mean, centre)) - radius, 0.0) ** 2
    crowding = 4 / 3 * math.pi * radius**3 * _peak(variance)
    narrow = crowding > 1 and nearest < 2 * variance * math.log(crowding)  # then uniform tries waste more
    while True:
        if narrow:
            point = _scattered(rng, Cloud(mean, variance))
            if _squared_distance(point, centre) <= radius**2:
                return point
        else:
            point = _uniform_in(rng, centre, radius)
            if _squared_distance(point, mean) - nearest <= 2 * variance * rng.standard_exponential():
                return point


@inlined
def _try_sighting(rng: Rng, world: World, cloud: Cloud, bound: float) -> tuple[int, Point]:
    """Pick a point in the spheres evenly, and keep it with chance density / bound. Sphere -1 if not kept."""
    k = _first_above(world.volumes, rng.random() * world.volumes[-1]) if len(world.spheres) > 1 else 0
    centre, radius = _sphere(world, k)
    to_centre = _squared_distance(cloud.mean, centre)
    allowed = 2 * cloud.variance * rng.standard_exponential()  # the squared distance at which a point is kept
    if to_centre >= (math.sqrt(allowed) + radius) ** 2:  # most tries end here, before the costly logarithm
        return -1, ORIGIN
    allowed += 2 * cloud.variance * math.log(_peak(cloud.variance) / bound)
    if allowed > 0 and to_centre < (math.sqrt(allowed) + radius) ** 2:
        point = _uniform_in(rng, centre, radius)
        if _squared_distance(cloud.mean, point) < allowed:
            return k, point
    return -1, ORIGIN


@inlined
def _seen_between(
    rng: Rng, world: World, start: Point, first: int, end: Point, last: int, luck: float
) -> bool:
    """Draw whether a molecule known at two ticks was seen between them. `luck` is a uniform draw.

    It was, if a proposed sighting is kept and is the earliest: that is, if the shorter bridge up to the
    proposal has none. So each kept proposal flips the answer to the same question, asked again.
    """
    flipped = False
    while True:
        one_side = BRIDGE * world.reach[last - first - 1]
        if 2 * one_side <= 1:
            if luck >= 2 * one_side:
                return flipped
            from_start = luck < one_side
            gap = _first_above(
                world.reach[: last - first], (luck if from_start else luck - one_side) / BRIDGE
            )
            tick = first + gap if from_start else last - gap
            bound = BRIDGE * (world.peaks[tick - first] + world.peaks[last - tick])
        elif first == RELEASE and last < len(world.approach) and world.approach[last, last] <= 1:
            if luck >= world.approach[last, last]:
                return flipped
            tick = last - 1
            while world.approach[last, tick] > luck:  # here the answer is mostly late
                tick -= 1
            bound = (world.approach[last, tick + 1] - world.approach[last, tick]) / world.volumes[-1]
        else:  # the bounds are no longer chances, so step along the bridge
            for tick in range(first + 1, last):
                start = _scattered(rng, _bridge_at(world, start, tick - 1, end, last, tick))
                if _sphere_holding(world, start) >= 0:
                    return not flipped
            return flipped
        k, end = _try_sighting(rng, world, _bridge_at(world, start, first, end, last, tick), bound)
        if k < 0:
            return flipped
        flipped = not flipped
        last = tick
        luck = rng.random()


@inlined
def _next_sighting(rng: Rng, world: World, point: Point, now: int, horizon: int, luck: float) -> Sighting:
    """Draw a molecule's next sighting before the tick `horizon`, if it does not degrade."""
    if now == RELEASE or world.reach[-2 - now] > 1:
        for tick in range(now + 1, horizon):
            point = _scattered(rng, _free_at(world, point, tick - 1, tick))
            k = _sphere_holding(world, point)
            if k >= 0:
                return tick, k, point
    elif luck < world.reach[horizon - 1 - now]:
        tick = now + _first_above(world.reach, luck)
        k, place = _try_sighting(rng, world, _free_at(world, point, now, tick), world.peaks[tick - now])
        if k >= 0 and not _seen_between(rng, world, point, now, place, tick, rng.random()):
            return tick, k, place
    return now, -1, point


@inlined
def _follow(rng: Rng, world: World, counts: Array, point: Point, now: int, horizon: int, luck: float) -> None:
    """Record every later sighting of one molecule."""
    while True:
        tick, k, point = _next_sighting(rng, world, point, now, horizon, luck)
        decay = world.degradation_rate * (world.times[tick] - world.times[now])
        if k < 0 or (decay > 0 and decay > rng.standard_exponential()):
            return
        sighting = tick * len(world.spheres) + k
        counts[world.cells[sighting]] += world.weights[sighting]
        now = tick
        luck = rng.random()


@inlined
def _examine(rng: Rng, world: World, counts: Array, sighting: int, horizon: int) -> None:
    """Handle a proposal whose past or future may hold another sighting."""
    tick, k = divmod(sighting, len(world.spheres))
    past = min(2 * BRIDGE * world.reach[tick], 1.0)
    future = min(world.reach[-2 - tick], 1.0)
    point = _position_given_sighting(rng, world, tick, k)
    # Two uniform draws, given that the first is under `past` or the second under `future`.
    luck = rng.random() * (past + (1 - past) * future)
    if luck < past and _seen_between(rng, world, ORIGIN, RELEASE, point, tick, luck):
        return  # this molecule belongs to its first sighting
    counts[world.cells[sighting]] += world.weights[sighting]
    later = rng.random() if luck < past else (luck - past) / (1 - past)
    _follow(rng, world, counts, point, tick, horizon, later)


@compiled
def release(rng: Rng, world: World, proposed: Array, rows: Array, out: Array, stop: Array) -> None:
    """Propose `proposed` [sequence, symbol] molecules, and count them into those `rows` of `out`."""
    symbols = rows.shape[1]
    sightings = len(world.cells)
    ticks_per_symbol = len(world.times[:-1]) // symbols
    cells_per_symbol = out.shape[1] // len(world.spheres) // symbols
    for sequence, symbol in np.ndindex(rows.shape):
        number = proposed[sequence, symbol].item()
        counts = out[rows[sequence, symbol], symbol * cells_per_symbol :]
        horizon = (symbols - symbol) * ticks_per_symbol  # later ticks fall after the sequence
        in_time = horizon * len(world.spheres)
        for _ in range(_draw(rng, world.usual) if number == USUAL else number):
            if stop[0]:
                return
            if len(world.proposals.cdf) == 0:
                _follow(rng, world, counts, ORIGIN, RELEASE, horizon, 0.0)
                continue
            drawn = _draw(rng, world.proposals)
            if drawn < in_time:
                counts[world.cells[drawn]] += world.weights[drawn]
            elif sightings <= drawn < sightings + in_time:
                _examine(rng, world, counts, drawn - sightings, horizon)
