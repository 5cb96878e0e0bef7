"""What a planner makes of an observation, and for how long it holds its bound against that."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..core.geometry.boxes import Array, rotate
from ..core.geometry.route import Route
from ..core.obstacles import Obstacles
from ..core.solids import Solids
from ..core.vehicle import YAW
from ..prediction.agents import LIKELY
from ..prediction.paths import PredictionOptions, forecast_paths
from .risk import Hazards, hazards_of, mixture_hazards, tail_table

RiskModel = Literal["perceived", "constant", "none"]

UNSEEN = 0.02  # The chance that a car-sized patch of unseen ground holds a static obstacle.
UNTRACKED = 3e-4  # The chance that a road user with no track is in the way after 1 s.

_STOP_BRAKING = 6.0  # m/s², of the stop that ends a commitment.
_LATER_RISK = 0.4  # The bound on each step after the commitment.
_LATER_FADING = 0.8  # s in which the cost of such a step's risk falls by a factor of e.
_SAME_LANE = 1.5  # m to either side of the ego.
_GAUSSIAN = tail_table()


def perceive(
    obstacles: Obstacles,
    solids: Solids | None,
    times: Array,
    lanes: Sequence[Route],
    prediction: PredictionOptions,
    tail: Array,
    unseen: float = UNSEEN,
    untracked: float = UNTRACKED,
) -> Hazards:
    """Every track's whole forecast by its probability, the solids, and the base rates of what was not seen."""
    hazards = mixture_hazards(forecast_paths(obstacles, times, lanes, prediction), obstacles.existence, tail, solids)
    return hazards._replace(unseen=float(unseen), untracked=(untracked * times**3).clip(max=1.0))


def likeliest_rows(hazards: Hazards) -> Array:
    """The likeliest path of each obstacle that is likely to exist."""
    order = np.lexsort((-hazards.weights, hazards.owners))
    owners, firsts = np.unique(hazards.owners[order], return_index=True)
    return order[firsts][np.bincount(hazards.owners, hazards.weights)[owners] >= LIKELY]


def believed(perceived: Hazards, risk_model: RiskModel, constant_sigma: float) -> Hazards:
    """`constant` keeps each path and its probability, with one covariance for all. `none` keeps the likeliest."""
    if risk_model == "perceived":
        return perceived
    is_sure = risk_model == "none"
    rows = likeliest_rows(perceived) if is_sure else np.arange(len(perceived.weights))
    shapes = perceived.shapes[:, rows]
    footprints = np.dstack([shapes[..., :4], np.arctan2(shapes[..., 5], shapes[..., 4])])
    covariance = np.zeros((*footprints.shape, 5))
    covariance[..., [0, 1], [0, 1]] = 0.0 if is_sure else constant_sigma**2
    hazards, solids = hazards_of(footprints, covariance, _GAUSSIAN), perceived.solids
    if is_sure:
        return hazards._replace(solids=solids._replace(doubtful=solids.doubtful[solids.doubtful[:, 2] >= LIKELY]))
    return perceived._replace(shapes=hazards.shapes, covariance=hazards.covariance, tail=_GAUSSIAN)


def are_following(obstacles: Obstacles, state: Array) -> Array:
    """`[K]`: which are behind the car in its own lane. It is theirs to keep clear."""
    ahead, aside = rotate(obstacles.footprints[:, :2] - state[:2], -state[YAW]).T
    return (ahead < -obstacles.footprints[:, 2] / 2) & (np.abs(aside) < _SAME_LANE)


class Caution(NamedTuple):
    """For each step of a plan: the risk that it must stay under, and the share of its risk that is charged as cost.

    The chance constraint holds over the first `held` steps.
    """

    allowed: Array
    charged: Array
    held: int


def caution_for(times: Array, speed: float, p_safe: float, hold: float | None, delay: float) -> Caution:
    """The car is committed until it could have planned anew, after `delay`, and stopped; and for `hold` at least.

    It will know more before it drives the rest, so that need only avoid what is likely, and its risk fades as a cost.
    """
    committed = np.inf if hold is None else max(hold, delay + speed / _STOP_BRAKING)
    later = (times - committed).clip(0)
    is_held = later < times[1] - 1e-9
    allowed = np.where(is_held, 1 - p_safe, max(1 - p_safe, _LATER_RISK))
    return Caution(allowed, np.exp(-later / _LATER_FADING), int(is_held.sum()) - 1)
