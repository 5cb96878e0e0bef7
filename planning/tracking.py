"""A Kalman tracker that weighs each detection by its own covariance."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.boxes import FOOTPRINT, Array, footprint_covariance, rotate_covariance, wrap_angle
from ..core.detections import Detections
from ..core.obstacles import Obstacles

_GATE = 16.0  # Squared Mahalanobis distance.
_NEAR_ENOUGH = 0.6  # Metres of slack in the gate, for errors beyond a Gaussian's.
_MEASUREMENT_FLOOR = np.diag([0.02, 0.02, 0.02, 0.02, 0.005]) ** 2


@dataclass(frozen=True)
class TrackerOptions:
    """The tracker that all methods share.

    Args:
        min_score: Detections with a lower score are not used.
        sure_score: A detection this sure is an obstacle at once. Others must be seen twice.
        coast: Seconds for which a track outlives its last detection.
        acceleration: The standard deviation of obstacles' acceleration along their heading.
        turning: That of their rate of turn, in radians a second.
        initial_speed: That of a new obstacle's speed.
        persistent_error: The share of a detection's variance that repeats from scan to scan, and does not average out.
        rolls: Obstacles move along their heading, as vehicles do.
    """

    min_score: float = 0.3
    sure_score: float = 0.8
    coast: float = 1.0
    acceleration: float = 1.2
    turning: float = 0.25
    initial_speed: float = 8.0
    persistent_error: float = 0.5
    rolls: bool = True


@dataclass
class _Track:
    """`mean [7]` is the footprint, then the velocity. `noise` is the last detection's covariance."""

    mean: Array
    covariance: Array
    noise: Array
    doubts: Array
    seen: float
    confirmed: bool

    def predicted(self, seconds: float, options: TrackerOptions) -> tuple[Array, Array]:
        motion = np.eye(7)
        motion[[0, 1], [5, 6]] = seconds
        sideways = 0.2 + 0.5 * options.turning * np.hypot(*self.mean[5:])
        push = rotate_covariance(np.diag([options.acceleration, sideways]) ** 2, self.mean[4])
        effect = np.zeros((7, 2))
        effect[[0, 1, 5, 6], [0, 1, 0, 1]] = [seconds**2 / 2, seconds**2 / 2, seconds, seconds]
        drift = np.diag([0, 0, 0.15, 0.05, options.turning, 0, 0]) ** 2 * seconds**2
        return motion @ self.mean, motion @ self.covariance @ motion.T + effect @ push @ effect.T + drift

    def correct(self, innovation: Array, observed: Array, noise: Array) -> None:
        gain = np.linalg.solve(observed @ self.covariance @ observed.T + noise, observed @ self.covariance).T
        self.mean = self.mean + gain @ innovation
        kept = np.eye(7) - gain @ observed
        self.covariance = kept @ self.covariance @ kept.T + gain @ noise @ gain.T

    def absorb(self, footprint: Array, noise: Array) -> None:
        innovation = footprint - self.mean[:5]
        innovation[4] = wrap_angle(innovation[4], np.pi)
        # A wild detection is taken as one from a wider distribution, instead of throwing the velocity off.
        surprise = innovation @ np.linalg.solve(self.covariance[:5, :5] + noise, innovation)
        self.correct(innovation, np.eye(5, 7), noise * max(1.0, surprise / _GATE))
        self.noise = noise

    def keep_from_sliding(self) -> None:
        cos, sin = np.cos(self.mean[4]), np.sin(self.mean[4])
        sideways = np.array([[0, 0, 0, 0, -(cos * self.mean[5] + sin * self.mean[6]), -sin, cos]])
        self.correct(np.array([sin * self.mean[5] - cos * self.mean[6]]), sideways, np.array([[0.5**2]]))


class Tracker:
    """Constant-velocity tracks in the world's frame, matched to detections by the Hungarian method."""

    def __init__(self, options: TrackerOptions) -> None:
        self._options, self._time = options, 0.0
        self._tracks: list[_Track] = []

    def _matches(self, footprints: Array, noise: Array) -> list[tuple[int, int]]:
        if not self._tracks or not len(footprints):
            return []
        offset = footprints[:, :2] - np.array([track.mean[:2] for track in self._tracks])[:, None]
        spread = np.array([track.covariance[:2, :2] for track in self._tracks])[:, None] + noise[:, :2, :2]
        spread = spread + _NEAR_ENOUGH**2 / 4 * np.eye(2)
        distance = (offset * np.linalg.solve(spread, offset[..., None])[..., 0]).sum(axis=2)
        cost = np.where(distance < _GATE, distance + np.log(np.linalg.det(spread)), 1e6)
        return [(track, row) for track, row in zip(*linear_sum_assignment(cost), strict=True) if cost[track, row] < 1e6]

    def _start(self, footprint: Array, noise: Array, doubts: Array, score: float) -> _Track:
        covariance = np.zeros((7, 7))
        covariance[:5, :5] = noise
        speed = self._options.initial_speed
        sideways = 0.25 + speed**2 * noise[4, 4] if self._options.rolls else speed**2
        covariance[5:, 5:] = rotate_covariance(np.diag([speed**2, sideways]), footprint[4])
        return _Track(np.r_[footprint, 0, 0], covariance, noise, doubts, self._time, score >= self._options.sure_score)

    def update(self, detections: Detections, time: float) -> None:
        """Take in one scan's detections, in the world's frame."""
        for track in self._tracks:
            track.mean, track.covariance = track.predicted(time - self._time, self._options)
        self._time = time
        detections = detections[detections.scores >= self._options.min_score]
        footprints, noise = (
            detections.boxes[:, FOOTPRINT],
            footprint_covariance(detections.covariance) + _MEASUREMENT_FLOOR,
        )
        doubts = np.column_stack([detections.entropy, detections.mutual_information])
        unmatched = set(range(len(detections)))
        for index, row in self._matches(footprints, noise):
            track = self._tracks[index]
            track.absorb(footprints[row], noise[row])
            if self._options.rolls:
                track.keep_from_sliding()
            track.doubts, track.seen, track.confirmed = (track.doubts + doubts[row]) / 2, time, True
            unmatched.remove(row)
        fresh = [
            self._start(footprints[row], noise[row], doubts[row], detections.scores[row]) for row in sorted(unmatched)
        ]
        seen = np.array([track.mean[:2] for track in self._tracks + fresh if track.seen == time]).reshape(-1, 2)
        self._tracks = [track for track in self._tracks if track.seen == time or self._may_coast(track, seen)] + fresh

    def _may_coast(self, track: _Track, seen: Array) -> bool:
        """A lost track lives on for a while, unless an object that is seen has taken its place."""
        is_replaced = np.hypot(*(seen - track.mean[:2]).T).min(initial=np.inf) < track.mean[3]
        return track.confirmed and self._time - track.seen <= self._options.coast + 1e-6 and not is_replaced

    def obstacles(self, time: float) -> Obstacles:
        """The confirmed tracks, carried forward to `time`."""
        tracks = [track for track in self._tracks if track.confirmed]
        if not tracks:
            return Obstacles.none()
        states = [track.predicted(time - self._time, self._options) for track in tracks]
        mean, covariance = (np.array(column) for column in zip(*states, strict=True))
        covariance[:, :5, :5] += self._options.persistent_error * np.array([track.noise for track in tracks])
        return Obstacles(mean[:, :5], mean[:, 5:], covariance, *np.array([track.doubts for track in tracks]).T)
