"""The candidates: a few paths, each with a few dozen speed profiles."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from ..core.geometry.boxes import Array
from ..core.geometry.route import SPACING
from ..core.mission import Mission
from ..core.solids import Solids
from ..prediction.agents import LIKELY, STANDING, STEP, Agents
from . import cruise, paths, phantom_harm
from .appointment import Appointment
from .clearance import first_blocked, kerb_footprints
from .cruise import STAGE
from .decision import Cause
from .detours import detours
from .ego import Ego
from .leaders import CLOSE_BEHIND, WORTH_FOLLOWING, Leaders
from .manoeuvre import LOOKS_AHEAD, Surroundings, way_out
from .options import PlannerOptions
from .pace import stopping_speed
from .paths import ROW, Swerve
from .rollouts import COMFORT, PATIENCE, STEPS, TIME, WEIGHT, Course, Style, first_standstill, roll_out
from .rules.rule import SHORT_OF_A_LINE, Constraint

CRAWL = 1.0  # m/s, at which ground that was never seen is crossed.
STUCK_AFTER = 2.0  # s of being held up.

_SHARES = (0.85, 0.7, 0.55, 0.4, 0.25)  # Of the speed limit, to slow to.
_SLOWEST = (2.0, 1.0)  # m/s
_RELEASES = (2.5, math.inf)  # s
_STOPS = (1.2, 2.2, 3.4, 5.5)  # m/s², beside the hardest.
_MOST_STOPS = 4
_NUDGE = 0.55  # m within the lane.
_NUDGE_SIDEWAYS = 0.7  # m/s²
_SHORTEST_NUDGE = 9.0  # m. In less, the front swings out further than the ego moves over.
_SETTLING_RUN = 5.0  # m that an ego which points away from its line runs on before it turns back.
_RETURN_SIDEWAYS = 1.6  # m/s²
_SHORT_OF_SOLIDS = 4.5  # m, so that the ego can still steer round if a way opens.
_STOP_COUNTED = 0.5  # Below 1, since a profile may put its own stop off further than the soonest one comes.
_CLOSING_UP = 2.5  # m/s, at which the last metres to a line are worth their time.
_SIGHT_BRAKING = 0.55  # Of the hardest.
_SIGHT_DELAY = 0.5  # s
_IN_LINE = 0.1  # m
_CROWDING_COST = 4.0  # s for each metre by which the ego comes to a junction off its line, away from the kerb.
_AT_REST = 0.2  # m/s
_SEARCH_INTERVAL = 1.0  # s between two searches for a way out.
_NO_SOLIDS = Solids.none()


class PathPlan(NamedTuple):
    """One path with its profiles: their `states [N, STEPS, 3]` and `costs [N, 3]`. The first profile is the free one.

    The rear axle would meet a solid, or leave the road, at `blocked_at`. `envelopes` are the speeds that the limits,
    the bends and the sight allow at each stage. `phantoms` has what each step-out, and then each hidden stream,
    adds to the path's field. It `is_held` if someone who probably exists stands on it.
    """

    swerve: Swerve
    course: Course
    states: Array
    costs: Array
    blocked_at: float
    envelopes: dict[Cause, Array]
    phantoms: Array
    is_held: bool

    def column(self, column: np.intp, s: Array) -> Array:
        path = self.course.path
        return np.interp((s - self.course.first) / ROW, np.arange(len(path)), path[:, column])

    def poses(self, s: Array) -> Array:
        """The rear axle's x, y and yaw."""
        return np.column_stack([self.column(column, s) for column in (paths.X, paths.Y, paths.YAW)])


class _Step(NamedTuple):
    """What all of one step's paths share. They begin at s = `first`, and a rule stops the rear axle at `line`."""

    ego: Ego
    agents: Agents
    leaders: Leaders
    solids: Solids | None
    kerbs: Array
    profiles: Array
    first: float
    limits: Array
    line: float
    price: float
    margin: float


def _nearest_first(stops: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Of places and the times until which to wait there: each place once, with its latest time."""
    latest = {round(place, 1): until for place, until in sorted(stops, key=lambda stop: stop[1])}
    return sorted(latest.items())[:_MOST_STOPS]


def _reward_closing_up(to_go: Array, stop_stage: int, top: float) -> None:
    """From rest, the last stage before a line takes longer than the last two, so the ego would wait short of it."""
    slow = to_go[max(stop_stage - 3, 0) : stop_stage + 1, : int(_CLOSING_UP / top * (cruise.KNOTS - 1)) + 1]
    seconds = np.arange(len(slow))[:, None] * STAGE / _CLOSING_UP
    slow[:] = np.minimum.accumulate(slow + seconds) - seconds


class Proposer:
    def __init__(self, mission: Mission, options: PlannerOptions) -> None:
        self._mission, self._options = mission, options
        self._appointment = Appointment.of(mission)
        self._room = paths.lateral_room(mission)
        acceleration = min(options.acceleration, mission.vehicle.max_acceleration)
        braking = min(options.braking, 0.6 * mission.vehicle.max_braking)
        self._style = Style(float(acceleration), float(braking), float(options.headway), mission.half_lane)
        self._entries = np.array([each.entry for each in mission.junctions if not each.is_lane_change])
        self._way_out: Swerve | None = None
        self._searched_at = -math.inf

    def propose(
        self,
        ego: Ego,
        agents: Agents,
        constraints: list[Constraint],
        solids: Solids | None,
        last: Swerve | None,
        price: float,
        margin: float,
    ) -> list[PathPlan]:
        """`price` is that of a severe injury, in seconds, and `margin` the metres to keep from solids."""
        first = math.floor(ego.s / STAGE) * STAGE
        stages = math.ceil((max(self._mission.speed, ego.speed) * STEPS * STEP + 12) / STAGE)
        rows = ((first + STAGE * np.arange(stages)) / SPACING).astype(int).clip(0, len(self._mission.route.table) - 1)
        limits = self._options.speed_share * self._mission.speed_limits[rows]
        if self._appointment:
            limits = limits.clip(max=self._appointment.limits(ego.time, ego.s, ego.speed, rows * SPACING))
        profiles = self._profiles(ego, agents, constraints, limits[0])
        leaders, grid = Leaders.of(self._mission, ego, agents, margin), _NO_SOLIDS if solids is None else solids
        lines = [each.start for each in constraints if each.is_a_line]
        line = min(lines, default=math.inf) - SHORT_OF_A_LINE - (ego.front - ego.s)
        swerves = self._swerves(ego, agents, grid, last, limits[0], stages * STAGE)
        kerbs = self._kerbs(ego)
        around = Surroundings(self._mission.route.table, self._room, kerbs, grid, leaders.footprints)
        swerves += self._manoeuvres(ego, around, margin)
        step = _Step(ego, agents, leaders, solids, kerbs, profiles, first, limits, line, price, margin)
        return [self._along(swerve, step) for swerve in swerves]

    def _manoeuvres(self, ego: Ego, around: Surroundings, margin: float) -> list[Swerve]:
        if ego.waited < STUCK_AFTER or ego.speed > _AT_REST:
            self._searched_at = -math.inf
            return []
        if not 0 <= ego.time - self._searched_at < _SEARCH_INTERVAL:
            self._way_out = way_out(ego, around, margin)
            self._searched_at = ego.time
        return [self._way_out] if self._way_out else []

    def _kerbs(self, ego: Ego) -> Array:
        """Those that the ego could come near while it is outside its room."""
        footprints, tree = kerb_footprints(self._mission.road)
        place = shapely.Point(self._mission.route.pose(ego.s)[:2])
        return footprints[np.sort(tree.query(place, "dwithin", LOOKS_AHEAD + ego.speed + 2 * ego.vehicle.length))]

    def _room_at(self, s: Array) -> Array:
        return self._room[s.astype(int).clip(0, len(self._room) - 1)]

    def _swerves(
        self, ego: Ego, agents: Agents, solids: Solids, last: Swerve | None, limit: float, reach: float
    ) -> list[Swerve]:
        """The last plan's path, the route, a step to each side within the lane, and ways round what is in the way."""
        kept = [last] if last else []
        room = self._room_at(ego.s - 1 + np.arange(reach))
        in_lane = min(_NUDGE, self._mission.half_lane - ego.vehicle.width / 2 - 0.05)
        near = room[: int(ego.speed * 2 + 10)]
        for offset in dict.fromkeys((0.0, max(-in_lane, near[:, 0].max()), min(in_lane, near[:, 1].min()))):
            if not (last and abs(last.offset - offset) < 0.1 and last.back == math.inf) and (
                not offset or abs(offset) > 0.15
            ):
                shift = abs(offset - ego.d) + _SETTLING_RUN * abs(ego.slope)
                length = paths.shift_length(ego, shift, _NUDGE_SIDEWAYS if shift < 2.2 * _NUDGE else _RETURN_SIDEWAYS)
                kept.append(Swerve(float(offset), ego.s + max(length, _SHORTEST_NUDGE * min(shift / _NUDGE, 1.0))))
        return kept + detours(self._mission, ego, agents, solids, room, limit)

    def _along(self, swerve: Swerve, step: _Step) -> PathPlan:
        ego, agents, _, solids, kerbs, profiles, first, limits, line, price, margin = step
        vehicle, style, now = ego.vehicle, self._style, int((ego.s - first) / ROW)
        rows, grid = round(len(limits) * STAGE / ROW), _NO_SOLIDS if solids is None else solids
        path = paths.lay_path(self._mission.route.table, ego, swerve, first, grid, rows)
        blocked_at = first_blocked(path, first, ego, self._room, kerbs, margin, swerve.is_a_manoeuvre)
        leaders = step.leaders.on(path, first, ego, margin)
        steering = paths.steering_limits(path, vehicle, cruise.ROWS_A_STAGE, swerve.is_a_manoeuvre)
        bends = np.minimum(cruise.bend_limits(path, self._options.cornering), steering)
        envelopes: dict[Cause, Array] = {"limit": limits, "curve": bends}
        if solids is not None:
            room = paths.seen_run(path, now + 1, solids, vehicle)
            envelopes["sight"] = np.full(
                len(limits), max(stopping_speed(room, _SIGHT_BRAKING * vehicle.max_braking, _SIGHT_DELAY), CRAWL)
            )
        allowed = cruise.eased(np.minimum.reduce(list(envelopes.values())), 0.8 * style.braking)
        top = float(max(limits.max(), ego.speed))
        field, sums = phantom_harm.step_out_field(path, first, agents.step_outs, vehicle, top)
        stream_field, stream_sums = phantom_harm.stream_field(len(limits), first, agents.streams, vehicle, top)
        field, sums = price * (field + stream_field), np.concatenate([sums, stream_sums])
        no_jolt = min(ego.s + ego.speed**2 / vehicle.max_braking, blocked_at - 1.0)
        wall = min(line, max(blocked_at - _SHORT_OF_SOLIDS, no_jolt))
        halt = max(min(wall, first_standstill(ego, leaders)), ego.s)
        paces = cruise.with_stop(allowed, halt - first, style.braking)
        rates = (top, style.acceleration, style.braking)
        to_go = cruise.cost_to_go(field, paces, *rates)
        speeds = cruise.best_speeds(to_go, field, paces, ego.s - first, ego.speed, *rates)
        if paces is not allowed and halt == wall:
            _reward_closing_up(to_go, int((halt - first) / STAGE) + 1, top)
        if paces is not allowed:
            # The stop counts by how soon it comes, like any delay. Otherwise a crawl on an open path would beat it.
            now_at = (ego.s - first, ego.speed / top)
            stop = cruise.look_up(to_go, *now_at) - cruise.look_up(cruise.cost_to_go(field, allowed, *rates), *now_at)
            seconds = (halt - ego.s) / top + ego.speed / style.braking / 2
            to_go -= stop * (1 - _STOP_COUNTED * math.exp(-seconds / PATIENCE))
        course = Course(path, float(first), allowed, speeds, field, to_go, top, wall, halt, line)
        is_held = first_standstill(ego, leaders[leaders[:, WEIGHT] >= LIKELY]) < math.inf
        states, costs = roll_out(course, ego, style, profiles, leaders)
        costs[:, COMFORT] += self._crowding(path, first, ego)
        if self._appointment:
            costs[:, TIME] += self._appointment.lateness(ego.time, states)
        return PathPlan(swerve, course, states, costs, blocked_at, envelopes, sums, is_held)

    def _crowding(self, path: Array, first: float, ego: Ego) -> float:
        """Those who turn in at a junction need the room beside the ego, and it may have to wait there."""
        ahead = self._entries[self._entries > ego.front - 1][:1] - (ego.front - ego.s) - first
        offsets = [paths.column_at(path, paths.D, run) for run in ahead.tolist() if run < len(path) * ROW]
        return sum(_CROWDING_COST * min(max(-self._mission.kerb_side * d - _IN_LINE, 0.0), _NUDGE) for d in offsets)

    def _stops(self, ego: Ego, agents: Agents, constraints: list[Constraint]) -> list[tuple[float, float]]:
        """Where the front may have to wait, and until when: for a rule, or for whoever crosses."""
        places = agents.places
        stops = [
            (each.start - SHORT_OF_A_LINE, each.until)
            for each in constraints
            if each.left == -each.right == math.inf and each.until < math.inf
        ]
        is_crossing = (
            (places.closing > STANDING / 2) & (places.aside < 5 * places.closing) & (agents.weights >= WORTH_FOLLOWING)
        )
        stops += [(rear - CLOSE_BEHIND, math.inf) for rear in places.rear[is_crossing].tolist()]
        return _nearest_first([stop for stop in stops if stop[0] > ego.front - 1])

    def _profiles(self, ego: Ego, agents: Agents, constraints: list[Constraint], limit: float) -> Array:
        never, braking, nose = math.inf, self._style.braking, ego.front - ego.s
        rows = [(never, never, 0.0, braking, True, True), (never, never, 0.0, braking, True, False)]
        rows.append((never, never, 0.0, braking, False, False))
        targets = [*(share * limit for share in _SHARES), *_SLOWEST, max(ego.speed, 0.5)]
        rows += [(target, never, release, braking, False, False) for target in targets for release in _RELEASES]
        for place, until in self._stops(ego, agents, constraints):
            rows += [(never, place - nose, release, braking, False, False) for release in {until, never}]
        rows += [(0.0, never, never, rate, False, False) for rate in (*_STOPS, ego.vehicle.max_braking)]
        if ego.speed > _SLOWEST[0]:  # At rest, these would only put off going.
            rows += [(0.0, never, 1.0, rate, False, False) for rate in (*_STOPS[2:], ego.vehicle.max_braking)]
        return np.array(rows, dtype=float)
