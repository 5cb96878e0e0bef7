"""IL, and the switch between it and the optimiser (HSA: eqs. 1, 7 and 8)."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit

from ...core.boxes import Array, rotate, wrap_angle
from ...core.errors import require
from ...core.mission import Mission, Observation
from ...core.pedals import ACTIONS, to_command
from ...core.vehicle import SPEED, YAW, Command, Vehicle, drive, shift_forward
from ..hybrid_astar import clearance
from ..interface import Planner, Sketch
from . import mpc
from .movers import first_to_wait_before, is_moving
from .optimiser import Optimiser, outline_edges

Policy = Callable[[Array, Array], tuple[int, float]]
"""From a bird's-eye image and a `policy_state` to an action and the entropy of the choice."""

_ACTION_DIMENSIONS = 2
_HELD_STEPS, _BRAKING_STEPS, _LEAST_CLEARANCE, _STALLED_STEPS = 4, 14, 0.12, 15


def policy_state(state: Array, goal: Array, is_reversing: bool) -> Array:
    """What the policy needs beside the image: the goal's x, y and yaw in the car's frame, the speed and the gear."""
    return np.array(
        [*rotate(goal[:2] - state[:2], -state[YAW]), wrap_angle(goal[2] - state[YAW]), state[SPEED], is_reversing],
        dtype=np.float32,
    )


class Imitator(Planner):
    """`state` and `entropy` are those of its last choice."""

    def __init__(self, mission: Mission, rng: np.random.Generator, policy: Policy) -> None:
        super().__init__(mission, rng)
        self._policy, self._is_reversing = policy, False
        self.state, self.entropy = np.zeros(5), 0.0

    def look(self, observation: Observation) -> Array:
        speed = observation.state[SPEED]
        self._is_reversing = speed < 0 if abs(speed) > 0.02 else self._is_reversing
        self.state = policy_state(observation.state, self.mission.goal.pose, self._is_reversing)
        return self.state

    def choose(self, observation: Observation) -> Array:
        assert observation.image is not None
        action, self.entropy = self._policy(observation.image, self.look(observation))
        return ACTIONS[action]

    def act(self, observation: Observation) -> Command:
        return to_command(self.choose(observation), observation.state[SPEED], self.mission.vehicle, self.mission.period)

    def sketch(self) -> Sketch:
        return Sketch(label="IL")


@dataclass(frozen=True)
class SwitchOptions:
    """Hybrid scenario analysis.

    Args:
        threshold: λ of eq. 1. Imitation drives while uncertainty over complexity is at most this.
        window: T, the steps over which both are averaged.
        guard: Steps after a switch in which there is no other.
        dangerous_distance: D0 of eq. 8.
        check: Hand over at once when imitation's action would collide or has stalled. The paper has no such check.
    """

    threshold: float = 8e-6
    window: int = 10
    guard: int = 20
    dangerous_distance: float = 3.0
    check: bool = True

    def __post_init__(self) -> None:
        require(self.window >= 1 and self.guard >= 0, "window must be at least 1, and guard at least 0.")


def complexity(distances: Array, dangerous_distance: float) -> float:
    """One step's term of eq. 8."""
    return float(mpc.STEPS * (_ACTION_DIMENSIONS + np.exp(-np.abs(dangerous_distance - distances)).sum())) ** 3.5


@njit(cache=True)
def _stays_clear(vehicle: Vehicle, edges: Array, rear: Array, control: Array, period: float) -> bool:
    """Hold the control, and then brake."""
    braking = np.array([0, 1, control[2], 0])
    for step in range(_HELD_STEPS + _BRAKING_STEPS):
        command = to_command(control if step < _HELD_STEPS else braking, rear[SPEED], vehicle, period)
        drive(rear.copy(), command.acceleration, command.steer, vehicle, period, rear)
        if step % 3 == 2:
            if clearance(vehicle, edges, rear[0], rear[1], rear[2]) < _LEAST_CLEARANCE:
                return False
            if step >= _HELD_STEPS and abs(rear[SPEED]) < 1e-3:
                break
    return True


class Icoil(Planner):
    """`history` has each step's mode (1 for imitation) and uncertainty U."""

    def __init__(
        self, mission: Mission, rng: np.random.Generator, policy: Policy, options: SwitchOptions | None = None
    ) -> None:
        super().__init__(mission, rng)
        self.options = options or SwitchOptions()
        self.imitator, self.optimiser = Imitator(mission, rng, policy), Optimiser(mission, rng)
        self._window: deque[tuple[float, float]] = deque(maxlen=self.options.window)
        self._imitates, self._since_switch, self._standing, self._vetoes = True, self.options.guard, 0, 0
        self.history: list[tuple[bool, float]] = []

    def is_safe(self, control: Array, observation: Observation) -> bool:
        """Whether the car could hold this control for a moment and then stop, and is in no mover's way."""
        vehicle, period, obstacles = self.mission.vehicle, self.mission.period, observation.obstacles
        moving, rear = is_moving(obstacles), vehicle.to_rear(observation.state)
        if moving.any():
            distances = np.arange(0, 7, 0.5) * (-1 if control[3] else 1)
            ahead = np.array([shift_forward(observation.state, distance) for distance in distances])
            if first_to_wait_before(vehicle.footprints(ahead), np.abs(distances) / 1.5, obstacles[moving]) is not None:
                return False
        edges = np.concatenate([self.optimiser.map_edges, outline_edges(obstacles.footprints[~moving])])
        return _stays_clear(vehicle, edges, rear, control, period)

    def act(self, observation: Observation) -> Command:
        options, state, control = self.options, observation.state, self.imitator.choose(observation)
        distances = np.hypot(*(observation.obstacles.footprints[:, :2] - state[:2]).T)
        self._window.append((self.imitator.entropy, complexity(distances, options.dangerous_distance)))
        uncertainty, cost = (sum(column) / len(self._window) for column in zip(*self._window, strict=True))
        imitates = self._imitates if self._since_switch < options.guard else uncertainty / cost <= options.threshold
        if options.check and not self._imitates and self.optimiser.is_free_form:
            imitates = False  # No demonstration shows such a manoeuvre, so imitation would only undo it.
        self._standing = self._standing + 1 if imitates and abs(state[SPEED]) < 0.05 else 0
        if imitates and options.check and (self._standing > _STALLED_STEPS or not self.is_safe(control, observation)):
            imitates, self._vetoes, self._since_switch = False, self._vetoes + 1, -1
        self._since_switch = self._since_switch + 1 if imitates == self._imitates else 1
        self._imitates = imitates
        self.history.append((imitates, uncertainty))
        return (
            to_command(control, state[SPEED], self.mission.vehicle, self.mission.period)
            if imitates
            else self.optimiser.act(observation)
        )

    def sketch(self) -> Sketch:
        return (self.imitator if self._imitates else self.optimiser).sketch()

    def statistics(self) -> dict[str, Any]:
        return {
            "steps": len(self.history),
            "imitation_steps": int(sum(mode for mode, _ in self.history)),
            "vetoes": self._vetoes,
        }
