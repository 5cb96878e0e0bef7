"""The ground beneath a sensor's lowest rays, which is known only from earlier scans.

Whatever comes in must cross the lowest rays. So ground that was seen to be free stays so while they keep watch, until
something is seen to sink beneath them.
"""

import numpy as np

from ...core.geometry.boxes import Array
from ...core.geometry.compiled import fast_kernel
from ...core.solids import CELL
from .grid import FREE, SIDE, UNSEEN, polar_lookup
from .rays import polar_cell
from .sweep import WIDEST_BLIND_CIRCLE, ScanGrid
from .terrain import NOTHING

_WATCHED_FOR = 0.6  # s between scans, within which nothing crosses the lowest rays unseen.
_CRAWL = 1.0  # m/s
_SMALL_CIRCLE = 5.0  # m, to where the lowest rays meet the road. That of 64 beams on a car's roof is 3.8 m.
_MIN_SECTORS = 10
_ALIKE = 0.3  # m, between the heights of a thing and a ray, or of one thing in two scans.
_STRIDE = 1.5  # m that a thing may move between two scans.


class BlindCircle:
    """One sensor's.

    A first scan cannot tell whether the ego moves. If it does, it is too late to stop within a small blind circle, so
    that is presumed free. The second scan takes this back from an ego that could still cross it at a crawl.
    """

    def __init__(self) -> None:
        self._last: ScanGrid | None = None
        self._is_presumed = False
        self._grazed = np.zeros((0, 3))  # The x, y and top of what little more than the lowest rays hit.

    def is_presumption_wrong(self, sweep: ScanGrid) -> bool:
        return self._is_presumed and self._speed(sweep) < _CRAWL

    def _speed(self, sweep: ScanGrid) -> float:
        assert self._last is not None
        return float(np.hypot(*(sweep.place - self._last.place)[:2])) / (sweep.time - self._last.time)

    def update(self, free: Array, corner: Array, sweep: ScanGrid, solids: Array) -> None:
        """Keep or drop its cells of `free`, a grid from `corner`.

        `solids [S, 4]` are the x, y and top of all that are known, and the weight of each one's hit in this scan.
        """
        self._is_presumed = False
        cells = (free, sweep.corner - corner, polar_lookup()[0], sweep.hidden.ravel())
        if self._last is None:
            if not sweep.hidden.any():
                return
            if _is_small(sweep):
                self._is_presumed = True
                _set(*cells, 0.0, 1.0, FREE)
        elif sweep.time - self._last.time <= _WATCHED_FOR:
            _set(*cells, 0.0, UNSEEN, FREE)
            # What stands still sinks beneath the rays of an ego that moves, and is remembered where it is.
            speed = self._speed(sweep)
            solids = solids[solids[:, 3] > 0] if speed < _CRAWL / 2 else solids
            # A faster ego is soon on other ground.
            if speed < 2 * _CRAWL and (top := _lowest_gone(self._grazed, solids)) < NOTHING:
                _set(*cells, top - _ALIKE / 2, 1.0, UNSEEN)
        hits = sweep.hits
        grazed = np.empty((len(hits.cells), 3))
        count = _list_grazed(hits.cells, hits.high, hits.weight, sweep.offset, sweep.hidden, grazed)
        self._last, self._grazed = sweep, grazed[:count]
        self._grazed[:, :2] += sweep.place[:2]


def _is_small(sweep: ScanGrid) -> bool:
    """It goes by the sectors that see nearest, since the ego's own body hides more in some."""
    is_near_ground = (np.abs(sweep.terrain.lowest - sweep.terrain.under_ego) < _ALIKE) & (
        sweep.terrain.where < _SMALL_CIRCLE
    )
    return bool(is_near_ground.any(axis=1).sum() >= _MIN_SECTORS)


@fast_kernel
def _set(free: Array, shift: Array, places: Array, hidden: Array, lowest: float, below: float, value: float) -> None:
    """Give a `value` to the cells that are `below` one, and where something higher than `lowest` could hide."""
    reach = int(WIDEST_BLIND_CIRCLE / CELL) + 1
    for i in range(max(SIDE // 2 - reach, -shift[0]), min(SIDE // 2 + reach, SIDE - shift[0])):
        for j in range(max(SIDE // 2 - reach, -shift[1]), min(SIDE // 2 + reach, SIDE - shift[1])):
            if hidden[places[i, j]] > lowest and free[i + shift[0], j + shift[1]] < below:
                free[i + shift[0], j + shift[1]] = value


@fast_kernel
def _list_grazed(cells: Array, high: Array, weight: Array, offset: Array, hidden: Array, found: Array) -> int:
    count = 0
    for row in range(len(cells)):
        x, y = offset[0] + cells[row, 0] * CELL, offset[1] + cells[row, 1] * CELL
        sector, ring = polar_cell(x, y)
        ray = hidden[sector, max(ring - 1, 0)]
        if weight[row] == 1 and ray > 0 and high[row] < ray + _ALIKE / 2:
            found[count, 0], found[count, 1], found[count, 2] = x, y, high[row]
            count += 1
    return count


@fast_kernel
def _lowest_gone(grazed: Array, solids: Array) -> float:
    """The least top among the `grazed` cells that have no like solid near them now, or `NOTHING`."""
    lowest = NOTHING
    for x, y, top in grazed:
        is_there = False
        for other in solids:
            if abs(other[2] - top) < _ALIKE and (other[0] - x) ** 2 + (other[1] - y) ** 2 < _STRIDE**2:
                is_there = True
                break
        lowest = lowest if is_there else min(lowest, top)
    return lowest
