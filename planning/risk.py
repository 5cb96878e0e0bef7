"""An upper bound on the probability that the car overlaps an uncertain obstacle (Li et al. 2023, eqs. 18 to 24)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtr

from ..core.boxes import Array
from ..core.compiled import fast_kernel

_TAIL_STEP, _TAIL_END = 0.01, 40.0


def tail_table(quantiles: Mapping[float, float] | None = None) -> Array:
    """The chance that an error exceeds z standard deviations on one side, for z from 0 in steps of 0.01.

    It is the Gaussian's or, where that is thinner, what a detector's two-sided `tail_quantiles` show. Beyond the
    last of those it falls as z to the power -4.
    """
    z = np.arange(0, _TAIL_END + _TAIL_STEP, _TAIL_STEP)
    tail = ndtr(-z)
    if quantiles:
        levels, multiples = np.array([(0.0, 0.0), *sorted(quantiles.items())]).T
        observed = np.exp(np.interp(z, multiples, np.log((1 - levels) / 2)))
        tail = np.maximum(tail, observed / np.maximum(z / max(multiples[-1], 1e-6), 1) ** 4)
    return tail


class Hazards(NamedTuple):
    """Obstacles at each step of a plan. The last step stands for all later ones.

    `shapes [T, K, 6]` are x, y, length, width and the cosine and sine of yaw. `covariance [T, K, 5, 5]` is that of
    the footprints, and `tail` is a `tail_table`.
    """

    shapes: Array
    covariance: Array
    tail: Array


def hazards_of(footprints: Array, covariance: Array, tail: Array) -> Hazards:
    """From `footprints [T, K, 5]` and their covariances."""
    shapes = np.concatenate([footprints[..., :4], np.cos(footprints[..., 4:]), np.sin(footprints[..., 4:])], axis=-1)
    return Hazards(shapes, np.ascontiguousarray(covariance, dtype=float), tail)


@njit(cache=True, inline="always")
def _exceeds(gap: float, variance: float, tail: Array) -> float:
    """The chance that an error of this variance closes the gap (eq. 22). Look-ups round towards more risk."""
    if variance < 1e-12:
        return 1.0 if gap < 0 else 0.0
    z = gap / math.sqrt(variance)
    if z < 0:
        return min(1.0, 0.5 - 0.4 * z)  # The Gaussian's tangent lies above every heavier tail too.
    return tail[int(min(z, _TAIL_END) / _TAIL_STEP)]


@njit(cache=True, fastmath=True, inline="always")
def _obstacle_risk(
    hazards: Hazards, step: int, k: int, x: float, y: float, cos: float, sin: float, length: float, width: float
) -> float:
    shapes, covariance = hazards.shapes, hazards.covariance
    dx, dy, other_cos, other_sin = (
        shapes[step, k, 0] - x,
        shapes[step, k, 1] - y,
        shapes[step, k, 4],
        shapes[step, k, 5],
    )
    half_length, half_width = shapes[step, k, 2] / 2, shapes[step, k, 3] / 2

    # Overlap needs the gap to close along every direction, so any one gives a bound (eq. 19). Take the likely best.
    best, nx, ny, room = -np.inf, 1.0, 0.0, 0.0
    for ax, ay in ((cos, sin), (-sin, cos), (other_cos, other_sin), (-other_sin, other_cos)):
        ahead = ax * dx + ay * dy
        own = (length * abs(ax * cos + ay * sin) + width * abs(ay * cos - ax * sin)) / 2
        along, across = abs(ax * other_cos + ay * other_sin), abs(ay * other_cos - ax * other_sin)
        gap = abs(ahead) - own - half_length * along - half_width * across
        variance = (
            ax * ax * covariance[step, k, 0, 0]
            + 2 * ax * ay * covariance[step, k, 0, 1]
            + ay * ay * covariance[step, k, 1, 1]
        )
        variance += (along**2 * covariance[step, k, 2, 2] + across**2 * covariance[step, k, 3, 3]) / 4
        variance += (half_length * across + half_width * along) ** 2 * covariance[step, k, 4, 4]
        merit = gap * abs(gap) / (variance + 1e-9)
        if merit > best:
            best, room = merit, abs(ahead) - own
            nx, ny = (ax, ay) if ahead < 0 else (-ax, -ay)

    # (nx, ny) points at the car. However the obstacle turns, it reaches no further that way than the tangents of the
    # two corners on either side of that direction, and each of those is linear in the footprint, so Gaussian.
    along, across = nx * other_cos + ny * other_sin, ny * other_cos - nx * other_sin
    first, second = math.copysign(1.0, along), math.copysign(1.0, across)
    flip = -1.0 if abs(across) * half_length < abs(along) * half_width else 1.0
    risk = 0.0
    for u, v in ((first, second), (-flip * first, flip * second)):
        slope = (nx, ny, u * along / 2, v * across / 2, u * half_length * across - v * half_width * along)
        variance = 0.0
        for i in range(5):
            for j in range(5):
                variance += slope[i] * slope[j] * covariance[step, k, i, j]
        risk += _exceeds(room - u * half_length * along - v * half_width * across, variance, hazards.tail)
    return min(risk, 1.0)


@fast_kernel
def step_risk(
    hazards: Hazards, step: int, x: float, y: float, cos: float, sin: float, length: float, width: float
) -> float:
    """The bound for one footprint against every obstacle (eq. 23)."""
    step, risk = min(step, len(hazards.shapes) - 1), 0.0
    for k in range(hazards.shapes.shape[1]):
        risk += _obstacle_risk(hazards, step, k, x, y, cos, sin, length, width)
    return min(risk, 1.0)


@njit(cache=True)
def path_risks(hazards: Hazards, footprints: Array) -> Array:
    """The bound at each step of a path of footprints `[P, 5]`. Their sum bounds the whole path (eq. 5)."""
    risks = np.empty(len(footprints))
    for step, (x, y, length, width, yaw) in enumerate(footprints):
        risks[step] = step_risk(hazards, step, x, y, math.cos(yaw), math.sin(yaw), length, width)
    return risks
