"""Two-stage prediction: a guaranteed enclosure of each obstacle at first, then a point prediction (section III-A)."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from ...core.boxes import Array, rotate_covariance
from ...core.obstacles import FIXED, Obstacles

_SUBSTEP = 0.005


@dataclass(frozen=True)
class EnclosureOptions:
    """What other road users may do.

    Args:
        short_term: Seconds for which the enclosure is used.
        acceleration: The most by which they speed up or slow down.
        lateral_acceleration: The most by which they swerve.
        curvature: Their tightest turn.
        sigmas: Standard deviations of the tracker's covariance that bound their present state.
    """

    short_term: float = 0.5
    acceleration: float = 3.0
    lateral_acceleration: float = 1.5
    curvature: float = 0.2
    sigmas: float = 2.0


@njit(cache=True)
def reach(speed: float, bounds: Array, limits: tuple[float, float, float], times: Array) -> Array:
    """`[T, 4]`: the least and most advance, the most offset sideways, and the most change of heading.

    `bounds` are on the present error along, across, of heading and of speed. The speed's and the heading's extremes
    are known at every moment, and upper and lower sums of what they allow enclose every motion.
    """
    acceleration, lateral, curvature = limits
    result = np.empty((len(times), 4))
    least, most, aside, turned, now = -bounds[0], bounds[0], bounds[1], bounds[2], 0.0
    for row, time in enumerate(times):
        while now < time - 1e-12:
            step = min(_SUBSTEP, time - now)
            now += step
            slowest, fastest = max(speed - bounds[3] - acceleration * now, 0.0), speed + bounds[3] + acceleration * now
            turned += step * min(curvature * fastest, lateral / max(slowest, 1e-9), math.sqrt(curvature * lateral))
            cos = math.cos(min(turned, math.pi))
            least += step * cos * (slowest if cos > 0 else fastest)
            most += step * fastest
            aside += step * fastest * math.sin(min(turned, math.pi / 2))
        result[row] = (least, most, aside, turned)
    return result


def _half_extents(length: Array, width: Array, turned: Array) -> tuple[Array, Array]:
    """Of a rectangle at any heading within `turned` of its own."""
    diagonal, corner = np.hypot(length, width) / 2, np.arctan2(width, length)
    return diagonal * np.cos((corner - turned).clip(0)), diagonal * np.sin((corner + turned).clip(max=np.pi / 2))


def enclose(obstacles: Obstacles, times: Array, options: EnclosureOptions) -> Array:
    """Rectangles `[T, K, 5]` that hold all of each obstacle at `times`, whatever it does within its limits."""
    x, y, length, width, yaw = obstacles.footprints.T
    along = np.cos(yaw) * obstacles.velocity[:, 0] + np.sin(yaw) * obstacles.velocity[:, 1]
    yaw = np.where(along < 0, yaw + np.pi, yaw)  # A detector does not know which end is the front.
    errors = options.sigmas * np.sqrt(
        np.einsum("kii->ki", rotate_covariance(obstacles.covariance[:, :5, :5], -yaw)).clip(0)
    )
    speed_error = options.sigmas * np.sqrt(rotate_covariance(obstacles.covariance[:, 5:, 5:], -yaw)[:, 0, 0].clip(0))
    bounds = np.ascontiguousarray(np.column_stack([errors[:, [0, 1, 4]], speed_error]))
    limits = (float(options.acceleration), float(options.lateral_acceleration), float(options.curvature))
    spans = np.reshape(
        [reach(abs(speed), own, limits, times) for speed, own in zip(along, bounds, strict=True)], (-1, len(times), 4)
    )
    is_fixed = obstacles.classes == FIXED
    spans[is_fixed] = (bounds[is_fixed][:, [0, 0, 1, 2]] * [-1, 1, 1, 1])[:, None]
    least, most, aside, turned = spans.T
    half_length, half_width = _half_extents(length + errors[:, 2], width + errors[:, 3], turned)
    middle = (least + most) / 2
    columns = [
        x + middle * np.cos(yaw),
        y + middle * np.sin(yaw),
        most - least + 2 * half_length,
        2 * (aside + half_width),
    ]
    return np.stack([*columns, np.broadcast_to(yaw, middle.shape)], axis=-1)


def two_stage(obstacles: Obstacles, likeliest: Array, braking: Array, times: Array, options: EnclosureOptions) -> Array:
    """Rectangles `[T, K, 5]`: the enclosure at first, then the forecasts' `likeliest [T, K, 5]` footprints.

    Those are held back to where an obstacle gets if it keeps up its `braking [K]`.
    """
    early = times <= options.short_term + 1e-9
    points, speed = likeliest[~early], np.hypot(*obstacles.velocity.T)
    moving = np.minimum(times[~early, None], speed / braking.clip(1e-9))
    forecast = np.linalg.norm(points[..., :2] - obstacles.footprints[:, :2], axis=2)
    lost = (forecast - speed * moving + braking * moving**2 / 2).clip(0) * (braking > 0)
    points[..., :2] -= (lost / speed.clip(1e-9))[..., None] * obstacles.velocity
    return np.concatenate([enclose(obstacles, times[early], options), points])
