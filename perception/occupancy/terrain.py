"""The height of the ground all round, found by walking outwards from the ego along each sector."""

from typing import NamedTuple

import numpy as np

from ...core.geometry.boxes import Array
from ...core.geometry.compiled import fast_kernel
from .rays import RING, RINGS, SECTORS, Returns

NOTHING = 1e3  # m, the height that stands for no return.
_KERB = 0.18  # m
_ROUGH = 0.15  # m of height among one place's returns, from which something stands there,
_UPRIGHT = 1.5  # m, and from which it hangs overhead.
_RISE = 0.02  # m per m, by which the ground may leave its slope upwards,
_FALL = 0.08  # and downwards.
_STEEPEST = 0.25  # m per m
_RAMP = 0.14  # m per m, of a slope that may be taken on trust.
_OFF_PLANE = 0.12  # m
_BASELINE = 6.0  # m over which the slope is measured.
_FORESIGHT = 10.0  # m for which it is taken to go on.
_LONGEST_RUN = 25.0  # m between returns, beyond which the ground is allowed no more change.
_SHORTEST_RUN = 0.8  # m between two returns that give a slope.
_AGREEING_SECTORS = 80


class Terrain(NamedTuple):
    """`[sectors, rings]`: the ground's `height` over the road's plane, and how far off it was last seen, its `gap`.

    `lowest` is the height of the lowest return there, or `NOTHING`, and `where` is its distance. `highest` is that
    of the highest, leaving out what is overhead. `under_ego` is the ground's height where every sector starts.
    """

    height: Array
    gap: Array
    lowest: Array
    where: Array
    highest: Array
    under_ego: float


@fast_kernel
def _slope(at: Array, level: Array, top: int) -> float:
    back = top
    while back > 0 and at[top] - at[back] < _BASELINE:
        back -= 1
    return (level[top] - level[back]) / max(at[top] - at[back], _BASELINE)


@fast_kernel
def _goes_on(lowest: Array, where: Array, rough: Array, ring: int, least: float, most: float) -> bool:
    """Whether the next return is smooth, at a slope between these. With few beams, that tells a hill from a crate."""
    for further in range(ring + 1, RINGS - 1):
        run = where[further] - where[ring]
        if lowest[further] < NOTHING and run > 2 * RING:
            return not rough[further] and least < (lowest[further] - lowest[ring]) / run < most
    return False


@fast_kernel
def _joins(lowest: Array, where: Array, rough: Array, ring: int, at: Array, level: Array, top: int) -> int:
    """Which of the ground's points so far this ring's lowest continues, or -1 if it is not ground."""
    height, run = lowest[ring], where[ring] - at[top]
    step, trend = height - level[top], _slope(at, level, top) * min(run, _FORESIGHT)
    if rough[ring]:
        return top if -_ROUGH < step - trend < 0.04 else -1
    allowed = _KERB + _RISE * min(run, _LONGEST_RUN)
    if step > max(trend, 0) + allowed:
        slope = step / run
        if slope < _STEEPEST and _goes_on(lowest, where, rough, ring, 0.6 * slope, min(3 * slope + 0.05, _STEEPEST)):
            return top
        # An ego that is off the road's plane is on a slope, whose top may lie within the blind circle.
        if top == 0 and level[0] != 0 and slope < _RAMP and _goes_on(lowest, where, rough, ring, -_RAMP, _RAMP):
            return top
        # What came before may have been a ditch, or a reflection from under the road.
        for back in range(top - 1, max(top - 8, -1), -1):
            if level[back] > level[top] + _KERB and abs(height - level[back]) < _KERB:
                return back
        return -1
    # Or it may have been the foot of something low, with the same ground behind it as before it.
    for back in range(top - 1, max(top - 3, -1), -1):
        if level[top] > max(level[back], height) + 0.1 and abs(height - level[back]) < 0.1:
            return back
    return top if step > min(trend, 0) - _KERB - _FALL * min(run, _LONGEST_RUN) else -1


@fast_kernel
def _spread(at: Array, level: Array, top: int, height: Array, gap: Array) -> None:
    """One sector's heights: straight between the ground's points, and for a while on its slope after the last."""
    before, slope = 0, _slope(at, level, top)
    for ring in range(RINGS):
        middle = (ring + 0.5) * RING
        while before < top and at[before + 1] <= middle:
            before += 1
        run = middle - at[before]
        if before == top:
            height[ring], gap[ring] = level[top] + slope * min(run, _FORESIGHT), run
        else:
            span = at[before + 1] - at[before]
            height[ring] = level[before] + (level[before + 1] - level[before]) * run / span
            gap[ring] = min(run, span - run)


@fast_kernel
def _gather(returns: Returns, lowest: Array, where: Array, rough: Array, highest: Array) -> None:
    """A place is rough if something stands on its lowest return."""
    places, heights = returns.place, returns.height
    for k in range(len(places)):
        if heights[k] < lowest[places[k]]:
            lowest[places[k]], where[places[k]] = heights[k], returns.distance[k]
    for k in range(len(places)):
        above = heights[k] - lowest[places[k]]
        rough[places[k]] |= (above > _ROUGH) & (above < _UPRIGHT)
        if heights[k] < _UPRIGHT:
            highest[places[k]] = max(highest[places[k]], heights[k])


@fast_kernel
def _walk(lowest: Array, where: Array, rough: Array, at: Array, level: Array) -> int:
    """Write one sector's points of ground after the ego's own, and return the index of the last."""
    top = 0
    for ring in range(RINGS - 1):
        if lowest[ring] < NOTHING:
            last = _joins(lowest, where, rough, ring, at, level, top)
            if last >= 0:
                top = last + 1
                at[top], level[top] = where[ring], lowest[ring]
    return top


@fast_kernel
def _under_ego(lowest: Array, where: Array, rough: Array, starts: Array) -> float:
    """On a short ramp or a bridge, the road's plane may be that of the larger ground below.

    So the nearest smooth ground of each sector is carried back to the ego, and counts if most sectors agree.
    `starts [sectors]` is room to work in.
    """
    count = 0
    for sector in range(SECTORS):
        at, level = -1.0, 0.0
        for ring in range(RINGS - 1):
            height, distance = lowest[sector, ring], where[sector, ring]
            if rough[sector, ring]:
                break
            if height < NOTHING and at < 0:
                at, level = distance, height
            elif height < NOTHING and distance - at > _SHORTEST_RUN:
                slope = (height - level) / (distance - at)
                starts[count] = level - slope * at
                count += abs(slope) < _STEEPEST
                break
    best, most = 0.0, max(_AGREEING_SECTORS, count // 3)
    for start in starts[:count:4]:
        agreeing, total = 0, 0.0
        for other in starts[:count]:
            agreeing += abs(other - start) < _KERB
            total += other * (abs(other - start) < _KERB)
        if agreeing > most:
            best, most = total / agreeing, agreeing
    return best if abs(best) > _OFF_PLANE else 0.0


@fast_kernel
def _walk_all(lowest: Array, where: Array, rough: Array, at: Array, level: Array, height: Array, gap: Array) -> None:
    for sector in range(SECTORS):
        top = _walk(lowest[sector], where[sector], rough[sector], at, level)
        _spread(at, level, top, height[sector], gap[sector])


def find_terrain(returns: Returns) -> Terrain:
    shape = (SECTORS, RINGS)
    lowest, where, rough = np.full(shape, NOTHING, np.float32), np.zeros(shape, np.float32), np.zeros(shape, np.bool_)
    highest = np.full(shape, -NOTHING, np.float32)
    _gather(returns, lowest.ravel(), where.ravel(), rough.ravel(), highest.ravel())
    alone, gap = np.empty(shape, np.float32), np.empty(shape, np.float32)
    under_ego = _under_ego(lowest, where, rough, np.empty(SECTORS))
    _walk_all(lowest, where, rough, np.zeros(RINGS + 1), np.full(RINGS + 1, under_ego), alone, gap)
    return Terrain(_median_of_neighbours(alone), gap, lowest, where, highest, under_ego)


def _median_of_neighbours(height: Array) -> Array:
    """A sector that lost the ground is outvoted by those on either side."""
    left, right = np.roll(height, 1, axis=0), np.roll(height, -1, axis=0)
    return np.maximum(np.minimum(left, right), np.minimum(np.maximum(left, right), height))
