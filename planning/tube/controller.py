"""The robust controller: filter, learnt disturbance bound, free region and tube MPC (section IV).

Each step is worked in the frame of its first reference state.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from numba import njit

from ...core.geometry.boxes import Array, rotate, rotate_covariance
from ...core.mission import Mission
from ...core.obstacles import Obstacles
from ...core.solids import Solids, body_clearance
from ...core.vehicle import STEER, Command, Vehicle
from ...prediction.agents import LIKELY
from ..clearance import kerb_footprints
from ..qp import Qp, QpSolver
from . import iris
from .enclosure import EnclosureOptions, enclose
from .gaussian_process import DisturbanceModel
from .invariant import PROJECTION_NORMALS, feedback_at, invariant_set, support
from .model import LISTENING_STEPS, StateFilter, advance, difference
from .mpc import Prediction, predict_offsets, tracking_cost

_PRIOR_RESIDUAL = np.array([0.003, 0.003, 0.001, 0.003])  # σ of a step's disturbance: m, m, rad and m/s.
_SMALLEST_BOUND = np.array([1e-4, 1e-4, 2e-5, 1e-4])  # Added to its bound, in the same units.
_SETTLING_STEPS = 3 * LISTENING_STEPS  # Before which the filter's residuals are not learnt from.
_PLANES = 6  # Of the IRIS region, the nearest, which become constraints.
_REACH = 12.0  # m about the ego, that the region may cover.
_UNBOUNDED = 1e30  # The solver's infinity.
_MOST_TIGHTENING = 0.5  # The share of each control's limit that the tube may reserve.
_KERB_SLACK = 0.02  # m by which a tube that is over the road's edge may get worse.
_SOLID_REACH = 0.7  # m from the body, within which a static obstacle's cells are constraints.
_CELLS_A_STEP = 6  # The nearest of those that are taken, for each step.
_LONGEST_STEP = 0.5  # s between measurements, beyond which the filter starts again.
_FREE_START = np.full(4, _UNBOUNDED)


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


def _cells_beside(solids: Solids, bodies: Array) -> Array:
    """The solid cells nearest to each of the car's footprints `[P, 5]`, as footprints."""
    if all(
        body_clearance(solids, x, y, yaw, length, width, _SOLID_REACH) >= _SOLID_REACH
        for x, y, length, width, yaw in bodies
    ):
        return np.zeros((0, 5))
    points = solids.points(bodies[0], np.hypot(*(bodies[-1, :2] - bodies[0, :2])) + bodies[0, 2])
    nearest = []
    for body in bodies:
        gaps = (np.abs(rotate(points - body[:2], -body[4])) - body[2:4] / 2).max(axis=1)
        nearest += [row for row in gaps.argsort()[:_CELLS_A_STEP] if gaps[row] < _SOLID_REACH]
    points = points[sorted(set(nearest))]
    return np.column_stack([points, np.tile([solids.cell, solids.cell, 0.0], (len(points), 1))])


@njit(cache=True)
def _extent(footprint: Array, nx: float, ny: float) -> float:
    """How far a footprint reaches from its centre along a unit normal."""
    cos, sin = math.cos(footprint[4]), math.sin(footprint[4])
    return (abs(nx * cos + ny * sin) * footprint[2] + abs(ny * cos - nx * sin) * footprint[3]) / 2


@njit(cache=True)
def _moving_planes(planes: Array, solids: Array, bodies: Array, vehicle: Vehicle) -> tuple[Array, Array]:
    """Directions `[N, _PLANES, 2, 4]` in the state's offset, for the car's two ends, and the room along each.

    Each plane moves with its own of the `solids [N, M, 5]`, and allows for the car's heading at each step.
    """
    directions, room = np.zeros((len(bodies), _PLANES, 2, 4)), np.full((len(bodies), _PLANES, 2), _UNBOUNDED)
    for step in range(len(bodies)):
        for plane in range(solids.shape[1]):
            nx, ny, body, solid = planes[plane, 0], planes[plane, 1], bodies[step], solids[step, plane]
            apart = nx * (solid[0] - body[0]) + ny * (solid[1] - body[1])
            swing = ny * math.cos(body[4]) - nx * math.sin(body[4])
            for end in range(2):
                direction, lever = directions[step, plane, end], vehicle.rear_to_centre + (end - 0.5) * vehicle.length
                direction[0], direction[1], direction[2] = nx, ny, swing * lever
                room[step, plane, end] = apart - _extent(solid, nx, ny) - _extent(body, nx, ny)
    return directions, room


@njit(cache=True)
def _move_into_frame(x: float, y: float, yaw: float, rows: Array, yaw_column: int) -> None:
    cos, sin = math.cos(yaw), math.sin(yaw)
    for row in rows:
        dx, dy = row[0] - x, row[1] - y
        row[0], row[1] = cos * dx + sin * dy, cos * dy - sin * dx
        row[yaw_column] -= yaw


def _in_frame(origin: Array, rows: Array, yaw_column: int = 2) -> Array:
    local = np.array(rows, dtype=float, order="C")
    _move_into_frame(origin[0], origin[1], origin[2], local.reshape(-1, local.shape[-1]), yaw_column)
    return local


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

    def __init__(
        self,
        mission: Mission,
        options: ControllerOptions,
        enclosure: EnclosureOptions,
        robust: bool,
        stiffness: float = 1.0,
    ) -> None:
        self._stiffness = stiffness
        self.mission, self._options, self._enclosure, self._robust = mission, options, enclosure, robust
        self._disturbance, self._solver = DisturbanceModel(options.window, _PRIOR_RESIDUAL), QpSolver()
        self._control, self._origin = np.zeros(2), np.zeros(4)
        self._tube = self._error_set = np.zeros((4, 1))
        self._planes, self.promise = np.zeros((0, 3)), Promise(self._origin, self._origin, self._tube)
        self.times = np.arange(options.steps + 1) * mission.period
        self.steps = self.infeasible_steps = 0
        self._observed_at = -math.inf

    def observe(self, state: Array, time: float | None = None) -> Array:
        """Filter a state measured at `time`, or a period on. Returns the rear axle's x, y, yaw and speed."""
        vehicle, options = self.mission.vehicle, self._options
        measurement = vehicle.to_rear(state[:4])
        elapsed = self.mission.period
        if time is not None:
            elapsed, self._observed_at = time - self._observed_at, time
        if self.steps == 0 or not 0 <= elapsed <= _LONGEST_STEP:
            self._filter = StateFilter(measurement, vehicle.wheelbase, self.mission.period)
            self._control = np.array([0.0, state[STEER] if len(state) > STEER else 0.0])
        elif elapsed > 0:
            residual = self._filter.update(measurement, self._control, elapsed)
            if self._robust and self.steps > _SETTLING_STEPS:
                self._disturbance.add(
                    self._filter.state[3], self._filter.state[2], rotate(residual, -self._filter.state[2])
                )
        self.steps += 1
        _, _, yaw, speed = self._filter.state
        self._feedback = feedback_at(speed, vehicle.wheelbase, self.mission.period, self._stiffness)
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
        along, across = support(self._tube, np.array([[1, 0, 0, 0], [0, 1, self.mission.vehicle.rear_to_centre, 0]]))
        return float(along), float(across)

    def _state_rows(
        self, states: Array, obstacles: Obstacles, cells: Array, prediction: Prediction
    ) -> tuple[Array, Array]:
        """Rows and upper limits that keep the whole tube, with the car's body on it, in the IRIS region."""
        vehicle, (kerbs, tree) = self.mission.vehicle, kerb_footprints(self.mission.road)
        reach = _REACH + states[-1, 0]
        apart = np.hypot(*(obstacles.footprints[:, :2] - self._origin[:2]).T)
        is_near = (apart < reach + obstacles.footprints[:, 2]) & (obstacles.existence >= LIKELY)
        near = enclose(obstacles, self.times, self._enclosure)[:, is_near]
        kerbs = kerbs[np.sort(tree.query(shapely.Point(self._origin[:2]), "dwithin", reach))]
        solids = np.concatenate([near, np.concatenate([cells, kerbs])[None].repeat(len(states), axis=0)], axis=1)
        solids, bodies = _in_frame(self._origin, solids, 4), vehicle.footprints(vehicle.to_centre(states))
        held = bodies[:, :2].copy()
        held[0] = vehicle.to_centre(self._estimate)[:2]
        self._planes, owners = iris.inflate(iris.grown(solids[0], bodies[0]), held, reach)
        directions, limits = _moving_planes(self._planes, solids[1:].take(owners[:_PLANES], 1), bodies[1:], vehicle)
        limits -= support(self._tube, directions)
        # Braking does not move a car away from the road's edge, so a tube that is over it need only get no worse.
        is_kerb = np.flatnonzero(owners[:_PLANES] >= near.shape[1] + len(cells))
        present = directions[:, is_kerb] @ difference(self._estimate, states[0])
        limits[:, is_kerb] = np.maximum(limits[:, is_kerb], np.minimum(present, 0) + _KERB_SLACK)
        directions = directions.reshape(len(limits), -1, 4)
        limits = limits.reshape(len(limits), -1) - (directions @ prediction.drift[1:, :, None])[..., 0]
        return (directions @ prediction.gains[1:]).reshape(-1, prediction.gains.shape[2]), limits.ravel()

    def _linearised(self, reference: Array) -> tuple[Prediction, Array, Array]:
        """The prediction along the `reference`, and its states and controls, in the step's own frame."""
        vehicle, self._origin = self.mission.vehicle, reference[0, :4]
        states, self._estimate = _in_frame(self._origin, reference[:, :4]), _in_frame(self._origin, self._filter.state)
        controls = np.column_stack(
            [np.diff(reference[:, 3]) / self.mission.period, np.arctan(vehicle.wheelbase * reference[1:, 4])]
        )
        return predict_offsets(states, controls, vehicle.wheelbase, self.mission.period), states, controls

    def problem(
        self, reference: Array, obstacles: Obstacles, solids: Solids | None = None
    ) -> tuple[Qp, Prediction, Array, Array]:
        """The QP for `reference` rows of x, y, yaw, speed and curvature at `times`.

        With it come the prediction, and the reference's states and controls in the step's own frame.
        """
        vehicle, (prediction, states, controls) = self.mission.vehicle, self._linearised(reference)
        cells = np.zeros((0, 5))
        if solids is not None:
            cells = _cells_beside(solids, vehicle.footprints(vehicle.to_centre(reference)))
        rows, upper = self._state_rows(states, obstacles, cells, prediction)
        return self._qp(prediction, states, controls, rows, upper), prediction, states, controls

    def _qp(self, prediction: Prediction, states: Array, controls: Array, rows: Array, upper: Array) -> Qp:
        vehicle, feedback = self.mission.vehicle, self._feedback
        # Eq. 12, then eq. 11. Half of each control is kept for the nominal system, however wide the tube is.
        error = difference(self._estimate, states[0])
        centre, half = PROJECTION_NORMALS @ error, support(self._error_set, PROJECTION_NORMALS) + 1e-5
        least, most = (
            np.array([-vehicle.max_braking, -vehicle.max_steer]),
            np.array([vehicle.max_acceleration, vehicle.max_steer]),
        )
        reserve = np.minimum(support(self._error_set, feedback.gain), _MOST_TIGHTENING * most)
        no_floor = np.full(len(upper), -_UNBOUNDED)
        return Qp(
            *tracking_cost(prediction, feedback),
            np.concatenate([PROJECTION_NORMALS @ prediction.gains[0], rows]),
            np.concatenate([_FREE_START, (most - reserve - controls).ravel(), centre + half, upper]),
            np.concatenate([-_FREE_START, (least + reserve - controls).ravel(), centre - half, no_floor]),
        )

    def _not_behind(self, obstacles: Obstacles) -> Obstacles:
        """Those whose centre is ahead of the rear axle."""
        return obstacles[_in_frame(self._filter.state, obstacles.footprints, 4)[:, 0] > 0]

    def command(
        self, reference: Array, obstacles: Obstacles, solids: Solids | None = None, most_acceleration: float = math.inf
    ) -> Command:
        """Call `observe` first. An infeasible problem brakes, still steering for the reference, and is counted."""
        qp, prediction, states, controls = self.problem(reference, obstacles, solids)
        solution = self._solver.solve(qp)
        self.infeasible_steps += solution is None
        if solution is None and self._options.outruns:
            qp, prediction, states, controls = self.problem(reference, self._not_behind(obstacles), solids)
            solution = self._solver.solve(qp)
        return self._applied(solution, prediction, states, controls, most_acceleration)

    def follow(self, reference: Array, room: float, most_acceleration: float) -> tuple[Command, bool]:
        """Keep the tube within `room` metres to each side of the reference. It also says whether that is feasible."""
        prediction, states, controls = self._linearised(reference)
        leftwards = np.column_stack([-np.sin(states[1:, 2]), np.cos(states[1:, 2]), np.zeros((len(controls), 2))])
        rows, drift = (
            np.einsum("ni,niv->nv", leftwards, prediction.gains[1:]),
            (leftwards * prediction.drift[1:]).sum(axis=1),
        )
        spare = max(room - self.half_widths[1], room / 2)
        upper = spare - np.concatenate([drift, -drift])
        solution = self._solver.solve(self._qp(prediction, states, controls, np.vstack([rows, -rows]), upper))
        self.infeasible_steps += solution is None
        return self._applied(solution, prediction, states, controls, most_acceleration), solution is not None

    def _applied(
        self, solution: Array | None, prediction: Prediction, states: Array, controls: Array, most_acceleration: float
    ) -> Command:
        vehicle, offsets = self.mission.vehicle, np.zeros(prediction.gains.shape[2]) if solution is None else solution
        control = (
            controls[0] + offsets[4:6] + self._feedback.gain @ (difference(self._estimate, states[0]) - offsets[:4])
        )
        if solution is None:
            control[0] = min(control[0], -vehicle.max_braking / 2)
        control[0] = min(control[0], most_acceleration)
        turn = vehicle.max_steer_rate * self.mission.period
        least = [-vehicle.max_braking, max(-vehicle.max_steer, self._control[1] - turn)]
        self._control = np.clip(
            control, least, [vehicle.max_acceleration, min(vehicle.max_steer, self._control[1] + turn)]
        )
        nominal = states[1] + prediction.gains[1] @ offsets + prediction.drift[1]
        if solution is None:
            nominal = advance(self._estimate, self._control, vehicle.wheelbase, self.mission.period)
        self.promise = Promise(self._origin, nominal, self._tube)
        return Command(*self._control)

    def overruled(self, command: Command) -> None:
        """The filter must predict from what the car was really told, or it takes the difference for noise."""
        self._control = np.array(command, dtype=float)

    def region(self) -> Array:
        """The last IRIS region's corners, for the car's centre, in the world's frame."""
        region = shapely.box(-_REACH, -_REACH, 2 * _REACH, _REACH)
        for nx, ny, offset in self._planes:
            region &= shapely.Polygon(
                rotate(np.array([[0, -99], [0, 99], [-99, 99], [-99, -99]]) + np.array([offset, 0]), np.arctan2(ny, nx))
            )
        return rotate(shapely.get_coordinates(region), self._origin[2]) + self._origin[:2]
