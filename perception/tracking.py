"""A Kalman tracker that weighs each detection by its own covariance."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.boxes import FOOTPRINT, Array, footprint_covariance, rotate_covariance, wrap_angle
from ..core.detections import Detections
from ..core.labels import Rows
from ..core.obstacles import Obstacles
from ..core.tracks import Tracks

_GATE = 16.0  # Squared Mahalanobis distance.
_NEAR_ENOUGH = 0.6  # Metres of slack in the gate, for errors beyond a Gaussian's.
_MEASUREMENT_FLOOR = np.diag([0.02, 0.02, 0.02, 0.02, 0.005]) ** 2
_SLIDING_VARIANCE = np.array([[0.5**2]])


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
        max_new_entropy: A detection whose class has a higher entropy starts no track, though it may continue one.
    """

    min_score: float = 0.3
    sure_score: float = 0.9
    coast: float = 1.0
    acceleration: float = 0.8
    turning: float = 0.25
    initial_speed: float = 8.0
    persistent_error: float = 0.5
    rolls: bool = True
    max_new_entropy: float | None = None


def _along_and_across(along: float, across: Array, yaw: Array) -> Array:
    """Covariances `[K, 2, 2]` from the variances along and across each heading."""
    covariance = np.zeros((len(yaw), 2, 2))
    covariance[:, 0, 0], covariance[:, 1, 1] = along, across
    return rotate_covariance(covariance, yaw)


def _mahalanobis_squared(offset: Array, covariance: Array) -> Array:
    return (offset * np.linalg.solve(covariance, offset[..., None])[..., 0]).sum(axis=-1)


@dataclass(frozen=True)
class _Tracks(Rows):
    """`mean [K, 7]` is the footprint, then the velocity. `noise [K, 5, 5]` is the last detection's covariance.

    `doubts [K, 2]` are the entropy and mutual information, and `seen` is the time of the last detection.
    `upright [K, 2]` are its z and height.
    """

    mean: Array
    covariance: Array
    noise: Array
    doubts: Array
    seen: Array
    confirmed: Array
    ids: Array
    classes: Array
    scores: Array
    upright: Array

    @classmethod
    def started(cls, detections: Detections, time: float, options: TrackerOptions) -> Self:
        footprints, count = detections.boxes[:, FOOTPRINT], len(detections)
        noise = footprint_covariance(detections.covariance) + _MEASUREMENT_FLOOR
        forwards = options.initial_speed**2
        sideways = 0.25 + forwards * noise[:, 4, 4] if options.rolls else np.full(count, forwards)
        covariance = np.zeros((count, 7, 7))
        covariance[:, :5, :5], covariance[:, 5:, 5:] = noise, _along_and_across(forwards, sideways, footprints[:, 4])
        mean = np.column_stack([footprints, np.zeros((count, 2))])
        doubts = np.column_stack([detections.entropy, detections.mutual_information])
        is_sure, ids = detections.scores >= options.sure_score, np.full(count, -1)
        labels = (detections.classes, detections.scores, detections.boxes[:, [2, 5]])
        return cls(mean, covariance, noise, doubts, np.full(count, time), is_sure, ids, *labels)

    def predicted(self, seconds: float, options: TrackerOptions) -> Self:
        motion = np.eye(7)
        motion[[0, 1], [5, 6]] = seconds
        sideways = 0.2 + 0.5 * options.turning * np.hypot(*self.mean[:, 5:].T)
        push = _along_and_across(options.acceleration**2, sideways**2, self.mean[:, 4])
        effect = np.zeros((7, 2))
        effect[[0, 1, 5, 6], [0, 1, 0, 1]] = [seconds**2 / 2, seconds**2 / 2, seconds, seconds]
        drift = np.diag([0, 0, 0.15, 0.05, options.turning, 0, 0]) ** 2 * seconds**2
        covariance = motion @ self.covariance @ motion.T + effect @ push @ effect.T + drift
        return replace(self, mean=self.mean @ motion.T, covariance=covariance)

    def _corrected(self, innovation: Array, observed: Array, noise: Array) -> Self:
        gain = np.linalg.solve(observed @ self.covariance @ observed.mT + noise, observed @ self.covariance).mT
        kept = np.eye(7) - gain @ observed
        covariance = kept @ self.covariance @ kept.mT + gain @ noise @ gain.mT
        return replace(self, mean=self.mean + (gain @ innovation[..., None])[..., 0], covariance=covariance)

    def merged_with(self, found: Self) -> Self:
        """Each track after taking in the detection in the same row of `found`."""
        innovation = found.mean[:, :5] - self.mean[:, :5]
        innovation[:, 4] = wrap_angle(innovation[:, 4], np.pi)
        # A wild detection is taken as one from a wider distribution, instead of throwing the velocity off.
        widening = np.maximum(_mahalanobis_squared(innovation, self.covariance[:, :5, :5] + found.noise) / _GATE, 1)
        return replace(
            self._corrected(innovation, np.eye(5, 7), found.noise * widening[:, None, None]),
            noise=found.noise,
            doubts=(self.doubts + found.doubts) / 2,
            seen=found.seen,
            classes=found.classes,
            scores=(self.scores + found.scores) / 2,
            upright=found.upright,
            confirmed=np.ones(len(self), dtype=bool),
        )

    def kept_from_sliding(self) -> Self:
        """As if each one's sideways speed had been measured as 0."""
        cos, sin, (x_speed, y_speed) = np.cos(self.mean[:, 4]), np.sin(self.mean[:, 4]), self.mean[:, 5:].T
        observed = np.zeros((len(self), 1, 7))
        observed[:, 0, 4:] = np.column_stack([-(cos * x_speed + sin * y_speed), -sin, cos])
        return self._corrected((sin * x_speed - cos * y_speed)[:, None], observed, _SLIDING_VARIANCE)


def _matches(tracks: _Tracks, found: _Tracks) -> tuple[Array, Array]:
    """The rows of the tracks and of the detections that belong together, by the Hungarian method."""
    spread = tracks.covariance[:, None, :2, :2] + found.noise[:, :2, :2] + _NEAR_ENOUGH**2 / 4 * np.eye(2)
    distance = _mahalanobis_squared(found.mean[:, :2] - tracks.mean[:, None, :2], spread)
    own, theirs = linear_sum_assignment(np.where(distance < _GATE, distance + np.log(np.linalg.det(spread)), 1e6))
    is_near = distance[own, theirs] < _GATE
    return own[is_near], theirs[is_near]


class Tracker:
    """Constant-velocity tracks in the world's frame."""

    remembers = ("_tracks", "_time", "_next_id")

    def __init__(self, options: TrackerOptions | None = None) -> None:
        options = options or TrackerOptions()
        self._options, self._time, self._next_id = options, 0.0, 0
        self._tracks = _Tracks.started(Detections.certain(np.zeros((0, 7)), np.zeros(0)), 0.0, options)

    def update(self, detections: Detections, time: float) -> Tracks:
        """Take in one scan's detections, in the world's frame."""
        options = self._options
        tracks, self._time = self._tracks.predicted(time - self._time, options), time
        found = _Tracks.started(detections[detections.scores >= options.min_score], time, options)
        own, theirs = _matches(tracks, found)
        merged = tracks[own].merged_with(found[theirs])
        merged = merged.kept_from_sliding() if options.rolls else merged
        lost, fresh = np.delete(np.arange(len(tracks)), own), np.delete(np.arange(len(found)), theirs)
        if options.max_new_entropy is not None:
            fresh = fresh[found.doubts[fresh, 0] <= options.max_new_entropy]
        oldest_first = _Tracks.join([merged, tracks[lost]])[np.argsort(np.r_[own, lost])]
        tracks = _Tracks.join([oldest_first, found[fresh]])
        self._tracks = tracks = tracks[self._live_on(tracks)]
        unnamed = np.flatnonzero(tracks.confirmed & (tracks.ids < 0))
        tracks.ids[unnamed] = self._next_id + np.arange(len(unnamed))
        self._next_id += len(unnamed)
        return self._confirmed(time)

    def _live_on(self, tracks: _Tracks) -> Array:
        """A lost track coasts for a while, unless an object that is seen has taken its place."""
        is_seen = tracks.seen == self._time
        apart = np.linalg.norm(tracks.mean[:, None, :2] - tracks.mean[is_seen, :2], axis=2)
        is_replaced = apart.min(axis=1, initial=np.inf) < tracks.mean[:, 3]
        return is_seen | (tracks.confirmed & (self._time - tracks.seen <= self._options.coast + 1e-6) & ~is_replaced)

    def _confirmed(self, time: float) -> Tracks:
        tracks = self._tracks[self._tracks.confirmed].predicted(time - self._time, self._options)
        tracks.covariance[:, :5, :5] += self._options.persistent_error * tracks.noise
        boxes = np.empty((len(tracks), 7))
        boxes[:, FOOTPRINT], boxes[:, [2, 5]] = tracks.mean[:, :5], tracks.upright
        velocity = tracks.mean[:, 5:]
        return Tracks(tracks.ids, tracks.classes, tracks.scores, boxes, velocity, tracks.covariance, *tracks.doubts.T)

    def obstacles(self, time: float) -> Obstacles:
        """The confirmed tracks, carried forward to `time`."""
        return self._confirmed(time).as_obstacles()
