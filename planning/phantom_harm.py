"""The expected harm of phantoms, for each place and speed on a path: what braking could not avoid, were one to come."""

import math

import numpy as np
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import fast_kernel
from ..core.harm import impact, person_harm
from ..core.vehicle import Vehicle
from ..prediction import phantom_people as step_out
from ..prediction import phantom_traffic as stream
from .cruise import EMERGENCY_SHARE, KNOTS, ROWS_A_STAGE, STAGE
from .options import CONTACT_COST
from .paths import D, column_at

_WALKING = 1.4  # m/s, the median of Changchun's pedestrians.
_WALKING_SPREAD = 0.4  # m/s to each side.
_RUNNING = 2.6  # m/s
_RUNNING_SPREAD = 1.0  # m/s
_RUNNERS = 0.3  # Their share of those who step out.
_ALONGSIDE = 0.15  # s after the ego's front has passed, in which someone still cannot hold back.
_HEAD_START = 1.2  # s that someone has walked during a run of misses.
_SLIGHTEST = 2.0  # m/s, below which a contact's cost fades.
_GETTING_AWAY = 2.0  # m/s², with which the ego clears a conflict zone.
_PASSING_TIME = 0.6  # s that a vehicle takes through one.
_TO_SPARE = 1.0  # m short of one.
_EDGING_OUT = 0.1  # The share of the risk that is left for an ego which sets off from its edge: it sees, and is seen.
_EDGING_FADES = 2.0  # m/s faster than that, from which all of it counts.


@fast_kernel
def _share_faster_than(speed: float) -> float:
    walkers = min(max(0.5 + (_WALKING - speed) / (2 * _WALKING_SPREAD), 0.0), 1.0)
    runners = min(max(0.5 + (_RUNNING - speed) / (2 * _RUNNING_SPREAD), 0.0), 1.0)
    return (1 - _RUNNERS) * walkers + _RUNNERS * runners


@fast_kernel
def step_out_harm(ahead: float, aside: float, speed: float, delay: float, braking: float) -> float:
    """The expected cost of someone who steps out `ahead` of the ego's front and `aside` of its side, in injuries.

    The ego goes on if it will be past first, and otherwise brakes after `delay`.
    """
    squared = speed**2 - 2 * braking * max(ahead - speed * delay, 0.0)
    if squared <= 0:
        return 0.0
    share = _share_faster_than(aside / (ahead / speed + _ALONGSIDE))
    if share == 0:
        return 0.0
    impact_speed = math.sqrt(squared)
    return share * (person_harm(impact_speed) + CONTACT_COST) * min(impact_speed / _SLIGHTEST, 1.0)


@njit(cache=True)
def step_out_field(path: Array, first: float, step_outs: Array, vehicle: Vehicle, top: float) -> tuple[Array, Array]:
    """`[stages, KNOTS]`: the expected cost of a second at each place and speed. With it comes each step-out's sum."""
    field, sums = np.zeros((len(path) // ROWS_A_STAGE, KNOTS)), np.zeros(len(step_outs))
    braking, nose = EMERGENCY_SHARE * vehicle.max_braking, vehicle.rear_to_centre + vehicle.length / 2
    for row, source in enumerate(step_outs):
        s, delay, corner = source[step_out.S] - first, source[step_out.DELAY], source[step_out.CORNER_S] - first
        own = column_at(path, D, s - vehicle.rear_to_centre)
        side = 1.0 if source[step_out.D] > own else -1.0
        # One who came out a while ago, and has been missed since, is on the way however well that place is seen now.
        hidden_at = source[step_out.D] if math.isnan(corner) else source[step_out.CORNER_D]
        missed_aside = max(side * (hidden_at - own) - vehicle.width / 2 - _WALKING * _HEAD_START, 0.0)
        earliest = s - nose - top * delay - top**2 / (2 * braking)
        for stage in range(max(math.ceil(earliest / STAGE), 0), min(math.ceil((s - nose) / STAGE), len(field))):
            edge = source[step_out.D]
            if not math.isnan(corner):
                # The shadow's edge runs from the sensor through the corner, and opens as the ego comes nearer.
                to_corner = max(corner - stage * STAGE - vehicle.rear_to_centre, 1e-3)
                edge = hidden_at + (hidden_at - path[stage * ROWS_A_STAGE, D]) * (s - corner) / to_corner
            ahead, aside = s - nose - stage * STAGE, side * (edge - own) - vehicle.width / 2
            for knot in range(1, KNOTS if aside > 0 else 0):
                speed = knot * top / (KNOTS - 1)
                harm = step_out_harm(ahead, aside, speed, delay, braking)
                harm += source[step_out.MISSED] * step_out_harm(ahead, missed_aside, speed, delay, braking)
                field[stage, knot] += source[step_out.RATE] * harm
                sums[row] += source[step_out.RATE] * harm
    return field, sums


@njit(cache=True)
def stream_field(stages: int, first: float, streams: Array, vehicle: Vehicle, top: float) -> tuple[Array, Array]:
    """The same for hidden traffic. It meets an ego that can neither stop short of its zone nor be through in time."""
    field, sums, braking = np.zeros((stages, KNOTS)), np.zeros(len(streams)), EMERGENCY_SHARE * vehicle.max_braking
    for row, source in enumerate(streams):
        warning = source[stream.WARNING]
        for stage in range(stages):
            centre = first + stage * STAGE + vehicle.rear_to_centre
            to_zone, to_clear = source[stream.START] - centre, source[stream.END] - centre
            for knot in range(KNOTS if to_clear > 0 else 0):
                speed = knot * top / (KNOTS - 1)
                overrun = speed * step_out.REACTION_TIME + speed**2 / (2 * braking) - to_zone
                late = to_clear - speed * warning - _GETTING_AWAY * warning**2 / 2
                # The edges are soft, since a stage is coarse and so is the view.
                share = min(overrun / _TO_SPARE + 1, late / STAGE + 0.5, 1.0)
                edging = math.sqrt(2 * _GETTING_AWAY * (_TO_SPARE + max(-to_zone, 0.0)))
                share *= min(_EDGING_OUT + max(speed - edging, 0.0) / _EDGING_FADES, 1.0)
                if share > 0 and to_zone < _TO_SPARE + speed * (warning + _PASSING_TIME):
                    harm = share * source[stream.RATE] * (impact(False, speed, source[stream.SPEED])[1] + CONTACT_COST)
                    field[stage, knot] += harm
                    sums[row] += harm
    return field, sums
