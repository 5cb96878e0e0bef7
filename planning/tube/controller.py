"""The robust controller: filter, learnt disturbance bound, free region and tube MPC (section IV).

Each step is worked in the frame of its first reference state.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ...core.boxes import Array, rotate, rotate_covariance
from ...core.mission import Mission
from ...core.obstacles import Obstacles
from ...core.road import Road, edges_of
from ...core.vehicle import Command
from ..qp import Qp, QpSolver
from . import iris
from .enclosure import EnclosureOptions, enclose
from .gaussian_process import DisturbanceModel
from .invariant import PROJECTION_NORMALS, feedback_at, invariant_set, support
from .model import LISTENING_STEPS, StateFilter, advance, difference
from .mpc import Prediction, predict_offsets, tracking_cost

_PRIOR_RESIDUAL = np.array([0.003, 0.003, 0.001, 0.003])
_SMALLEST_BOUND = np.array([1e-4, 1e-4, 2e-5, 1e-4])
_SETTLING_STEPS = 3 * LISTENING_STEPS
_PLANES, _REACH, _UNBOUNDED = 6, 12.0, 1e30
_MOST_TIGHTENING, _KERB_SLACK = 0.5, 0.02


@dataclass(frozen=True)
class ControllerOptions:
    """Tube MPC.

    Args:
        steps: The MPC's horizon, in control periods.
        deviations: c of eq. 18, the standard deviations that bound one step's disturbance.
        estimate_deviations: Those that bound the filter's own error.
        window: Residuals that the Gaussian process remembers.
        outruns: Do not brake where only what is behind the car makes the problem infeasible.
    """

    steps: int = 5
    deviations: float = 1.5
    estimate_deviations: float = 2.5
    window: int = 50
    outruns: bool = False


@lru_cache(maxsize=8)
def _kerbs(road: Road) -> tuple[Array, shapely.STRtree]:
    """The road's edges as footprints with no width."""
    edges = edges_of(road.area.simplify(0.02))
    run = edges[:, 1] - edges[:, 0]
    footprints = np.column_stack(
        [edges.mean(axis=1), np.hypot(*run.T), 0 * run[:, 0], np.arctan2(run[:, 1], run[:, 0])]
    )
    return footprints, shapely.STRtree(shapely.linestrings(edges))


def _extent(footprints: Array, normals: Array) -> Array:
    """How far footprints `[..., 5]` reach from their centres along unit normals `[..., 2]`."""
    cos, sin = np.cos(footprints[..., 4]), np.sin(footprints[..., 4])
    along, across = normals[..., 0] * cos + normals[..., 1] * sin, normals[..., 1] * cos - normals[..., 0] * sin
    return (np.abs(along) * footprints[..., 2] + np.abs(across) * footprints[..., 3]) / 2


def _in_frame(origin: Array, rows: Array, yaw_column: int = 2) -> Array:
    local = rows.copy()
    local[..., :2] -= origin[:2]
    local[..., yaw_column] -= origin[2]
    return rotate(local, -origin[2])


class Promise(NamedTuple):
    """The tube one step ahead: its `nominal` state and its `generators`, in the frame of the pose `origin`."""

    origin: Array
    nominal: Array
    generators: Array

    def holds(self, rear_state: Array) -> bool:
        error = difference(_in_frame(self.origin, rear_state), self.nominal)
        return bool((np.abs(PROJECTION_NORMALS @ error) <= support(self.generators, PROJECTION_NORMALS)).all())


class TubeController:
    """Unless it is `robust`, the tube has no width. It is never told how large the noise is."""

    def __init__(self, mission: Mission, options: ControllerOptions, enclosure: EnclosureOptions, robust: bool) -> None:
        self._mission, self._options, self._enclosure, self._robust = mission, options, enclosure, robust
        self._disturbance, self._solver = DisturbanceModel(options.window, _PRIOR_RESIDUAL), QpSolver()
        self._control, self._origin = np.zeros(2), np.zeros(4)
        self._tube = self._error_set = np.zeros((4, 1))
        self._planes, self.promise = np.zeros((0, 3)), Promise(self._origin, self._origin, self._tube)
        self.times = np.arange(options.steps + 1) * mission.period
        self.steps = self.infeasible_steps = 0

    def observe(self, state: Array) -> Array:
        """Filter a measured state. Returns the rear axle's x, y, yaw and speed."""
        vehicle, options = self._mission.vehicle, self._options
        measurement = vehicle.to_rear(state[:4])
        if self.steps == 0:
            self._filter = StateFilter(measurement, vehicle.wheelbase, self._mission.period)
        else:
            residual = self._filter.update(measurement, self._control)
            if self._robust and self.steps > _SETTLING_STEPS:
                self._disturbance.add(
                    self._filter.state[3], self._filter.state[2], rotate(residual, -self._filter.state[2])
                )
        self.steps += 1
        _, _, yaw, speed = self._filter.state
        self._feedback = feedback_at(speed, vehicle.wheelbase, self._mission.period)
        if self._robust:
            mean, deviation = self._disturbance.predict(speed, yaw)
            self._error_set = invariant_set(
                self._feedback.powers, np.abs(mean) + options.deviations * deviation + _SMALLEST_BOUND
            )
            unsure = options.estimate_deviations * np.linalg.cholesky(
                rotate_covariance(self._filter.covariance, -yaw) + 1e-12 * np.eye(4)
            )
            self._tube = np.hstack([self._error_set, unsure])
        return self._filter.state

    @property
    def half_widths(self) -> tuple[float, float]:
        """How far the car's centre may be from the nominal one, along and across."""
        along, across = support(self._tube, np.array([[1, 0, 0, 0], [0, 1, self._mission.vehicle.rear_to_centre, 0]]))
        return float(along), float(across)

    def _state_rows(self, states: Array, obstacles: Obstacles, prediction: Prediction) -> tuple[Array, Array]:
        """Rows and upper limits that keep the whole tube, with the car's body on it, in the IRIS region."""
        vehicle, (kerbs, tree) = self._mission.vehicle, _kerbs(self._mission.road)
        reach = _REACH + states[-1, 0]
        near = obstacles[
            np.hypot(*(obstacles.footprints[:, :2] - self._origin[:2]).T) < reach + obstacles.footprints[:, 2]
        ]
        kerbs = kerbs[np.sort(tree.query(shapely.Point(self._origin[:2]), "dwithin", reach))]
        solids = np.concatenate(
            [enclose(near, self.times, self._enclosure), np.tile(kerbs, (len(states), 1, 1))], axis=1
        )
        solids, bodies = _in_frame(self._origin, solids, 4), vehicle.footprints(vehicle.to_centre(states))
        held = np.vstack([vehicle.to_centre(self._estimate)[:2], bodies[1:, :2]])
        planes, owners = iris.inflate(iris.grown(solids[0], bodies[0]), held, reach)
        self._planes, normals, solids = planes, planes[:_PLANES, :2], solids[1:, owners[:_PLANES]]

        # Each plane moves with its obstacle, and allows for the car's heading at each step.
        room = (
            ((solids[..., :2] - bodies[1:, None, :2]) * normals).sum(axis=2)
            - _extent(solids, normals)
            - _extent(bodies[1:, None], normals)
        )
        swing = normals[:, 1] * np.cos(states[1:, 2:3]) - normals[:, 0] * np.sin(states[1:, 2:3])
        directions: Array = np.zeros((len(room), _PLANES, 2, 4))
        directions[:, : len(normals), :, :2] = normals[:, None]
        directions[:, : len(normals), :, 2] = swing[..., None] * (
            vehicle.rear_to_centre + np.array([-0.5, 0.5]) * vehicle.length
        )
        limits: Array = np.full(directions.shape[:3], _UNBOUNDED)
        limits[:, : len(normals)] = room[..., None]
        limits -= support(self._tube, directions)
        # Braking does not move a car away from the road's edge, so a tube that is over it need only get no worse.
        is_kerb = np.flatnonzero(owners[:_PLANES] >= len(near))
        present = directions[:, is_kerb] @ difference(self._estimate, states[0])
        limits[:, is_kerb] = np.maximum(limits[:, is_kerb], np.minimum(present, 0) + _KERB_SLACK)
        directions = directions.reshape(len(room), -1, 4)
        limits = limits.reshape(len(room), -1) - (directions @ prediction.drift[1:, :, None])[..., 0]
        return (directions @ prediction.gains[1:]).reshape(-1, prediction.gains.shape[2]), limits.ravel()

    def problem(self, reference: Array, obstacles: Obstacles) -> tuple[Qp, Prediction, Array, Array]:
        """The QP for `reference` rows of x, y, yaw, speed and curvature at `times`.

        With it come the prediction, and the reference's states and controls in the step's own frame.
        """
        vehicle, feedback = self._mission.vehicle, self._feedback
        self._origin = reference[0, :4]
        states, self._estimate = _in_frame(self._origin, reference[:, :4]), _in_frame(self._origin, self._filter.state)
        controls = np.column_stack(
            [np.diff(reference[:, 3]) / self._mission.period, np.arctan(vehicle.wheelbase * reference[1:, 4])]
        )
        prediction = predict_offsets(states, controls, vehicle.wheelbase, self._mission.period)
        rows, upper = self._state_rows(states, obstacles, prediction)

        # Eq. 12, then eq. 11. Half of each control is kept for the nominal system, however wide the tube is.
        error = difference(self._estimate, states[0])
        centre, half = PROJECTION_NORMALS @ error, support(self._error_set, PROJECTION_NORMALS) + 1e-5
        least, most = (
            np.array([-vehicle.max_braking, -vehicle.max_steer]),
            np.array([vehicle.max_acceleration, vehicle.max_steer]),
        )
        reserve = np.minimum(support(self._error_set, feedback.gain), _MOST_TIGHTENING * most)
        qp = Qp(
            *tracking_cost(prediction, feedback),
            np.vstack([PROJECTION_NORMALS @ prediction.gains[0], rows]),
            np.r_[np.full(4, _UNBOUNDED), (most - reserve - controls).ravel(), centre + half, upper],
            np.r_[
                np.full(4, -_UNBOUNDED),
                (least + reserve - controls).ravel(),
                centre - half,
                np.full(len(upper), -_UNBOUNDED),
            ],
        )
        return qp, prediction, states, controls

    def _not_behind(self, obstacles: Obstacles) -> Obstacles:
        """Those whose centre is ahead of the rear axle."""
        return obstacles[_in_frame(self._filter.state, obstacles.footprints, 4)[:, 0] > 0]

    def command(self, reference: Array, obstacles: Obstacles) -> Command:
        """Call `observe` first. An infeasible problem brakes, still steering for the reference, and is counted."""
        qp, prediction, states, controls = self.problem(reference, obstacles)
        vehicle, solution = self._mission.vehicle, self._solver.solve(qp)
        self.infeasible_steps += solution is None
        if solution is None and self._options.outruns:
            qp, prediction, states, controls = self.problem(reference, self._not_behind(obstacles))
            solution = self._solver.solve(qp)
        offsets = np.zeros(len(qp.gradient)) if solution is None else solution
        control = (
            controls[0] + offsets[4:6] + self._feedback.gain @ (difference(self._estimate, states[0]) - offsets[:4])
        )
        if solution is None:
            control[0] = min(control[0], -vehicle.max_braking / 2)
        turn = vehicle.max_steer_rate * self._mission.period
        least = [-vehicle.max_braking, max(-vehicle.max_steer, self._control[1] - turn)]
        self._control = np.clip(
            control, least, [vehicle.max_acceleration, min(vehicle.max_steer, self._control[1] + turn)]
        )
        nominal = states[1] + prediction.gains[1] @ offsets + prediction.drift[1]
        if solution is None:
            nominal = advance(self._estimate, self._control, vehicle.wheelbase, self._mission.period)
        self.promise = Promise(self._origin, nominal, self._tube)
        return Command(*self._control)

    def region(self) -> Array:
        """The last IRIS region's corners, for the car's centre, in the world's frame."""
        region = shapely.box(-_REACH, -_REACH, 2 * _REACH, _REACH)
        for nx, ny, offset in self._planes:
            region &= shapely.Polygon(
                rotate(np.array([[0, -99], [0, 99], [-99, 99], [-99, -99]]) + np.array([offset, 0]), np.arctan2(ny, nx))
            )
        return rotate(shapely.get_coordinates(region), self._origin[2]) + self._origin[:2]
