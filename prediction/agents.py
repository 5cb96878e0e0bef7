"""The planner's one prediction step: every road user that may matter, tracked or phantom, with a weight."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..core.geometry.boxes import Array
from ..core.geometry.route import Route
from ..core.mission import Mission, Observation, Sight
from ..core.obstacles import Obstacles
from ..core.road_users import PERSON, UNKNOWN, VEHICLE, kinds_of
from . import phantom_people
from .frenet import FrenetTracks
from .options import Beliefs, Priors
from .paths import PredictionOptions, forecast_paths
from .phantom_traffic import PhantomTraffic
from .weights import MISS_RUN, track_weights

STEP = 0.2  # s between the moments of a forecast, and of a plan.
TIMES = np.arange(26) * STEP
STANDING = 0.7  # m/s. Anything slower is taken to stand.
LIKELY = 0.5  # The weight from which a track has a right of way, or is followed.
NOTICE_TIME = 0.6  # s from now until the ego could brake for a track's change of course.

_ONCOMING_BRAKE = 0.97  # The share of oncoming drivers who brake for an ego that is in their lane.
_THEIR_REACTION = 0.7  # s
_THEIR_BRAKING = 3.5  # m/s²
_BEHIND = 60.0  # m
_AHEAD = 200.0  # m
_WITHIN_REACH = 6.0  # m from the route, besides what an agent's speed covers.
_MOST_SPEED_SPREAD = 6.0  # m/s
_FAINT = 0.02  # The weight under which a stop that the ego has time for costs next to nothing.
_TIME_TO_STOP = 2.5  # s
_PLANNED_FOR = 8.0  # s
_ENTERING = 0.5  # m/s towards the ego's lane.
_MERGED = 30.0  # m after a change of lane.
_SAME_LANE = 1.5  # m
_LANE_REACH = 12.0  # m from a track to the sampled points of a lane that it may be in.
_LANE_SAMPLING = 32  # Rows of a lane between those points.
_FIRST_STEP = 0.3  # m that someone covers less, for starting from rest.
_UNIFORM_SHARE = 0.05  # Of the kerb, that a belief in one density takes to be hidden.


class Forecasts(NamedTuple):
    """C paths, each with its probability in `weights`: `footprints [T, C, 5]` and `covariance [T, C, 5, 5]` at `TIMES`.

    `owners` are rows of the tracks. `intrusion` is the share of a path's straying that counts against an ego which
    keeps to its lane, and is 0 for a follower.
    """

    footprints: Array
    covariance: Array
    weights: Array
    owners: Array
    intrusion: Array
    is_unprotected: Array

    def where(self, is_kept: Array) -> "Forecasts":
        return Forecasts(*(each.compress(is_kept, axis=int(each.ndim > 1)) for each in self))


class Agents(NamedTuple):
    """The `tracks` that could reach the route, with their `weights`, `kinds` and `places` on it.

    `forecasts` are the tracks'. The phantoms are `step_outs`, where people may leave the kerb, and hidden `streams`
    of traffic.
    """

    tracks: Obstacles
    weights: Array
    kinds: Array
    places: FrenetTracks
    forecasts: Forecasts
    step_outs: Array
    streams: Array

    def track_id(self, row: int) -> int | None:
        """None for a phantom, and for a track that is too new to have one."""
        return int(self.tracks.ids[row]) if 0 <= row < len(self.tracks) and self.tracks.ids[row] >= 0 else None


def _with_oncoming_braking(forecasts: Forecasts, places: FrenetTracks, d: float) -> Forecasts:
    """Most who come towards an ego that is in their lane brake, as RSS asks (Shalev-Shwartz et al. 2017)."""
    is_oncoming = ((places.along < -2) & (np.abs(places.d - d) < 2 * _SAME_LANE))[forecasts.owners]
    braking = forecasts.where(is_oncoming)
    speed = -places.along[braking.owners]
    braked = (TIMES[:, None] - _THEIR_REACTION).clip(0, speed / _THEIR_BRAKING)
    steps = (np.minimum(TIMES[:, None], _THEIR_REACTION) + braked - _THEIR_BRAKING * braked**2 / (2 * speed)) / STEP
    before, paths = steps.astype(int).clip(max=len(TIMES) - 2), np.arange(len(speed))
    earlier, later = braking.footprints[before, paths], braking.footprints[before + 1, paths]
    braking = braking._replace(
        footprints=earlier + (steps - before)[..., None] * (later - earlier),
        covariance=braking.covariance[before + 1, paths],
        weights=_ONCOMING_BRAKE * braking.weights,
    )
    going_on = forecasts._replace(weights=forecasts.weights * (1 - _ONCOMING_BRAKE * is_oncoming))
    return Forecasts(
        *(np.concatenate(pair, axis=int(pair[0].ndim > 1)) for pair in zip(going_on, braking, strict=True))
    )


class Predictor:
    def __init__(self, mission: Mission, priors: Priors, beliefs: Beliefs, options: PredictionOptions) -> None:
        self._mission, self._priors, self._beliefs, self._options = mission, priors, beliefs, options
        self._traffic = PhantomTraffic(mission, priors)
        self._sights: list[Sight] = []
        points = [lane.points[::_LANE_SAMPLING] for lane in mission.road.lanes]
        self._lane_points = np.vstack([np.zeros((0, 2)), *points])
        self._lane_numbers = np.repeat(np.arange(len(points)), [len(each) for each in points])

    def predict(self, observation: Observation, s: float, d: float, is_passing: bool = False) -> Agents:
        """`s` and `d` are those of the ego's centre. It `is_passing` once it is committed to the next lane."""
        tracks = observation.obstacles
        weights = track_weights(tracks, observation.sight, observation.solids, self._earlier(observation.sight))
        if self._beliefs.threshold is not None:
            weights = (tracks.existence >= self._beliefs.threshold).astype(float)
        places = FrenetTracks.of(self._mission.route, tracks, s - _BEHIND, s + _AHEAD)
        pace = places.speed + np.minimum(2 * np.maximum(places.sigma_along, places.sigma_across), _MOST_SPEED_SPREAD)
        seconds = np.where(weights < _FAINT, _TIME_TO_STOP, TIMES[-1])
        reach, own_reach = _WITHIN_REACH + seconds * pace, _PLANNED_FOR * self._mission.speed
        matters = (weights > 0) & (places.aside < reach) & (places.front > s - reach)
        matters &= places.rear < s + own_reach + reach
        tracks, weights, places = tracks[matters], weights[matters], places[matters]
        kinds = kinds_of(tracks.classes, tracks.footprints[:, 2:4])

        forecasts = self._tracked(tracks, weights, kinds, places, s, d)
        if is_passing and self._mission.lane_width:
            forecasts = _with_oncoming_braking(forecasts, places, d)
        streams = np.zeros((0, 5))
        if self._beliefs.phantoms != "none":
            cars = tracks[(weights >= LIKELY) & (kinds != PERSON)]
            streams = self._traffic.predict(observation, s, cars, is_uniform=self._beliefs.phantoms == "uniform")
        step_outs = self._step_outs(observation, s, tracks, weights, kinds, places)
        return Agents(tracks, weights, kinds, places, forecasts, step_outs, streams)

    def _earlier(self, sight: Sight | None) -> Sight | None:
        """The oldest view within a run of misses. Someone may have come out of its shadows, and not been seen yet."""
        if sight is None:
            return None
        self._sights = [*(each for each in self._sights if 0 < sight.time - each.time <= MISS_RUN), sight]
        return self._sights[0]

    def _lanes_near(self, tracks: Obstacles, kinds: Array) -> list[Route]:
        centres = tracks.footprints[kinds != PERSON, :2]
        is_near = (np.abs(self._lane_points[:, None] - centres).max(axis=2) < _LANE_REACH).any(axis=1)
        return [self._mission.road.lanes[number] for number in np.unique(self._lane_numbers[is_near]).tolist()]

    def _intrusion(self, kinds: Array, places: FrenetTracks, s: float, d: float) -> Array:
        """Others mostly keep to their place until they are seen to leave it, and followers keep clear."""
        usual = np.where(kinds == PERSON, self._priors.person_intrudes, self._priors.vehicle_intrudes)
        entering = ndtr((places.closing - _ENTERING) / np.maximum(places.sigma_across, 0.01))
        share = np.where(places.aside > self._mission.half_lane - 0.3, usual + (1 - usual) * entering, 1.0)
        is_following = (
            (places.front < s) & (np.abs(places.d - d) < _SAME_LANE) & (np.abs(places.across) < 1 + places.along)
        )
        changes = [each for each in self._mission.junctions if each.is_lane_change]
        if any(each.entry < s < each.exit + _MERGED for each in changes):
            # The new lane lies beside the route behind the ego. Stopping for its traffic would only make things worse.
            is_following |= (places.front < s - self._mission.vehicle.length) & (places.along > STANDING)
        return share * ~is_following

    def _tracked(
        self, tracks: Obstacles, weights: Array, kinds: Array, places: FrenetTracks, s: float, d: float
    ) -> Forecasts:
        paths = forecast_paths(tracks, TIMES, self._lanes_near(tracks, kinds), self._options)
        shares = paths.weights
        if self._beliefs.forecast in ("unspread", "likeliest"):
            shares = np.eye(shares.shape[1])[shares.argmax(axis=1)]
        owners, modes = np.nonzero(shares)
        rows = owners * shares.shape[1] + modes
        footprints = paths.footprints.reshape(len(TIMES), -1, 5).take(rows, axis=1)
        covariance = paths.covariance.reshape(len(TIMES), -1, 5, 5).take(rows, axis=1)
        if self._beliefs.forecast == "unspread":
            covariance[:] = covariance[0]
        elif self._beliefs.forecast != "mixture":
            width = self._beliefs.width * (1 + TIMES) * (self._beliefs.forecast == "one-width")
            covariance[:] = width[:, None, None, None] ** 2 * np.diag([1.0, 1, 0, 0, 0])
        return Forecasts(
            footprints=footprints,
            covariance=covariance,
            weights=shares[owners, modes] * weights[owners],
            owners=owners,
            intrusion=self._intrusion(kinds, places, s, d)[owners],
            is_unprotected=kinds[owners] != VEHICLE,
        )

    def _step_outs(
        self, observation: Observation, s: float, tracks: Obstacles, weights: Array, kinds: Array, places: FrenetTracks
    ) -> Array:
        mission, priors = self._mission, self._priors
        if self._beliefs.phantoms == "none":
            return np.zeros((0, phantom_people.COLUMNS))
        rows = np.flatnonzero((kinds == PERSON) & (tracks.classes != UNKNOWN) & (places.front > s))
        seen, own = np.full((len(rows), phantom_people.COLUMNS), np.nan), places[rows]
        seen[:, phantom_people.S] = own.s + own.along * (own.s - s) / mission.speed
        seen[:, phantom_people.D] = np.sign(own.d) * (own.aside.clip(0) + _FIRST_STEP)
        seen[:, phantom_people.RATE] = priors.seen_step_outs * np.minimum(weights, tracks.existence)[rows]
        seen[:, phantom_people.DELAY], seen[:, phantom_people.TRACK] = NOTICE_TIME, rows
        seen[:, phantom_people.MISSED] = 0.0
        if self._beliefs.phantoms == "uniform":
            return np.vstack(
                [seen, phantom_people.along_the_kerb(mission, s, _UNIFORM_SHARE * priors.hidden_step_outs, 0.0, priors)]
            )
        if observation.sight is None:
            return seen
        standing = np.ascontiguousarray(tracks.footprints[(places.speed < 2 * STANDING) & (kinds != PERSON)], float)
        return np.vstack(
            [seen, phantom_people.hidden_step_outs(mission, s, observation.sight, standing, observation.solids, priors)]
        )
