"""The one planner: predict, apply the rules, propose, choose, and track the choice by tube MPC."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.geometry.boxes import Array, wrap_angle
from ..core.geometry.route import curvature_at
from ..core.io.timing import Stopwatch
from ..core.mission import Mission, Observation
from ..core.vehicle import SPEED, YAW, Command
from ..prediction import phantom_people
from ..prediction.agents import STEP, TIMES, Agents, Predictor
from . import paths
from .causes import cause_of
from .choose import Choice, Chooser
from .contact import HarmModel
from .decision import Decision
from .ego import Ego
from .interface import Planner, Sketch
from .options import HARM_PRICE, PlannerOptions
from .propose import PathPlan, Proposer
from .risk import tail_table
from .risk_bound import risk_bound_of
from .rollouts import STEPS
from .rules import RULES
from .tube.controller import TubeController
from .tube.enclosure import EnclosureOptions

VERSION = "4"
"""Episodes that another version drove are never continued."""

_SOONEST_REPLAN = 0.1  # s, when a new scan has come.
_EARLY = 0.02  # s. Calls that come unevenly must not put a plan off by a whole period.
_CORRIDOR = 0.5  # m to each side of the chosen path. An ego that is further off plans anew from where it is.
_ON_COURSE = 0.15  # rad
_CORRECTING = 1.0  # m/s² sideways, with which an ego that has strayed returns to its path.
_AT_REST = 0.05  # m/s
_HOLDING = 1.0  # m/s²
_HELD_UP = 1.0  # m/s
_MOVED_ON = 8.0  # m, after which a wait is forgotten.
_IMPATIENCE = 3.0  # s of waiting that halve the price of harm.
_MOST_IMPATIENT = 10.0  # The most that it is divided by.
_TIMES = np.arange(STEPS) * STEP


class RiskPlanner(Planner):
    """`decision` is the latest, and `clock` times the stages. `tail_quantiles` are the detector's."""

    def __init__(
        self,
        mission: Mission,
        rng: np.random.Generator,
        options: PlannerOptions | None = None,
        tail_quantiles: Mapping[float, float] | None = None,
    ) -> None:
        super().__init__(mission, rng)
        self.options = options = options or PlannerOptions()
        self.predictor = Predictor(mission, options.priors, options.beliefs, options.prediction)
        self.rules = [rule(mission) for rule in RULES]
        self.proposer = Proposer(mission, options)
        self.controller = TubeController(mission, options.controller, EnclosureOptions(), robust=options.tube)
        self.decision: Decision | None = None
        self.clock = Stopwatch()
        self._chooser: Chooser | None = None

        nose, tail = (
            mission.vehicle.rear_to_centre + mission.vehicle.length / 2,
            mission.vehicle.length / 2 - mission.vehicle.rear_to_centre,
        )
        zones = np.reshape(
            [(each.entry - nose + 1, each.exit + tail - 1) for each in mission.junctions], (-1, 2)
        ).astype(float)
        tails = tail_table(tail_quantiles if options.beliefs.heavy_tails else None)
        self._harm_model = HarmModel(mission.vehicle, 0.0, 0.0, mission.half_lane, zones, tails)
        self._last: tuple[Ego, PathPlan, Array, Agents] | None = None
        self._scanned_at = self._waited_at = -math.inf
        self._waited, self._peak_risk, self._causes = 0.0, 0.0, Counter[str]()

    def plan(self, observation: Observation, estimate: Array) -> Decision:
        """`estimate` is the rear axle's x, y, yaw and speed."""
        ego, last_path = self._locate(observation.time, estimate)
        model = self._harm_model_for(ego)
        with self.clock("predict"):
            agents = self.predictor.predict(observation, ego.centre, ego.d, ego.is_passing(self.mission.half_lane))
        with self.clock("rules"):
            constraints = [found for rule in self.rules for found in rule(observation, ego, agents)]
            constraints.sort(key=lambda each: each.start)  # Of two that hold the ego alike, the nearer is the cause.
        with self.clock("propose"):
            plans = self.proposer.propose(
                ego, agents, constraints, observation.solids, last_path, model.price, model.margin
            )
        with self.clock("choose"):
            self._chooser = Chooser(self.mission, ego, agents, observation.solids, plans, model)
            choice = self._chooser.choose(constraints, self.options.p_safe)
            cause, row = cause_of(
                choice, plans, ego, agents, constraints, self.options.speed_share * self.mission.speed
            )
        return Decision(
            cause, agents.track_id(row), choice.risk, self._adopt(choice, plans, ego, agents), _named_costs(choice)
        )

    def _harm_model_for(self, ego: Ego) -> HarmModel:
        """The longer the ego is held up, the more its time is worth. The chance bound stays as it is."""
        impatience = min(2 ** min(ego.waited / _IMPATIENCE, 10), _MOST_IMPATIENT)
        margin = self.options.clearance + self.controller.half_widths[1]
        return self._harm_model._replace(price=self.options.caution * HARM_PRICE / impatience, margin=float(margin))

    def _locate(self, time: float, estimate: Array) -> tuple[Ego, paths.Swerve | None]:
        """Starting on the last path, while the ego is near it, leaves the correcting to the controller."""
        route, speed = self.mission.route, max(float(estimate[SPEED]), 0.0)
        s, d = route.project(estimate, self._last[0].s if self._last else route.first_pass(estimate))
        askew = float(np.clip(wrap_angle(estimate[YAW] - route.pose(s)[YAW]), -1.0, 1.0))
        ego = Ego(
            self.mission.vehicle,
            float(time),
            s,
            d,
            math.tan(askew) * (1 - curvature_at(route.table, s) * d),
            0.0,
            speed,
            0.0,
        )
        if self._last is None or self.decision is None or not 0 <= time - self._last[0].time < 1:
            return ego, None
        before, plan, states, _ = self._last
        self._note_wait(ego, time - before.time)
        acceleration = float(states[max(math.ceil((time - before.time) / STEP - 0.25) - 1, 0), 2]) * (speed > _AT_REST)
        ego = ego._replace(acceleration=acceleration, waited=self._waited)
        offset, slope, bend = paths.offset_at(before, plan.swerve, s)
        if abs(offset - d) > _CORRIDOR / 2 or abs(slope - ego.slope) > _ON_COURSE:
            return ego, plan.swerve.from_now(ego, paths.shift_length(ego, _CORRIDOR, _CORRECTING))
        ego = ego._replace(d=offset, slope=slope, bend=bend)
        return ego, plan.swerve.from_now(ego, paths.ROW)

    def _note_wait(self, ego: Ego, seconds: float) -> None:
        assert self.decision
        self._causes[self.decision.cause] += seconds  # type: ignore[assignment]
        if ego.speed < _HELD_UP and self.decision.cause in ("agent", "occlusion"):
            self._waited, self._waited_at = self._waited + seconds, ego.s
        elif ego.s > self._waited_at + _MOVED_ON:
            self._waited = 0.0

    def _adopt(self, choice: Choice, plans: list[PathPlan], ego: Ego, agents: Agents) -> Array:
        """Keep the choice for the controller and the next plan, and return its trajectory."""
        plan = plans[choice.scores.plans[choice.row]]
        states = plan.states[choice.scores.profiles[choice.row]]
        self._last, self._peak_risk = (ego, plan, states, agents), max(self._peak_risk, choice.risk)
        return np.column_stack(
            [ego.time + _TIMES, self.mission.vehicle.to_centre(plan.poses(states[:, 0])), states[:, 1]]
        )

    def _reference(self, times: Array) -> Array:
        """Rows of the rear axle's x, y, yaw, speed and curvature."""
        assert self._last
        ego, plan, states, _ = self._last
        steps = ((times - ego.time) / STEP + 1e-6).astype(int).clip(0, STEPS - 1)
        (s, speed, push), since = states[steps].T, times - ego.time - steps * STEP
        since = np.where(push < 0, np.minimum(since, speed / -np.minimum(push, -1e-9)), since)
        s = s + since * (speed + push * since / 2) / plan.column(paths.STRETCH, s)
        return np.column_stack([plan.poses(s), speed + push * since, plan.column(paths.CURVATURE, s)])

    def _is_due(self, observation: Observation) -> bool:
        scanned_at = observation.sight.time if observation.sight else -math.inf
        interval = _SOONEST_REPLAN if scanned_at > self._scanned_at else STEP
        if self._last and 0 <= observation.time - self._last[0].time < interval - _EARLY:
            return False
        self._scanned_at = scanned_at
        return True

    def act(self, observation: Observation) -> Command:
        estimate = self.controller.observe(observation.state, observation.time)
        if self._is_due(observation) or self.decision is None:
            self.decision = self.plan(observation, estimate)
        with self.clock("control"):
            reference = self._reference(observation.time + self.controller.times)
            stands = reference[1:, SPEED].max() < _AT_REST
            command, is_feasible = self.controller.follow(reference, _CORRIDOR, -_HOLDING if stands else math.inf)
        if not is_feasible:
            self.decision = replace(self.decision, cause="fault", track=None)
        return command

    def open_loop_risk(self, seconds: float) -> float:
        """The bound on the chance of contact for driving the latest trajectory this long, without planning again."""
        assert self._chooser and self.decision, "call `act` first"
        poses = self.decision.trajectory[: round(seconds / STEP) + 1, 1:]
        return risk_bound_of(self._chooser.hazards, self.mission.vehicle.footprints(poses)).whole

    def overruled(self, command: Command) -> None:
        self.controller.overruled(command)

    def sketch(self) -> Sketch:
        if self._last is None or self.decision is None:
            return Sketch()
        agents, decision = self._last[3], self.decision
        hidden = agents.step_outs[np.isfinite(agents.step_outs[:, phantom_people.CORNER_S])]
        people = self.mission.route.poses(hidden[:, phantom_people.S], hidden[:, phantom_people.D])[:, :2]
        label = f"{decision.cause}{'' if decision.track is None else f' {decision.track}'}, risk {decision.risk:.1%}"
        return Sketch(decision.trajectory[: len(TIMES), 1:3], points=people, label=label)

    def statistics(self) -> dict[str, Any]:
        """`causes` has the seconds for which each thing set the ego's speed."""
        return {
            "control_steps": self.controller.steps,
            "infeasible_steps": self.controller.infeasible_steps,
            "causes": {cause: round(seconds, 1) for cause, seconds in self._causes.most_common()},
            "peak_risk": round(self._peak_risk, 5),
        }


def _named_costs(choice: Choice) -> dict[str, float]:
    time, discomfort, phantoms = choice.scores.costs[choice.row].tolist()
    return {
        "time": time,
        "discomfort": discomfort,
        "tracks": float(choice.scores.harm[choice.row].sum()),
        "phantoms": phantoms,
    }
