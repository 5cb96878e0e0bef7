"""Which detection belongs to which track, and which tracks are one object twice."""

import math
from typing import NamedTuple

import numpy as np

from ...core.geometry.boxes import Array
from ...core.geometry.compiled import kernel
from ...core.road_users import VEHICLE
from .existence import Existence
from .kalman import LENGTH, WIDTH, YAW, X, Y, mahalanobis_squared
from .pairs import best_pairs, meeting
from .table import TrackTable

_GATE = 16.0  # In twice the nats: a pair that costs more is less likely than a new object.
_SLACK = np.array([0.35, 0.25, 0.15])  # Metres, by kind, for errors beyond a Gaussian's.
_OTHER_KIND = np.array([[0.0, 8, 12], [8, 0, 4], [12, 4, 0]])
_OTHER_NAME = 2.0  # The cost of matching another class.
_PART_MARGIN = 0.5  # m, by which a part may stick out of its whole.
_PART_SPREAD = 0.25  # Of a whole's length: the standard deviation of a part's place in it.
_STRAY = 5.0  # The cost of matching an unnamed box with a named one.
_MOST_UNLIKE = 10.0  # The most that unlike sizes add to that.


class _Side(NamedTuple):
    mean: Array
    covariance: Array
    doubt: Array
    kinds: Array
    is_named: Array


def _side(table: TrackTable, weights: Existence) -> _Side:
    return _Side(table.mean, table.covariance, -np.log(table.existence(weights)), table.kinds, table.is_named)


@kernel
def _unlike(first: Array, second: Array) -> float:
    """The cost of joining two unnamed clusters. Strays are common, so they must be near and of a size."""
    ratio = (max(first[LENGTH], first[WIDTH]) + 0.3) / (max(second[LENGTH], second[WIDTH]) + 0.3)
    return _STRAY + min((math.log(ratio) / 0.3) ** 2, _MOST_UNLIKE)


@kernel
def _gain(tracks: _Side, own: int, found: _Side, theirs: int) -> float:
    """How much likelier the pair is than a new object, or 0."""
    slack, cost = _SLACK[tracks.kinds[own]] ** 2, tracks.doubt[own] + found.doubt[theirs]
    if tracks.is_named[own] != found.is_named[theirs]:
        slack += (_PART_SPREAD * max(tracks.mean[own, LENGTH], found.mean[theirs, LENGTH])) ** 2
        cost += _OTHER_NAME
    elif tracks.is_named[own]:
        cost += _OTHER_KIND[tracks.kinds[own], found.kinds[theirs]]
    else:
        cost += _unlike(tracks.mean[own], found.mean[theirs])
    xx = tracks.covariance[own, X, X] + found.covariance[theirs, X, X] + slack
    yy = tracks.covariance[own, Y, Y] + found.covariance[theirs, Y, Y] + slack
    xy = tracks.covariance[own, X, Y] + found.covariance[theirs, X, Y]
    x, y = found.mean[theirs, X] - tracks.mean[own, X], found.mean[theirs, Y] - tracks.mean[own, Y]
    distance = mahalanobis_squared(x, y, xx, xy, yy)
    return max(0.0, _GATE - distance - math.log(xx * yy - xy**2) - cost) if 0 <= distance < _GATE else 0.0


@kernel
def _fill_gains(tracks: _Side, own: Array, found: _Side, theirs: Array, gains: Array) -> None:
    for pair in range(len(gains)):
        gains[pair] = _gain(tracks, own[pair], found, theirs[pair])


def _gates(table: TrackTable, has_parts: bool) -> Array:
    """Half sides `[K, 2]` of rectangles about the centres. A pair whose rectangles do not meet is outside the gate."""
    slack = _SLACK[table.kinds] ** 2 + has_parts * (_PART_SPREAD * table.mean[:, LENGTH]) ** 2
    return np.sqrt(_GATE * (table.covariance[:, [X, Y], [X, Y]] + slack[:, None]))


def match(tracks: TrackTable, found: TrackTable, weights: Existence) -> tuple[Array, Array]:
    """The rows of the tracks and of the detections that most likely belong together."""
    has_parts = not (tracks.is_named.all() and found.is_named.all())
    own, theirs = meeting(tracks.mean[:, :2], _gates(tracks, has_parts), found.mean[:, :2], _gates(found, has_parts))
    gains = np.empty(len(own))
    _fill_gains(_side(tracks, weights), own, _side(found, weights), theirs, gains)
    return best_pairs(own[gains > 0], theirs[gains > 0], gains[gains > 0])


@kernel
def _mark_within(mean: Array, outers: Array, inners: Array, is_named: Array, is_within: Array) -> None:
    for pair in range(len(outers)):
        outer, inner = outers[pair], inners[pair]
        longest = max(mean[inner, LENGTH], mean[inner, WIDTH])
        if is_named[inner] or longest < mean[outer, LENGTH] + 2 * _PART_MARGIN:
            cos, sin = math.cos(mean[outer, YAW]), math.sin(mean[outer, YAW])
            x, y = mean[inner, X] - mean[outer, X], mean[inner, Y] - mean[outer, Y]
            along = abs(cos * x + sin * y) - mean[outer, LENGTH] / 2
            across = abs(cos * y - sin * x) - mean[outer, WIDTH] / 2
            is_within[inner] |= max(along, across) < (0.0 if is_named[inner] else _PART_MARGIN)


def duplicates(tracks: TrackTable) -> Array:
    """A mask of those whose centre lies within a better track that has just been seen."""
    is_seen, is_named, centres = tracks.missed == 0, tracks.is_named, tracks.mean[:, :2]
    rank = np.lexsort([tracks.evidence, tracks.hits, is_seen, is_named]).argsort()
    radii = np.hypot(*(tracks.mean[:, [LENGTH, WIDTH]] / 2 + _PART_MARGIN).T)
    outer, inner = meeting(centres, np.column_stack([radii, radii]), centres, np.zeros((len(tracks), 2)))
    # People walk close enough to hide each other, so one who has an id keeps it.
    stays = (tracks.kinds != VEHICLE) & (tracks.ids >= 0)
    may_go = ~is_named[inner] | ((tracks.kinds[inner] == tracks.kinds[outer]) & ~stays[inner])
    pairs = may_go & (is_seen & is_named)[outer] & (rank[inner] < rank[outer])
    is_within = np.zeros(len(tracks), bool)
    _mark_within(tracks.mean, outer[pairs], inner[pairs], is_named, is_within)
    return is_within
