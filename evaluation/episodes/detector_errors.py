"""A fast stand-in for the LiDAR and the detector: its misses, false alarms and errors, by range and occlusion."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numba import njit
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from ...core.boxes import Array, ray_meets_box, rotate, rotate_boxes, rotate_covariance
from ...core.detections import Detections
from ...core.errors import require
from ...core.files import check_version, expecting, read_json, write_text
from ...core.labels import Labels
from ...core.progress import progress
from ...core.records import from_record, to_record
from ...core.vehicle import Command
from ...datasets.collections.frames import Frame
from ...export.outcomes import Outcomes, judge
from ...export.runtime import Detector
from ...simulation.backends.built_in import Scenario
from ...simulation.backends.interface import Simulator
from ...simulation.scenarios.moving_traffic import SCENARIOS
from ...simulation.sensing.sensors import SENSORS
from .episode import stream
from .observers import SCAN_PERIOD, TRUTH_RANGE

FORMAT_VERSION = 1

_RANGES, _OCCLUSIONS = (10, 20, 30, 40, 50, 65), (0.1, 0.4, 0.65, 0.85)
_CELLS = (len(_RANGES) + 1) * (len(_OCCLUSIONS) + 1)
_SENSOR = SENSORS["hdl-64e"]
_KEPT_PER_CELL, _RUN, _USABLE_SCORE = 40, 3, 0.3
_QUANTILES = ndtr(np.linspace(-3.5, 3.5, 57))


@njit(cache=True)
def hidden_shares(boxes: Array, sensor_height: float) -> Array:
    """Roughly how much of each box `[K, 7]` about the sensor the others hide, from a few sight lines."""
    shares = np.zeros(len(boxes))
    for target in range(len(boxes)):
        x, y, _, length, width, height, yaw = boxes[target]
        for along in (-0.45, -0.15, 0.15, 0.45):
            for across, level in ((-0.45, 0.5), (0.45, 0.5), (0.0, 0.92)):
                end_x = x + np.cos(yaw) * along * length - np.sin(yaw) * across * width
                end_y = y + np.sin(yaw) * along * length + np.cos(yaw) * across * width
                for other in range(len(boxes)):
                    if other != target and ray_meets_box(end_x, end_y, level * height - sensor_height, boxes[other]):
                        shares[target] += 1 / 12
                        break
    return shares


def _cells(boxes: Array, state: Array) -> Array:
    """Each road user's cell, or -1 out of range."""
    distance = np.hypot(*(boxes[:, :2] - state[:2]).T)
    near, cells = distance < TRUTH_RANGE, np.full(len(boxes), -1)
    hidden = hidden_shares(boxes[near] - np.r_[state[:2], _SENSOR.height, np.zeros(4)], _SENSOR.height)
    cells[near] = np.digitize(distance[near], _RANGES) * (len(_OCCLUSIONS) + 1) + np.digitize(hidden, _OCCLUSIONS)
    return cells


@dataclass(frozen=True)
class ErrorModel:
    """For each cell of range and occlusion: the chance of being `detected`, and `reports` that the detector gave.

    A report is σ along each of the box's seven axes, then score, entropy and mutual information. `quantiles` are
    those of each axis's error over its σ, and `persistence` is how that correlates from one scan to the next.
    A false alarm is a box in the sensor's frame followed by a report.
    """

    detected: list[float]
    reports: list[list[list[float]]]
    quantiles: list[list[float]]
    persistence: float
    false_alarms: list[list[float]]
    scans: int
    sigma_scale: tuple[float, ...]
    tail_quantiles: dict[float, float]

    @classmethod
    def read(cls, path: Path) -> Self:
        record = read_json(path)
        with expecting(path, "an error model"):
            check_version(record["format_version"], FORMAT_VERSION, path)
        return from_record(cls, record, path)

    def write(self, path: Path) -> None:
        write_text(path, json.dumps({"format_version": FORMAT_VERSION} | to_record(self), separators=(",", ":")) + "\n")


def _reports(outcomes: Outcomes) -> Array:
    return np.column_stack([outcomes.sigma, outcomes.scores, outcomes.entropy, outcomes.mutual_information]).round(4)


def _survey_runs(scenes: int) -> Iterator[Scenario]:
    """Scenes of both scenarios, with the ego put somewhere on its way. No episode has these seeds' stream."""
    for scene in range(scenes):
        rng = stream(scene, "error model")
        scenario = list(SCENARIOS.values())[scene % 2](rng)
        for _ in range(rng.integers(60) * (scene % 2)):
            scenario.traffic.step(0.1, scenario.plant.state, scenario.footprint)
        if scene % 2:
            s = scenario.mission.route.project(scenario.plant.state)[0]
            scenario.plant.state = np.r_[
                scenario.mission.route.pose(max(s, (scenario.mission.stop_line or 0) - rng.exponential(5))), 2, 0
            ]
        yield scenario


def fit_error_model(detector: Detector, sigma_scale: tuple[float, ...], scenes: int) -> ErrorModel:
    """Run the detector on three scans in a row of each of `scenes` simulated scenes."""
    rng, cells, found, alarms, pairs = stream(0, "error model scans"), [], [], [], []
    for scenario in progress(_survey_runs(scenes), "Fitting the error model", scenes):
        before: dict[int, Array] = {}
        for _ in range(_RUN):
            bodies, pose = scenario.road_users().values(), scenario.state[:3]
            boxes = np.array([body.box for body in bodies])
            detections = detector(scenario.scan(_SENSOR, rng).cloud)
            detections = detections[detections.scores >= _USABLE_SCORE]
            seen = detections.in_world(pose)
            labels = Labels.of(boxes - np.eye(7)[2] * _SENSOR.height, ["Car"] * len(boxes))
            outcomes = judge(
                replace(seen, classes=np.full(len(seen), "Car")), Frame("", np.zeros((0, 4)), labels), ["Car"]
            )
            cells.append(_cells(boxes, pose))
            hits = outcomes[outcomes.correct]
            found.append((cells[-1][hits.label], hits))
            alarms.append(np.column_stack([detections.boxes.round(3), _reports(outcomes)])[~outcomes.correct])
            now = dict(zip(hits.label, hits.error / hits.sigma, strict=True))
            pairs += [(before[label], now[label]) for label in now if label in before]
            before = now
            for _ in range(round(SCAN_PERIOD / scenario.mission.period)):
                scenario.step(Command(0, 0))

    where, hits = np.concatenate([cell for cell, _ in found]), Outcomes.join([part for _, part in found])
    present = np.concatenate(cells)
    require(
        len(pairs) >= 10,
        f"{detector.exported.origin} finds next to nothing in simulated scans, so no error model fits it.",
    )
    ranks = ndtri(rankdata(np.array(pairs), axis=0) / (len(pairs) + 1))
    return ErrorModel(
        detected=[round(float((where == cell).sum() / max((present == cell).sum(), 1)), 4) for cell in range(_CELLS)],
        reports=[rng.permutation(_reports(hits)[where == cell])[:_KEPT_PER_CELL].tolist() for cell in range(_CELLS)],
        quantiles=np.quantile(hits.error / hits.sigma, _QUANTILES, axis=0).T.round(3).tolist(),
        persistence=round(float(np.corrcoef(ranks[:, 0].ravel(), ranks[:, 1].ravel())[0, 1]), 3),
        false_alarms=np.concatenate(alarms).tolist(),
        scans=scenes * _RUN,
        sigma_scale=sigma_scale,
        tail_quantiles=detector.tail_quantiles,
    )


class SampledDetector:
    """Draws one episode's detections from an `ErrorModel`."""

    def __init__(self, model: ErrorModel, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._quantiles, self._alarms = np.array(model.quantiles), np.reshape(model.false_alarms, (-1, 17))
        self._luck: Array | None = None

    def _drawn(self, count: int) -> Array:
        """Normal values `[count, 8]` that persist from scan to scan: one for each axis, and one for being missed."""
        fresh, kept = self._rng.normal(size=(count, 8)), self._model.persistence
        self._luck = fresh if self._luck is None else kept * self._luck + np.sqrt(1 - kept**2) * fresh
        return ndtr(self._luck)

    def __call__(self, scenario: Simulator) -> Detections:
        model, rng, pose = self._model, self._rng, scenario.state[:3]
        boxes = np.array([body.box for body in scenario.road_users().values()])
        cells, luck = _cells(boxes, pose), self._drawn(len(boxes))
        seen = (cells >= 0) & (luck[:, 7] < np.array(model.detected)[cells])
        reports = np.reshape(
            [model.reports[cell][rng.integers(len(model.reports[cell]))] for cell in cells[seen]], (-1, 10)
        )
        ratios = np.column_stack([np.interp(luck[seen, axis], _QUANTILES, self._quantiles[axis]) for axis in range(7)])
        boxes = boxes[seen] + rotate(ratios * reports[:, :7], boxes[seen, 6])
        boxes[:, 3:6] = boxes[:, 3:6].clip(0.3)

        alarms = self._alarms[rng.random(len(self._alarms)) < 1 / model.scans]
        ghosts = rotate_boxes(alarms[:, :7], pose[2]) + np.r_[pose[:2], np.zeros(5)]
        boxes, reports = np.vstack([boxes, ghosts]), np.vstack([reports, alarms[:, 7:]])
        covariance = rotate_covariance(reports[:, :7, None] ** 2 * np.eye(7), boxes[:, 6])
        found = Detections.certain(boxes, np.full(len(boxes), "Car"), covariance)
        return replace(found, scores=reports[:, 7], entropy=reports[:, 8], mutual_information=reports[:, 9])
