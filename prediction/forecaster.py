"""A fitted forecaster, and its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
from scipy.special import softmax

from ..core.errors import require
from ..core.forecast import Paths
from ..core.geometry.boxes import Array
from ..core.geometry.route import Route
from ..core.io.files import check_version, expecting, file_size, read_json
from ..core.io.writing import write_json
from ..core.obstacles import FIXED, Obstacles
from ..core.road_users import KINDS
from .lanes import LaneFits
from .manoeuvres import FEATURES, MODES, STEADY, TERMS, Motion, manoeuvres, moving_share

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parents[1] / "weights" / "forecaster.json"

CALIBRATED_AT = np.array([1.0, 2.0, 3.0, 4.0, 5.0])  # s ahead.

_LARGEST_COEFFICIENT = 20  # A file with a larger one is refused.
_LARGEST_FILE = 2**20  # bytes
_MOST_HEADING_SIGMA = 0.3  # rad that a forecast adds to a track's own.


@dataclass(frozen=True, eq=False)
class Forecaster:
    """`coefficients [KINDS, FEATURES, MODES, TERMS]` make each track's manoeuvres.

    `widening [KINDS, 2, 5]` multiplies the standard deviations of still and moving tracks at `CALIBRATED_AT` seconds.
    `sequences` names the data that it has seen.
    """

    coefficients: Array
    widening: Array
    sequences: tuple[str, ...] = ()

    def paths(self, obstacles: Obstacles, times: Array, lanes: Sequence[Route] = ()) -> Paths:
        """What each obstacle may do by `times [T]` from now, if it exists. Vehicles and cyclists keep to `lanes`."""
        times, fits = np.asarray(times, dtype=float), LaneFits.of(obstacles, lanes)
        motion = Motion.of(obstacles, fits.in_lane)
        by_kind = motion.features @ self.coefficients.reshape(len(KINDS), len(FEATURES), -1)
        terms = by_kind[motion.kinds, np.arange(len(obstacles))].reshape(-1, len(MODES), len(TERMS))
        moves = manoeuvres(terms, motion, times)
        weights, widening = softmax(moves.odds, axis=1), self._widening(motion, times)[..., None] ** 2

        # x, y and heading, and the position's variances along and across that heading.
        cos, sin = np.cos(motion.axis)[:, None], np.sin(motion.axis)[:, None]
        x, y = obstacles.footprints[:, :2, None].swapaxes(0, 1)
        heading = motion.axis[:, None] + moves.turned
        poses = np.stack([x + cos * moves.x - sin * moves.y, y + sin * moves.x + cos * moves.y, heading], axis=-1)
        spreads = np.stack([moves.along, moves.across, moves.skew], axis=-1) * widening[..., None]
        fits.follow(motion, times, moves.distance, weights, poses, spreads)

        footprints = np.empty((*heading.shape, 5))
        footprints[..., :2], footprints[..., 2:4] = poses[..., :2], obstacles.footprints[:, None, 2:4]
        footprints[..., 4] = poses[..., 2] + (obstacles.footprints[:, 4] - motion.axis)[:, None]
        covariance = _covariance(obstacles, poses[..., 2], spreads, moves.distance, motion)
        is_fixed = (obstacles.classes == FIXED) & ~obstacles.velocity.any(axis=1)
        if is_fixed.any():
            weights[is_fixed] = np.eye(weights.shape[1])[STEADY]
            footprints[:, is_fixed] = obstacles.footprints[is_fixed, None]
            covariance[:, is_fixed] = obstacles.covariance[is_fixed, None, :5, :5]
        return Paths(weights, footprints, covariance)

    def _widening(self, motion: Motion, times: Array) -> Array:
        """`[T, K]`, from none at all for the present."""
        knots = [0.0, *CALIBRATED_AT]
        table = np.array([[np.interp(times, knots, [1.0, *row]) for row in kind] for kind in self.widening])
        still, moving = table[motion.kinds].transpose(1, 2, 0)
        return still + moving_share(motion.features) * (moving - still)

    @classmethod
    def read(cls, path: Path) -> Self:
        record = read_json(path, _LARGEST_FILE)
        with expecting(path, "a forecaster"):
            check_version(record["format_version"], FORMAT_VERSION, path)
            kinds = [record["kinds"][kind] for kind in KINDS]
            table = [[[kind["modes"][mode][term] for term in TERMS] for mode in MODES] for kind in kinds]
            coefficients = np.array([[[row.split() for row in mode] for mode in kind] for kind in table], dtype=float)
            widening = np.array([[kind["widening"][state] for state in ("still", "moving")] for kind in kinds], float)
            is_whole = record["features"] == list(FEATURES) and coefficients.shape[3] == len(FEATURES)
            sequences = tuple(map(str, record["sequences"]))
        require(is_whole and widening.shape[2:] == CALIBRATED_AT.shape, f"{path} has tables of the wrong size.")
        is_sound = (np.abs(coefficients) < _LARGEST_COEFFICIENT).all() and (np.abs(widening - 5.01) < 5).all()
        require(is_sound, f"{path} holds a number that is missing or out of range.")
        return cls(np.ascontiguousarray(coefficients.transpose(0, 3, 1, 2)), widening, sequences)

    def write(self, path: Path) -> None:
        """A term is a line of text, with a number for each feature."""
        kinds = {}
        for kind, table, (still, moving) in zip(KINDS, self.coefficients, self.widening.round(3), strict=True):
            lines = [[" ".join(f"{value:.3f}" for value in row) for row in mode] for mode in table.transpose(1, 2, 0)]
            modes = {mode: dict(zip(TERMS, rows, strict=True)) for mode, rows in zip(MODES, lines, strict=True)}
            kinds[kind] = {"widening": {"still": still, "moving": moving}, "modes": modes}
        header = {"format_version": FORMAT_VERSION, "sequences": self.sequences, "features": FEATURES}
        write_json(path, header | {"kinds": kinds})


def _covariance(obstacles: Obstacles, heading: Array, spreads: Array, distance: Array, motion: Motion) -> Array:
    """`[T, K, M, 5, 5]` in the world's frame. A path that strays sideways has also turned."""
    along, across, skew = np.moveaxis(spreads, -1, 0)
    middle, half, cos, sin = (along + across) / 2, (along - across) / 2, np.cos(2 * heading), np.sin(2 * heading)
    covariance = np.zeros((*heading.shape, 5, 5))
    covariance[..., 2:, 2:] = obstacles.covariance[:, None, 2:5, 2:5]
    covariance[..., 0, 0] = middle + half * cos - skew * sin
    covariance[..., 1, 1] = middle - half * cos + skew * sin
    covariance[..., 0, 1] = covariance[..., 1, 0] = half * sin + skew * cos
    strayed = (across - motion.covariance[:, 1, 1, None]).clip(0) / (distance**2 + 3.0**2)
    covariance[..., 4, 4] += np.minimum(strayed, _MOST_HEADING_SIGMA**2)
    return covariance


@lru_cache(maxsize=8)
def _read_once(path: Path, changed_at: int) -> Forecaster:
    return Forecaster.read(path)


def load_forecaster(path: str | Path | None = None) -> Forecaster:
    """The one that `train --config forecaster/kitti` wrote to `path`, or the shipped one."""
    path = SHIPPED if path is None else Path(path)
    file_size(path)
    return _read_once(path.absolute(), path.stat().st_mtime_ns)
