"""Scans, added up on a grid that moves with the ego."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...core.geometry.boxes import FOOTPRINT, Array
from ...core.geometry.compiled import fast_kernel
from ...core.geometry.poses import transform_points
from ...core.mission import View
from ...core.solids import CELL
from ..tracking.tracks import Tracks
from .blind_circle import BlindCircle
from .grid import FREE, SIDE, UNSEEN, Occupancy, polar_lookup
from .hollows import HollowMemory
from .rays import RING, SKY, THROUGH, Rays, is_within, look, polar_cell
from .sweep import FLAKY_RANGE, Hits, ScanGrid

# The columns of a cell that has held a return: its indices, the evidence that it is solid, the heights between which
# it is, the seconds since it first held one, and the weight of its hit in the latest scan.
_I, _J, _EVIDENCE, _LOW, _HIGH, _AGE, _WEIGHT = range(7)

# Evidence, in log-odds.
_SOLID = 1.0
_HIT = 2.0
_MAX_EVIDENCE = 4.0
_MISS = 2.0
_FORGOTTEN = 0.05
_WEAK_HIT = 0.6
_WEAK_MISS = 0.3
_FADING = 0.8  # The share of weak evidence that is left after a scan.

_OVERHEAD = 1.5  # A speck this high leaves the view as the ego nears, so it must be seen again to be kept.
_THIN_POST_RANGE = 25.0  # From this many metres a post can stand between two rays, so a miss counts half.
_FREE_TIMEOUT = 3.0  # s, after which what was seen to be free is unseen again.
_MOVER_MARGIN = 0.5  # m round a moving track that are its own,
_WAKE = 0.8  # and s behind it.
_EGO_MARGIN = 0.25  # m, which take in the cells whose returns are taken for the ego's own.
_UNCERTAIN_WEIGHT = 0.6  # Of a hit that may be a flake or a thing.
_UNCERTAIN_BY_RANGE = ((12.0, 32.0), (0.002, 0.1))  # A near speck is a flake, or it would have shown as more.


def _free_by(sweep: ScanGrid, corner: Array) -> Array:
    """What one sweep shows to be free, on the grid that begins at `corner`."""
    own = _freed(np.zeros((0, 0), np.float32), corner, 0.0, sweep.free_until.ravel())
    return _freed(own, corner - sweep.corner, 0.0, np.zeros(sweep.free_until.size, np.float32))


def _all_hits(sweeps: Sequence[ScanGrid]) -> Hits:
    """On the first sweep's grid."""
    moved = [each.hits._replace(cells=each.hits.cells + np.int32(each.corner - sweeps[0].corner)) for each in sweeps]
    hits = Hits(*map(np.concatenate, zip(*moved, strict=True)))
    is_on_grid = ((hits.cells >= 0) & (hits.cells < SIDE)).all(axis=1)
    return Hits(*(column[is_on_grid] for column in hits))


class OccupancyMemory:
    """Free space fades in seconds, since anything may move in. A solid stays until a ray goes through its place."""

    def __init__(self) -> None:
        self._time, self._corner = -math.inf, np.zeros(2, np.int64)
        self._free, self._cells = np.zeros((0, 0), np.float32), np.zeros((0, 7), np.float32)
        self._hollows = HollowMemory()
        self._sweeps: Sequence[ScanGrid] = ()
        self._blind_circles: dict[int, BlindCircle] = defaultdict(BlindCircle)

    def move(self, jump: Array, place: Array) -> None:
        """The world's frame has jumped by this `[4, 4]`, and the sensor is now at `place`. Solids go with it."""
        centres = np.zeros((len(self._cells), 3))
        centres[:, :2] = (self._corner + self._cells[:, [_I, _J]] + 0.5) * CELL
        old_corner, self._corner = self._corner, np.floor(place[:2] / CELL).astype(np.int64) - SIDE // 2
        self._hollows.move(jump, old_corner, self._corner)
        self._blind_circles.clear()
        self._cells[:, [_I, _J]] = np.floor(transform_points(jump, centres)[:, :2] / CELL) - self._corner
        self._free = np.zeros((0, 0), np.float32)

    def add(self, sweeps: Sequence[ScanGrid]) -> None:
        """A sweep of each sensor, on the first one's grid. This needs no tracks, so it can run beside the detector."""
        sweep, *others = self._sweeps = sweeps
        shift, seconds = sweep.corner - self._corner, min(sweep.time - self._time, 1e3)
        self._time, self._corner, offset = sweep.time, sweep.corner, sweep.offset
        is_void = any(self._blind_circles[number].is_presumption_wrong(each) for number, each in enumerate(sweeps))
        fade = UNSEEN if is_void else seconds * (UNSEEN - FREE) / _FREE_TIMEOUT
        self._free = _freed(self._free, shift, fade, sweep.free_until.ravel())
        for other in others:
            self._free = np.minimum(self._free, _free_by(other, sweep.corner))

        self._cells = _with_hits(self._cells, shift, seconds, _all_hits(sweeps))
        self._hollows.shift(shift)
        for each in sweeps:
            _clear(self._cells, offset + sweep.place[:2] - each.place[:2], each.rays, each.terrain.height, each.body)
            self._hollows.add(each.hollows, each.corner - sweep.corner)

    def finish(self, movers: Tracks) -> Occupancy:
        """The grid with what was last added. What lies on the `movers` shows, but is not remembered."""
        sweep, *others = self._sweeps
        cells, offset = self._cells, sweep.offset
        footprints = movers.boxes[:, FOOTPRINT] - np.r_[sweep.place[:2], 0, 0, 0]
        is_moving = np.zeros(len(cells), bool)
        _mark_movers(cells, offset, np.ascontiguousarray(footprints), np.ascontiguousarray(movers.velocity), is_moving)
        self._cells = cells.compress(~is_moving & (cells[:, _EVIDENCE] > _FORGOTTEN), axis=0)

        present, origin = cells.compress(is_moving & (cells[:, _WEIGHT] > 0), axis=0), sweep.corner * CELL
        known = cells.compress((cells[:, _EVIDENCE] >= _SOLID) & (~is_moving | (cells[:, _WEIGHT] > 0)), axis=0)
        x, y = (origin[axis] + (known[:, axis] + 0.5) * CELL for axis in (_I, _J))
        solids = np.column_stack([x, y, known[:, _HIGH], known[:, _WEIGHT]])
        for number, each in enumerate(self._sweeps):
            self._blind_circles[number].update(self._free, sweep.corner, each, solids)
        _fill(self._free, offset, sweep.body, _EGO_MARGIN)

        probabilities, moving = self._free.copy(), present[:, _I].astype(int) * SIDE + present[:, _J].astype(int)
        self._hollows.draw(probabilities, offset, sweep.body)
        _draw(probabilities, self._cells)
        _draw(probabilities, present)

        sight, high_sight = sweep.sight, sweep.high_sight
        for other in others:
            sight = np.where(sight > 0, sight, other.sight)
            high_sight = np.where(high_sight > 0, high_sight, other.high_sight)
        view = View(sweep.place[:2], sight)
        return Occupancy(origin, CELL, probabilities, moving, self._uncertain_cells(origin), view, high_sight)

    def _uncertain_cells(self, origin: Array) -> Array:
        cells = self._cells[(self._cells[:, _EVIDENCE] < _SOLID) & (self._cells[:, _WEIGHT] >= _UNCERTAIN_WEIGHT)]
        places = cells[:, :2].astype(float)
        chance = np.interp(np.hypot(*(places - SIDE // 2).T) * CELL, *_UNCERTAIN_BY_RANGE) * cells[:, _EVIDENCE]
        return np.column_stack([origin + (places + 0.5) * CELL, chance])


@fast_kernel
def _draw(probabilities: Array, cells: Array) -> None:
    for cell in cells:
        if cell[_EVIDENCE] >= _SOLID:
            probabilities[int(cell[_I]), int(cell[_J])] = 1 / (1 + math.exp(-cell[_EVIDENCE]))


def _freed(before: Array, shift: Array, fade: float, free_until: Array) -> Array:
    now = np.full((SIDE, SIDE), UNSEEN, np.float32)
    _free_rows(before, shift, float(fade), free_until, *polar_lookup(), now)
    return now


@fast_kernel
def _free_rows(
    before: Array, shift: Array, fade: float, free_until: Array, place: Array, distance: Array, now: Array
) -> None:
    first, last = max(-shift[1], 0), min(before.shape[1] - shift[1], SIDE)
    for i in range(SIDE):
        if 0 <= i + shift[0] < len(before) and first < last:
            old, new = before[i + shift[0], first + shift[1] :], now[i, first:last]
            for j in range(len(new)):
                new[j] = min(old[j] + np.float32(fade), np.float32(UNSEEN))
        _free_row(now[i], free_until, place[i], distance[i])


@fast_kernel
def _free_row(row: Array, free_until: Array, place: Array, distance: Array) -> None:
    for j in range(len(row)):
        row[j] = min(row[j], np.float32(FREE) + np.float32(distance[j] >= free_until[place[j]]))


@fast_kernel
def _fill(free: Array, offset: Array, body: Array, margin: float) -> None:
    """Where the ego stands there is room for it, whichever way the sensor looks."""
    reach = min(int((abs(body[0]) + abs(body[1]) + body[2] + body[3] + margin) / CELL) + 2, SIDE // 2)
    for i in range(SIDE // 2 - reach, SIDE // 2 + reach):
        for j in range(SIDE // 2 - reach, SIDE // 2 + reach):
            if is_within(offset[0] + i * CELL, offset[1] + j * CELL, body, margin):
                free[i, j] = FREE


@fast_kernel
def _take_hit(cell: Array, low: float, high: float, weight: float) -> None:
    if weight == 1:
        # A top far under the old one is that of another thing, which rays through the old one's must not clear.
        is_same = cell[_EVIDENCE] >= _SOLID and high > cell[_HIGH] - 0.3
        cell[_LOW], cell[_HIGH] = (min(cell[_LOW], low), max(cell[_HIGH], high)) if is_same else (low, high)
        cell[_EVIDENCE] = min(cell[_EVIDENCE] + _HIT, _MAX_EVIDENCE)
    elif cell[_EVIDENCE] < _SOLID:
        is_same = low < cell[_HIGH] + 0.3 and high > cell[_LOW] - 0.3
        cell[_LOW], cell[_HIGH], cell[_EVIDENCE] = low, high, cell[_EVIDENCE] * is_same + _WEAK_HIT * weight
    cell[_WEIGHT] = weight


@fast_kernel
def _is_snowy(i: float, j: float) -> bool:
    return (i - SIDE // 2) ** 2 + (j - SIDE // 2) ** 2 < (FLAKY_RANGE / 2 / CELL) ** 2


def _with_hits(before: Array, shift: Array, seconds: float, hits: Hits) -> Array:
    cells, row_at = np.zeros((len(before) + len(hits.cells) + 1, 7), np.float32), np.zeros((SIDE, SIDE), np.int32)
    return cells[1 : _merge(before, shift, seconds, hits, row_at, cells)]


@fast_kernel
def _merge(before: Array, shift: Array, seconds: float, hits: Hits, row_at: Array, cells: Array) -> int:
    """Fill `cells`, and return the number of rows."""
    count = 1  # Row 0 stands for no cell.
    for old in before:
        i, j = int(old[_I]) - shift[0], int(old[_J]) - shift[1]
        if 0 <= i < SIDE and 0 <= j < SIDE:
            row_at[i, j], cell = count, cells[count]
            cell[_I], cell[_J], cell[_LOW], cell[_HIGH], cell[_AGE] = i, j, old[_LOW], old[_HIGH], old[_AGE] + seconds
            is_kept = old[_EVIDENCE] > _HIT or (old[_EVIDENCE] >= _SOLID and old[_LOW] < _OVERHEAD)
            cell[_EVIDENCE] = old[_EVIDENCE] * (1.0 if is_kept else _FADING)
            count += 1
    for k in range(len(hits.cells)):
        i, j = hits.cells[k, 0], hits.cells[k, 1]
        if hits.weight[k] < _UNCERTAIN_WEIGHT and _is_snowy(i, j):
            continue
        if row_at[i, j] == 0:
            row_at[i, j], cells[count, _I], cells[count, _J] = count, i, j
            count += 1
        _take_hit(cells[row_at[i, j]], hits.low[k], hits.high[k], hits.weight[k])
    return count


@fast_kernel
def _clear(cells: Array, offset: Array, rays: Rays, ground: Array, body: Array) -> None:
    for cell in cells:
        x, y = offset[0] + cell[_I] * CELL, offset[1] + cell[_J] * CELL
        if is_within(x, y, body, 0.0):
            cell[_EVIDENCE] = 0
        elif cell[_WEIGHT] == 0 and cell[_EVIDENCE] < _SOLID and _is_snowy(cell[_I], cell[_J]):
            cell[_EVIDENCE] = 0  # This near, a real thing would have been hit again.
        elif cell[_WEIGHT] == 0:
            sector, ring = polar_cell(x, y)
            floor = ground[sector, ring]
            miss = _MISS if ring * RING < _THIN_POST_RANGE else _MISS / 2
            answer = look(rays, x, y, floor + cell[_LOW], floor + cell[_HIGH], CELL)
            cell[_EVIDENCE] -= miss if answer == THROUGH else _WEAK_MISS if answer == SKY else 0.0


@fast_kernel
def _mark_movers(cells: Array, offset: Array, footprints: Array, velocity: Array, is_moving: Array) -> None:
    """The cells that are a mover's, or the wake that it left before it was known to move.

    A cell that has been solid for longer than the mover takes to pass is something else's, whatever the track says.
    """
    for k in range(len(footprints)):
        footprint, speed = footprints[k], math.hypot(velocity[k, 0], velocity[k, 1])
        passing = (max(footprint[2], footprint[3]) + 2 * _MOVER_MARGIN) / speed + _WAKE
        reach = math.hypot(footprint[2], footprint[3]) / 2 + _MOVER_MARGIN + speed * _WAKE
        for row in range(len(cells)):
            x, y = offset[0] + cells[row, _I] * CELL, offset[1] + cells[row, _J] * CELL
            if (abs(x - footprint[0]) < reach) & (abs(y - footprint[1]) < reach) and cells[row, _AGE] < passing:
                # One that is no longer hit is compared with where the mover was.
                for step in range(1 if cells[row, _WEIGHT] > 0 else 9):
                    ago = step * _WAKE / 8
                    then_x, then_y = x + velocity[k, 0] * ago, y + velocity[k, 1] * ago
                    if is_within(then_x, then_y, footprint, _MOVER_MARGIN):
                        is_moving[row] = True
                        break
