"""Solid things that move and have no name, as detections for the tracker.

A thing has moved if it stands where an earlier scan's rays went through, or if this scan's go through where it stood.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.detections import Detections
from ...core.geometry.boxes import Array
from ...core.geometry.compiled import fast_kernel
from ...core.geometry.polygons import footprint_gaps
from ...core.obstacles import Obstacles
from ...core.road_users import UNKNOWN
from ...core.solids import CELL
from ..tracking.tracks import Tracks
from .grid import SIDE
from .rays import STOPPED, THROUGH, Rays, look, polar_cell
from .sweep import Hits, ScanGrid

# The columns of a clump of cells: its footprint, then its top, its surface and its foot.
_TOP = 5
_AREA = 6
_FOOT = 7

_KEYFRAME_PERIOD = 0.4  # s between the scans that are kept. A new one is compared with the last two.
_MIN_BASELINE = 0.15  # s between two scans that give a velocity.
_MAX_BASELINE = 1.3  # s
_JOINED = 2  # Cells this near belong to one clump.
_REACH = 40.0  # m
_MAX_LENGTH = 19.0  # m, of a clump that may be a road user.
_MAX_WIDTH = 4.0  # m
_MIN_AREA = 0.1  # m²
_MIN_TOP = 0.35  # m above the ground.
_MAX_FOOT = 1.2  # m above the ground.
_EDGE = SIDE // 2 - round(_REACH / CELL) - 2 * _JOINED
_SPAN = SIDE - 2 * _EDGE
_POSE_ERROR = 0.012  # Radians by which two scans may be askew.
_MIN_EXISTENCE = 0.5  # Of a track that stands for its own cells.
_MAX_UNSEEN = 0.5  # s
_MIN_BREADTH = 0.2  # m
_RAY_GAP = 0.007  # rad. A clump must be broader than this too.
_MOVED_SHARE = 0.35  # Of a clump's cells, that another scan's rays went through.
_MAX_SPEED = 30.0  # m/s
_SCORE = 0.8  # Of a detection that motion alone gives.
_MIN_SPEED = 0.5  # m/s, of a track that moves.
_MOVING_SIGMAS = 2.0  # Of its velocity, which its speed must exceed.
_MIN_WATCHED = 0.25  # s, before an unnamed thing is a track.


def is_moving(tracks: Tracks | Obstacles) -> Array:
    """Whether each one's speed is more than its error could explain."""
    variance = np.einsum("kii->k", tracks.covariance[:, 5:, 5:]) / 2
    return np.hypot(*tracks.velocity.T) > np.maximum(_MIN_SPEED, _MOVING_SIGMAS * np.sqrt(variance))


def are_movers(tracks: Tracks) -> Array:
    """Those that are sure and fresh enough to stand for their own cells."""
    return is_moving(tracks) & (tracks.scores > _MIN_EXISTENCE) & (tracks.unseen <= _MAX_UNSEEN)


def are_road_users(tracks: Tracks) -> Array:
    """An unnamed thing is a track while it moves, and coasts no longer than it was watched. Else it is a solid."""
    watched = tracks.age - tracks.unseen
    return (tracks.classes != UNKNOWN) | (is_moving(tracks) & (watched > np.maximum(_MIN_WATCHED, tracks.unseen)))


class _Earlier:
    """What is kept of a sweep: its rays, its ground, and `cells [C, 5]` (x, y, low, high, floor) by `clump`."""

    remembers = ("time", "place", "distance", "slope", "height", "ground", "cells", "clump", "clumps")

    def __init__(self, sweep: ScanGrid | None = None) -> None:
        nothing: Array = np.zeros((0, 0), np.float32)
        self.time, self.place, self.ground = -math.inf, nothing, nothing
        self.distance, self.slope, self.height = nothing, nothing, 0.0
        self.cells, self.clump, self.clumps = nothing, nothing, nothing
        if sweep:
            self.time, self.place, self.ground = sweep.time, sweep.place[:2], sweep.terrain.height
            self.distance, self.slope, self.height = sweep.rays
            self.cells, self.clump, self.clumps = _clumps_of(sweep)

    def shares(self, other: "_Earlier") -> Array:
        """`[answers, clumps]`: the share of the cells of the other's clumps for which these rays give each answer."""
        rays = Rays(self.distance, self.slope, self.height)
        answers = np.zeros((4, len(other.clumps)))
        _count_answers(rays, self.ground, other.cells, other.place - self.place, other.clump, answers)
        return answers / answers.sum(axis=0)


class Movers:
    remembers = ("_older", "_newer")

    def __init__(self) -> None:
        self._older, self._newer = _Earlier(), _Earlier()

    def update(self, sweep: ScanGrid, known: Obstacles) -> Detections:
        """What has moved and is none of the named obstacles that are `known`, in the world's frame."""
        now = _Earlier(sweep)
        if now.time - self._newer.time > _KEYFRAME_PERIOD - 1e-6:
            self._older, self._newer = self._newer, now
        earlier = [each for each in (self._older, self._newer) if 0 < now.time - each.time < _MAX_BASELINE]
        if not earlier:
            return _as_detections(np.zeros((0, 7)), sweep.place)

        # The longer wait shows slow things, and the shorter keeps quick ones near where they were.
        shares = earlier[0].shares(now)
        has_entered, is_new = shares[THROUGH] > _MOVED_SHARE, shares[STOPPED] < 1 - _MOVED_SHARE
        recent = earlier[-1] if now.time - earlier[-1].time > _MIN_BASELINE else earlier[0]
        has_moved = has_entered | _has_drawn_away(recent, now, is_new)

        clumps, has_moved = now.clumps[is_new | has_moved], has_moved[is_new | has_moved]
        footprints = clumps[:, :5] + np.array([*now.place, 0, 0, 0])
        touches = (footprint_gaps(footprints, known.footprints) < _JOINED * CELL) & (known.existence > _MIN_EXISTENCE)
        is_followed = (touches & (known.classes == UNKNOWN) & is_moving(known)).any(axis=1)
        is_named = (touches & (known.classes != UNKNOWN)).any(axis=1)
        return _as_detections(clumps[(has_moved | is_followed) & ~is_named], sweep.place)


def _has_drawn_away(before: _Earlier, now: _Earlier, is_new: Array) -> Array:
    """A thing that leaves the sensor moves into its own shadow. It is the nearest like one behind where it was."""
    has_moved, seconds = np.zeros(len(now.clumps), bool), now.time - before.time
    if not is_new.any():
        return has_moved
    for gone in before.clumps[now.shares(before)[THROUGH] > _MOVED_SHARE]:
        was = gone[:2] + before.place - now.place
        steps = now.clumps[:, :2] - was
        distance, outwards = np.hypot(*steps.T), steps @ was / max(np.hypot(*was), 1.0)
        is_alike = (np.abs(np.log(now.clumps[:, _AREA] / gone[_AREA])) < 0.7) & (
            np.abs(now.clumps[:, _TOP] - gone[_TOP]) < 0.4
        )
        is_shadowed = distance**2 - outwards**2 < (gone[2] / 2 + 0.5) ** 2
        fits = is_new & is_alike & is_shadowed & (outwards > 0) & (distance < _MAX_SPEED * seconds)
        if fits.any():
            has_moved[np.where(fits, distance, np.inf).argmin()] = True
    return has_moved


def _as_detections(clumps: Array, place: Array) -> Detections:
    """Only the near side of a thing shows, so its centre and size are the less sure the larger it is."""
    x, y, length, width, yaw, top = clumps[:, :6].T
    boxes = np.column_stack([x + place[0], y + place[1], place[2] + top / 2, length, width, top, yaw])
    centre, ones = 0.1 + 0.05 * length, np.ones(len(clumps))
    sigmas = np.column_stack(
        [centre, centre, 0.2 * ones, 2 * centre, 2 * centre, 0.2 * ones, 0.1 + 0.3 * width / length]
    )
    found = Detections.certain(boxes, np.full(len(boxes), UNKNOWN), sigmas[:, None] ** 2 * np.eye(7))
    return replace(found, scores=_SCORE * ones)


def _clumps_of(sweep: ScanGrid) -> tuple[Array, Array, Array]:
    """The cells of the clumps that could be a road user, the clump of each, and those clumps."""
    cells, area, starts = _gathered(sweep.hits, sweep.offset, sweep.terrain.height)
    clumps = np.zeros((len(starts) - 1, 8))
    _describe(cells, area, starts, clumps)
    fits = (clumps[:, 2] < _MAX_LENGTH) & (clumps[:, 3] < _MAX_WIDTH)
    fits &= (clumps[:, _AREA] > _MIN_AREA) & (clumps[:, _TOP] > _MIN_TOP) & (clumps[:, _FOOT] < _MAX_FOOT)
    # A post comes and goes between the rays, and so seems to move.
    breadth = clumps[:, _AREA] / (clumps[:, _TOP] - clumps[:, _FOOT] + CELL)
    fits &= breadth > np.maximum(_MIN_BREADTH, _RAY_GAP * np.hypot(clumps[:, 0], clumps[:, 1]))
    sizes = np.diff(starts)
    cells = cells.compress(np.repeat(fits, sizes), axis=0)
    return cells, np.repeat(np.arange(fits.sum()), sizes[fits]), clumps[fits]


def _gathered(hits: Hits, offset: Array, ground: Array) -> tuple[Array, Array, Array]:
    """The sure cells within reach, clump by clump, their areas, and where each clump starts, with the end."""
    places, waiting = offset + hits.cells * CELL, np.zeros((_SPAN, _SPAN), np.int32)
    rows = np.flatnonzero((hits.weight == 1) & (places[:, 0] ** 2 + places[:, 1] ** 2 < _REACH**2))
    waiting[hits.cells[rows, 0] - _EDGE, hits.cells[rows, 1] - _EDGE] = rows + 1
    order, starts = np.empty(len(rows), np.int64), np.zeros(len(rows) + 1, np.int64)
    clumps = _join(hits.cells, waiting, order, starts)
    cells = np.column_stack([places.take(order, axis=0), hits.low[order], hits.high[order], np.empty(len(order))])
    _add_floors(cells, ground)
    return cells, hits.area[order], starts[: clumps + 1]


@fast_kernel
def _add_floors(cells: Array, ground: Array) -> None:
    for row in range(len(cells)):
        cells[row, 4] = ground[polar_cell(cells[row, 0], cells[row, 1])]


@fast_kernel
def _join(cells: Array, waiting: Array, order: Array, starts: Array) -> int:
    """Flood the grid `waiting`, which begins at `_EDGE` and holds rows of `cells` counted from 1. Count the clumps."""
    clumps, done, found = 0, 0, 0
    for seed in range(len(cells)):
        x, y = cells[seed, 0] - _EDGE, cells[seed, 1] - _EDGE
        if 0 <= x < _SPAN and 0 <= y < _SPAN and waiting[x, y]:
            waiting[x, y], order[found] = 0, seed
            found += 1
            while done < found:
                x, y = cells[order[done], 0] - _EDGE, cells[order[done], 1] - _EDGE
                done += 1
                for i in range(x - _JOINED, x + _JOINED + 1):
                    for j in range(y - _JOINED, y + _JOINED + 1):
                        if waiting[i, j]:
                            order[found], waiting[i, j] = waiting[i, j] - 1, 0
                            found += 1
            clumps += 1
            starts[clumps] = found
    return clumps


@fast_kernel
def _describe(cells: Array, area: Array, starts: Array, clumps: Array) -> None:
    """Each clump's rectangle is the one, in steps of 7.5°, whose sides its cells hug most closely."""
    for k in range(len(clumps)):
        own, best = cells[starts[k] : starts[k + 1]], np.inf
        clumps[k, _FOOT] = own[0, 2]
        for row in range(starts[k], starts[k + 1]):
            clumps[k, _FOOT], clumps[k, _TOP] = (
                min(clumps[k, _FOOT], cells[row, 2]),
                max(clumps[k, _TOP], cells[row, 3]),
            )
            clumps[k, _AREA] += area[row]
        for turn in range(12 if len(own) > 2 else 1):
            yaw = turn * np.pi / 24
            cos, sin = math.cos(yaw), math.sin(yaw)
            back, front, right, left, slack = 1e9, -1e9, 1e9, -1e9, 0.0
            for cell in own:
                along, across = cell[0] * cos + cell[1] * sin, cell[1] * cos - cell[0] * sin
                back, front, right, left = min(back, along), max(front, along), min(right, across), max(left, across)
            for cell in own:
                along, across = cell[0] * cos + cell[1] * sin, cell[1] * cos - cell[0] * sin
                slack += min(along - back, front - along, across - right, left - across)
            slack += (front - back) * (left - right)
            if slack < best:
                best, along, across = slack, (back + front) / 2, (right + left) / 2
                length, width = front - back + CELL, left - right + CELL
                clumps[k, 0], clumps[k, 1] = along * cos - across * sin, along * sin + across * cos
                clumps[k, 2], clumps[k, 3] = max(length, width), min(length, width)
                clumps[k, 4] = yaw if length >= width else yaw - np.pi / 2


@fast_kernel
def _count_answers(rays: Rays, ground: Array, cells: Array, shift: Array, clump: Array, answers: Array) -> None:
    for row in range(len(cells)):
        x, y = cells[row, 0] + shift[0], cells[row, 1] + shift[1]
        floor, near = ground[polar_cell(x, y)], CELL + _POSE_ERROR * math.hypot(x, y)
        # Where the two scans disagree about the ground, a bank could pass for a thing that came or went.
        low, high = min(floor, cells[row, 4]) + cells[row, 2], max(floor, cells[row, 4]) + cells[row, 3]
        answers[look(rays, x, y, low, high, near), clump[row]] += 1
