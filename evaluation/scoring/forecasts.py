"""Forecasts against where labelled road users really went."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.forecast import Forecast, Paths
from ...core.geometry.boxes import Array
from ...core.labels import Rows
from ...core.obstacles import Obstacles
from ...core.road_users import KINDS, named_kinds
from ...datasets.collections.kitti_drives import FRAME_PERIOD, Drive
from ...metrics.regions import region_levels
from ...perception.tracking.tracks import Tracks

HORIZONS = np.array([0.5, 1.0, 2.0, 3.0, 4.0, 5.0])  # s ahead.
LEVELS = (50, 80, 95, 99)  # Percent, of the regions whose coverage is scored.
MOVING_FROM = np.array([1.0, 1.0, 0.5])
"""By kind, in metres a second."""

_MATCH_WITHIN = 1.5  # m from a track to its label.
_CASE_EVERY = 5  # Frames between cases.
_SPEED_FRAMES = 5  # On each side of a frame, that give a label's speed.

Predict = Callable[[Obstacles, Array], Paths]


@dataclass(frozen=True)
class Truths(Rows):
    """A road user's `future [N, HORIZONS, 2]`, NaN once it has no label; its kind; and its name among `objects`."""

    future: Array
    kinds: Array
    is_moving: Array
    objects: Array


class Cases(NamedTuple):
    """Tracks at moments, and what became of the objects that they were on."""

    obstacles: Obstacles
    truths: Truths

    def where(self, rows: Array) -> Self:
        return type(self)(self.obstacles[rows], self.truths[rows])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        none = Truths(np.zeros((0, len(HORIZONS), 2)), np.zeros(0, int), np.zeros(0, bool), np.zeros(0, str))
        obstacles, truths = zip((Obstacles.none(), none), *parts, strict=True)
        return cls(Obstacles.join(list(obstacles)), Truths.join(list(truths)))


class Trajectories(NamedTuple):
    """The `boxes [frames, N, 7]` of a drive's road users in the world's frame, NaN where one has no label."""

    boxes: Array
    classes: Array
    names: Array

    @classmethod
    def labelled(cls, drive: Drive) -> Self:
        labels = drive.labels[named_kinds(drive.labels.classes) >= 0]
        ids, first, columns = np.unique(labels.ids, return_index=True, return_inverse=True)
        boxes = np.full((drive.length, len(ids), 7), np.nan)
        boxes[labels.frames, columns] = drive.in_world(labels)
        return cls(boxes, labels.classes[first], np.array([f"{drive.name}/{number}" for number in ids], dtype=str))

    def truths(self, frame: int, columns: Array) -> Truths:
        """One is moving if it is fast enough over the second about this frame, or the part of that with labels."""
        ahead = frame + np.round(HORIZONS / FRAME_PERIOD).astype(int)
        future = self.boxes[np.minimum(ahead, len(self.boxes) - 1)][:, columns, :2]
        future[ahead >= len(self.boxes)] = np.nan
        near = self.boxes[max(frame - _SPEED_FRAMES, 0) : frame + _SPEED_FRAMES + 1, columns, :2]
        is_there, each = ~np.isnan(near[..., 0]), np.arange(len(columns))
        first, last = is_there.argmax(axis=0), len(near) - 1 - is_there[::-1].argmax(axis=0)
        speed = np.hypot(*(near[last, each] - near[first, each]).T) / (np.maximum(last - first, 1) * FRAME_PERIOD)
        kinds = named_kinds(self.classes[columns])
        return Truths(future.swapaxes(0, 1), kinds, speed > MOVING_FROM[kinds], self.names[columns])


def forecast_cases(trajectories: Trajectories, run: Mapping[int, Tracks]) -> Cases:
    """Every half second or so, each track within 1.5 m of a label."""
    parts, due = [], 0
    for frame, tracks in run.items():
        if due <= frame < len(trajectories.boxes):
            due, present = frame + _CASE_EVERY, np.flatnonzero(~np.isnan(trajectories.boxes[frame, :, 0]))
            apart = np.linalg.norm(tracks.boxes[:, None, :2] - trajectories.boxes[frame, present, :2], axis=2)
            own, theirs = linear_sum_assignment(np.minimum(apart, _MATCH_WITHIN))
            is_near = apart[own, theirs] < _MATCH_WITHIN
            parts.append(
                Cases(tracks[own[is_near]].as_obstacles(), trajectories.truths(frame, present[theirs[is_near]]))
            )
    cases = Cases.join(parts)
    return cases.where(np.flatnonzero(np.isfinite(cases.truths.future[..., 0]).any(axis=1)))


@dataclass(frozen=True)
class ForecastScores(Rows):
    """A row a case and horizon: the `levels` of the regions that hold the truth, its `nll`, and the mean's `error`."""

    seconds: Array
    kinds: Array
    is_moving: Array
    objects: Array
    levels: Array
    nll: Array
    error: Array

    def groups(self) -> Iterator[tuple[str, str, float, Self]]:
        """Each kind, state and horizon that has any."""
        for kind, name in enumerate(KINDS):
            for is_moving, state in ((True, "moving"), (False, "still")):
                for seconds in HORIZONS:
                    part = self[(self.kinds == kind) & (self.is_moving == is_moving) & (self.seconds == seconds)]
                    if len(part):
                        yield name, state, float(seconds), part

    def summary(self) -> dict[str, Any]:
        coverage = {str(level): float((self.levels <= level / 100).mean()) for level in LEVELS}
        counts = {"cases": len(self), "objects": len(set(self.objects))}
        return counts | {"coverage": coverage, "nll": float(self.nll.mean()), "error": float(self.error.mean())}

    def table(self) -> dict[str, Any]:
        """Summaries by kind, then state, then seconds."""
        table: dict[str, Any] = {}
        for kind, state, seconds, part in self.groups():
            table.setdefault(kind, {}).setdefault(state, {})[f"{seconds:g}"] = part.summary()
        return table


def by_horizon(predict: Predict, cases: Cases) -> Iterator[tuple[float, Forecast, Array, Truths]]:
    """Each horizon's seconds, forecasts and true places, for the cases that have a label then."""
    paths = predict(cases.obstacles, HORIZONS)
    for step, seconds in enumerate(HORIZONS):
        is_known = ~np.isnan(cases.truths.future[:, step, 0])
        yield float(seconds), paths.at(step)[is_known], cases.truths.future[is_known, step], cases.truths[is_known]


def score_forecasts(predict: Predict, cases: Cases) -> ForecastScores:
    parts = []
    for seconds, forecast, places, truths in by_horizon(predict, cases):
        scores = (region_levels(forecast, places), -forecast.log_density(places), np.hypot(*(forecast.mean - places).T))
        parts.append(
            ForecastScores(np.full(len(places), seconds), truths.kinds, truths.is_moving, truths.objects, *scores)
        )
    return ForecastScores.join(parts)
