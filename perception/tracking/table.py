"""All that the tracker knows of each object, and how one more detection changes that."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit

from ...core.detections import Detections
from ...core.geometry.boxes import FOOTPRINT, Array, footprint_covariance, wrap_angle
from ...core.geometry.poses import heading_of, planar_pose, transform_points
from ...core.labels import Rows
from ...core.road_users import PERSON, UNKNOWN, kinds_of
from . import kalman
from .existence import Existence
from .kalman import ACCELERATION, STATES, TURN_RATE, YAW, forward_speed
from .tracks import Tracks

_NOISE_FLOOR = np.diag([0.02, 0.02, 0.02, 0.02, 0.005]) ** 2
# For a detector that states no covariance: a vehicle's, a cyclist's and a person's.
_USUAL_NOISE = np.array([[0.15, 0.15, 0.3, 0.1, 0.05], [0.1, 0.1, 0.15, 0.1, 0.15], [0.08, 0.08, 0.15, 0.1, 0.4]]) ** 2
_FASTEST_START = np.array([np.inf, 5.0, 1.5])
_PLAINLY_MOVING = np.array([2.0, 1.5, 0.7])
_MOST_VOTES = 5.0  # For a class or a heading, so that a track can still change its mind.
_SUREST = 0.9995  # A score.
_HEIGHTS_KEPT = 6  # Detections that a height is averaged over.
_NEWEST_LEVEL = 0.7  # The last detection's share of z, which changes on a slope.
_NEWEST_SCORE = 0.3  # Its share of the evidence. A score rises as its object comes near, so old ones must fade.
_STRAY_HITS = 3  # Detections that a stray cluster may have. Its first name's score replaces theirs.
_FORGIVEN_IN = 1.0  # s
_NO_IDEA = 10.0**2

Agility = tuple[float, float]
"""The standard deviations of acceleration and of the rate of turn."""


@dataclass(frozen=True)
class TrackTable(Rows):
    """A row a track, or a row a detection that would start one.

    `mean` and `covariance` are the filter's, and `noise [K, 5, 5]` is the last detection's covariance. `upright` is z
    and height, `doubts` are the entropy and mutual information, and `origin` is where it was `born`. `evidence` is the
    recent scores' mean logit. `votes [K, 2]` say by how much the class and the heading lead their rivals. `missed` is
    the seconds from its last detection, when it was `seen`, to the last scan, and `absence` a fading sum of all
    the time that it was missed. An id is -1 until it is confirmed.
    """

    mean: Array
    covariance: Array
    noise: Array
    upright: Array
    doubts: Array
    origin: Array
    travelled: Array
    born: Array
    seen: Array
    missed: Array
    absence: Array
    hits: Array
    evidence: Array
    votes: Array
    classes: Array
    kinds: Array
    rolls: Array
    ids: Array

    @classmethod
    def started(cls, detections: Detections, time: float, rolls: bool, speed: float, agility: Agility) -> Self:
        boxes, count = np.asarray(detections.boxes, dtype=float), len(detections)
        classes, scores = np.asarray(detections.classes, dtype=str), np.clip(detections.scores, 1 - _SUREST, _SUREST)
        kinds, is_named = kinds_of(classes, boxes[:, 3:5]), classes != UNKNOWN
        noise = footprint_covariance(np.asarray(detections.covariance, dtype=float))
        is_silent = np.diagonal(noise, axis1=1, axis2=2) == 0
        noise = noise + _NOISE_FLOOR + (is_silent * _USUAL_NOISE[kinds])[:, None] * np.eye(5)
        rolling = rolls & is_named & (kinds != PERSON)
        speeds = np.minimum(speed, _FASTEST_START[kinds] * np.where(is_named, 1, 2.5))
        mean, covariance = np.zeros((count, STATES)), np.zeros((count, STATES, STATES))
        mean[:, :5], covariance[:, :5, :5] = boxes[:, FOOTPRINT], noise
        kalman.start(mean, covariance, rolling, speeds, *agility)
        return cls(
            mean=mean,
            covariance=covariance,
            noise=noise,
            upright=boxes[:, [2, 5]],
            doubts=np.column_stack([detections.entropy, detections.mutual_information]).astype(float),
            origin=boxes[:, :2],
            travelled=np.zeros(count),
            born=np.full(count, time),
            seen=np.full(count, time),
            missed=np.zeros(count),
            absence=np.zeros(count),
            hits=np.ones(count),
            evidence=logit(scores.astype(float)),
            votes=np.column_stack([scores * is_named, scores * is_named]).astype(float),
            classes=classes,
            kinds=kinds,
            rolls=rolling,
            ids=np.full(count, -1),
        )

    @property
    def is_named(self) -> Array:
        return self.classes != UNKNOWN

    @property
    def cues(self) -> Array:
        return Existence.cues(self.is_named, self.hits, self.travelled, self.absence, self.missed)

    def existence(self, weights: Existence) -> Array:
        return expit(self.evidence + weights.support(self.cues))

    def predicted(self, seconds: float, agility: Agility) -> Self:
        mean, covariance = self.mean.copy(), self.covariance.copy()
        kalman.predict(mean, covariance, self.rolls, seconds, *agility)
        return replace(self, mean=mean, covariance=covariance)

    def moved(self, jump: Array) -> Self:
        """The same tracks in a world whose frame has jumped by this `[4, 4]`."""
        turn = np.eye(STATES)
        turn[:2, :2] = turn[5:7, 5:7] = planar_pose(0, 0, heading_of(jump))[:2, :2]
        places = transform_points(jump, np.column_stack([self.mean[:, :2], self.upright[:, 0]]))
        mean = self.mean @ turn.T
        mean[:, :2] = places[:, :2]
        mean[:, YAW] += heading_of(jump)
        return replace(
            self,
            mean=mean,
            covariance=turn @ self.covariance @ turn.T,
            noise=turn[:5, :5] @ self.noise @ turn[:5, :5].T,
            upright=np.column_stack([places[:, 2], self.upright[:, 1]]),
            origin=mean[:, :2] + (self.origin - self.mean[:, :2]) @ turn[:2, :2].T,
        )

    def unmatched_for(self, seconds: float) -> Self:
        return replace(self, absence=self.absence + seconds)

    def merged_with(self, found: Self) -> Self:
        """Each track after taking in the detection in the same row of `found`."""
        mean, covariance = self._measured(found)
        hits = self.hits + 1
        class_votes = self.votes[:, 0] + np.where(found.classes == self.classes, 1, -1) * found.votes[:, 0]
        is_renamed = class_votes < 0
        kinds = np.where(is_renamed, found.kinds, self.kinds)

        agrees = np.sign(np.cos(found.mean[:, YAW] - mean[:, YAW]))
        speed = forward_speed(mean)
        drives = 1.5 * np.sign(speed) * (np.abs(speed) > _PLAINLY_MOVING[kinds]) * (hits > 3)
        heading_votes = self.votes[:, 1] + agrees * found.votes[:, 1] + drives
        kalman.turn_round(mean, covariance, np.flatnonzero(heading_votes < 0))

        # A part of a named object says little of its height.
        counts = (found.is_named | ~self.is_named).astype(float)
        share = np.where(is_renamed & ~self.is_named, 1.0, counts / np.minimum(hits, _HEIGHTS_KEPT))
        upright_share = np.column_stack([np.maximum(share, _NEWEST_LEVEL * counts), share])
        return replace(
            self,
            mean=mean,
            covariance=covariance,
            noise=found.noise,
            upright=self.upright + upright_share * (found.upright - self.upright),
            doubts=self.doubts + counts[:, None] * (found.doubts - self.doubts) / 2,
            travelled=np.maximum(self.travelled, np.hypot(*(mean[:, :2] - self.origin).T)),
            seen=found.seen,
            missed=found.missed,
            absence=self.absence * np.exp((self.seen - found.seen).clip(-0.2) / _FORGIVEN_IN),
            hits=hits,
            evidence=self._evidence_with(found),
            votes=np.minimum(np.abs(np.column_stack([class_votes, heading_votes])), _MOST_VOTES),
            classes=np.where(is_renamed, found.classes, self.classes),
            kinds=kinds,
            rolls=np.where(is_renamed, found.rolls, self.rolls),
        )

    def _evidence_with(self, found: Self) -> Array:
        """Motion is evidence too. It lifts a faint track, and a faint name does not undo a cluster that has lasted."""
        hits, rise = self.hits + 1, found.evidence - self.evidence
        share = np.where(found.is_named & ~self.is_named, np.minimum(_STRAY_HITS / hits, 1), 1 / hits)
        is_part = self.is_named & ~found.is_named
        return self.evidence + np.maximum(share, _NEWEST_SCORE) * np.where(is_part, rise.clip(0), rise)

    def _measured(self, found: Self) -> tuple[Array, Array]:
        mean, covariance = self.mean.copy(), self.covariance.copy()
        footprints, noise = found.mean[:, :5].copy(), found.noise.copy()
        is_named, is_found_named = self.is_named, found.is_named
        if not (is_named & is_found_named).all():
            # The box round a cluster of points may come turned by a quarter, with its sides swapped.
            swapped = ~is_found_named & (np.abs(wrap_angle(footprints[:, YAW] - mean[:, YAW], np.pi)) > np.pi / 4)
            footprints[swapped, 2:] = footprints[swapped][:, [3, 2, 4]] + [0, 0, np.pi / 2]
            # Where only one of the two is named, the other is some part of it.
            apart = (mean[:, 2:4].max(axis=1) - footprints[:, 2:4].max(axis=1)) ** 2 / 4 + 0.1
            doubt = np.column_stack([apart, apart, np.full((len(self), 3), _NO_IDEA)])[:, None] * np.eye(5)
            noise += doubt * (is_named & ~is_found_named)[:, None, None]
            covariance[:, :5, :5] += doubt * (is_found_named & ~is_named)[:, None, None]
        mean[~self.rolls, ACCELERATION:] = 0
        kalman.correct(mean, covariance, self.rolls, self.hits, footprints, noise)
        return mean, covariance

    def as_tracks(self, time: Array | float, scores: Array, persistent_error: float) -> Tracks:
        boxes, covariance = np.empty((len(self), 7)), self.covariance[:, :7, :7].copy()
        boxes[:, FOOTPRINT], boxes[:, [2, 5]] = self.mean[:, :5], self.upright
        boxes[:, 6] = wrap_angle(boxes[:, 6])
        covariance[:, :5, :5] += persistent_error * self.noise
        acceleration = self.mean[:, ACCELERATION] * np.where(forward_speed(self.mean) < -0.5, -1, 1)
        return Tracks(
            self.ids.copy(),
            self.classes.copy(),
            scores,
            boxes,
            self.mean[:, 5:7].copy(),
            covariance,
            entropy=self.doubts[:, 0].copy(),
            mutual_information=self.doubts[:, 1].copy(),
            age=time - self.born,
            unseen=time - self.seen,
            acceleration=acceleration,
            turn_rate=self.mean[:, TURN_RATE].copy(),
            travelled=self.travelled.copy(),
        )
