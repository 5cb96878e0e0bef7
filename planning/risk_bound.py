"""The risk bound of a chosen path: the quick bound, tightened by sampling where it matters.

The quick bound is the chance that a corner of the obstacle crosses a line. Draws are taken from beyond that line alone
and tested for true overlap, so a few dozen measure even a small risk (importance sampling over a union of
half-spaces). The bound is the top of their confidence interval.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtri

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import fast_kernel
from ..core.geometry.polygons import separation
from .risk import Body, Hazards, corner_gap, mode_risk, parting_direction, solid_gap, standing_risk, tail_at

_LEAST_STEP_RISK = 0.004  # A step's quick bound under this is left as it is.
_LEAST_SAMPLED_RISK = 5e-4  # So is that of one path of one obstacle under this.
_NEGLIGIBLE_RISK = 1e-6  # A step under this is counted in full, and not sampled.
_ENOUGH_HITS = 40  # Overlaps, at which sampling stops.
_CONFIDENCE_SIGMAS = 3.0  # Standard errors from the estimate to the bound.

# The same evenly spread points serve every bound: five errors, which line to cross, and how far beyond it.
_POINTS = (0.5 + np.arange(1, 1025)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13, 17])) % 1
_POINTS[:, :5] = ndtri(_POINTS[:, :5])

Sampled = dict[tuple[int, bytes, bytes], float]
"""The bounds that have been sampled, by the obstacle's path, the steps and the car's bodies. Weights play no part."""


class RiskBound(NamedTuple):
    """The chance that a car which drove `footprints [P, 5]` would touch something: at its `steps [P]`, and at all."""

    footprints: Array
    steps: Array
    whole: float


def _bodies(footprints: Array) -> Array:
    """Rows that `_body` makes a `Body` of."""
    x, y, length, width, yaw = np.asarray(footprints, dtype=float).T
    return np.column_stack([x, y, np.cos(yaw), np.sin(yaw), length, width])


@fast_kernel
def _body(bodies: Array, step: int) -> Body:
    return bodies[step, 0], bodies[step, 1], bodies[step, 2], bodies[step, 3], bodies[step, 4], bodies[step, 5]


@fast_kernel
def _factorise(covariance: Array, root: Array) -> None:
    """Cholesky's method, for a covariance that may be singular."""
    for i in range(5):
        for j in range(5):
            rest = covariance[i, j]
            for k in range(min(i, j)):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[i, j] = math.sqrt(max(rest, 0.0))
            else:
                root[i, j] = rest / root[j, j] if j < i and root[j, j] > 1e-7 else 0.0


@fast_kernel
def _overlaps(shape: Array, root: Array, draw: Array, body: Body) -> bool:
    """Whether the obstacle overlaps the car, when its errors are `root @ draw`."""
    dx, dy, length, width, turn = shape[0] - body[0], shape[1] - body[1], shape[2], shape[3], 0.0
    for k in range(5):
        dx, dy, turn = dx + root[0, k] * draw[k], dy + root[1, k] * draw[k], turn + root[4, k] * draw[k]
        length, width = length + root[2, k] * draw[k], width + root[3, k] * draw[k]
    # Most draws are clear of the car however they turn, which spares their sine and cosine.
    ahead, aside = abs(dx * body[2] + dy * body[3]), abs(dy * body[2] - dx * body[3])
    if 2 * max(ahead - body[4] / 2, aside - body[5] / 2) > math.sqrt(length * length + width * width):
        return False
    cos, sin = math.cos(turn), math.sin(turn)
    cos, sin = cos * shape[4] - sin * shape[5], sin * shape[4] + cos * shape[5]
    return separation(dx, dy, body[2], body[3], body[4], body[5], cos, sin, length, width) < 0


@fast_kernel
def _normal_beyond(chance: float) -> float:
    """The z that a standard normal exceeds with this chance, to 5e-4 (Abramowitz and Stegun, 26.2.23)."""
    t = math.sqrt(-2 * math.log(max(min(chance, 1 - chance), 1e-300)))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return z if chance < 0.5 else -z


@fast_kernel
def _fill_lines(shape: Array, covariance: Array, root: Array, body: Body, lines: Array) -> None:
    """Each corner's line in terms of the standard draw: a unit normal, then its z and the chance of crossing it."""
    nx, ny = parting_direction(shape, covariance, body)
    for corner in range(2):
        gap, slope = corner_gap(shape, body, nx, ny, corner)
        line, variance = lines[corner], 1e-18
        for k in range(5):
            line[k] = 0.0
            for i in range(5):
                line[k] += slope[i] * root[i, k]
            variance += line[k] ** 2
        for k in range(5):
            line[k] /= math.sqrt(variance)
        line[5] = gap / math.sqrt(variance)
        line[6] = math.erfc(line[5] / math.sqrt(2)) / 2


@fast_kernel
def _depth(line: Array, draw: Array) -> float:
    return line[0] * draw[0] + line[1] * draw[1] + line[2] * draw[2] + line[3] * draw[3] + line[4] * draw[4]


@njit(cache=True)
def _sampled_bound(shapes: Array, covariances: Array, tail: Array, bodies: Array, points: Array) -> float:
    """The chance that an obstacle on one path overlaps the car at any of some steps, which have a row each.

    Its errors persist between them.
    """
    count = len(bodies)
    roots, lines, totals = np.empty((count, 5, 5)), np.empty((2 * count, 7)), np.empty(2 * count)
    gaussian = heavy = 0.0
    for index in range(count):
        _factorise(covariances[index], roots[index])
        _fill_lines(shapes[index], covariances[index], roots[index], _body(bodies, index), lines[2 * index :])
        for line in (2 * index, 2 * index + 1):
            gaussian += lines[line, 6]
            heavy += tail_at(tail, lines[line, 5]) if lines[line, 5] > 0 else lines[line, 6]
            totals[line] = gaussian

    draw, drawn, hits, total, squares = np.empty(5), 0, 0, 0.0, 0.0
    while hits < _ENOUGH_HITS and drawn < len(points):
        line = 0
        while totals[line] < points[drawn, 5] * gaussian:
            line += 1
        shift = _normal_beyond(points[drawn, 6] * lines[line, 6]) - _depth(lines[line], points[drawn])
        for k in range(5):
            draw[k] = points[drawn, k] + shift * lines[line, k]
        drawn, own = drawn + 1, line // 2
        if _overlaps(shapes[own], roots[own], draw, _body(bodies, own)):
            # The draw could have come from beyond any line that it crosses where it overlaps. Count it once.
            ways = 0
            for index in range(count):
                first, second = lines[2 * index], lines[2 * index + 1]
                crossed = int(_depth(first, draw) > first[5]) + int(_depth(second, draw) > second[5])
                if crossed and (index == own or _overlaps(shapes[index], roots[index], draw, _body(bodies, index))):
                    ways += crossed
            hits, total, squares = hits + 1, total + 1 / max(ways, 1), squares + 1 / max(ways, 1) ** 2
    unmet = 2 * _CONFIDENCE_SIGMAS * (squares / total if hits else 1.0)
    return heavy * (total + _CONFIDENCE_SIGMAS * math.sqrt(squares) + unmet) / drawn


@fast_kernel
def _fill_quick_bounds(hazards: Hazards, bodies: Array, tracked: Array, standing: Array) -> None:
    for step in range(len(bodies)):
        moment, body = min(step, len(hazards.shapes) - 1), _body(bodies, step)
        shapes, covariances = hazards.shapes[moment], hazards.covariance[moment]
        for row in range(len(hazards.weights)):
            tracked[step, row] = mode_risk(shapes, covariances, row, hazards.weights[row], body, hazards.tail)
        standing[step] = standing_risk(hazards, body, solid_gap(hazards.solids, body))


def _quick_bounds(hazards: Hazards, bodies: Array) -> tuple[Array, Array]:
    """`[P, C]` for the obstacles' paths, and `[P]` for all that stands still."""
    tracked, standing = np.empty((len(bodies), len(hazards.weights))), np.empty(len(bodies))
    _fill_quick_bounds(hazards, bodies, tracked, standing)
    return tracked, standing


def _sampled(hazards: Hazards, row: int, steps: Array, bodies: Array, known: Sampled) -> float:
    """The bound of one path over these `steps`, times its weight."""
    bodies = bodies.take(steps, axis=0)
    key = row, steps.tobytes(), bodies.tobytes()
    if key not in known:
        shapes = hazards.shapes[:, row].take(steps, axis=0, mode="clip")
        covariances = hazards.covariance[:, row].take(steps, axis=0, mode="clip")
        known[key] = _sampled_bound(shapes, covariances, hazards.tail, bodies, _POINTS)
    return hazards.weights[row] * known[key]


def _step_bounds(hazards: Hazards, bodies: Array, known: Sampled) -> tuple[Array, Array]:
    """The `_quick_bounds`, tightened at the steps where they are large."""
    tracked, standing = _quick_bounds(hazards, bodies)
    is_large = (tracked > _LEAST_SAMPLED_RISK) & (tracked.sum(axis=1, keepdims=True) > _LEAST_STEP_RISK)
    for step, row in np.argwhere(is_large).tolist():
        tracked[step, row] = min(tracked[step, row], _sampled(hazards, row, np.array([step]), bodies, known))
    return tracked, standing


def _whole_bound(hazards: Hazards, bodies: Array, tracked: Array, standing: Array, known: Sampled) -> float:
    risks = np.minimum(tracked.sum(axis=0), hazards.weights)
    for row in np.flatnonzero(risks > _LEAST_SAMPLED_RISK).tolist():
        in_play = np.flatnonzero(tracked[:, row] > _NEGLIGIBLE_RISK)
        risks[row] = min(risks[row], _sampled(hazards, row, in_play, bodies, known) + _NEGLIGIBLE_RISK * len(bodies))
    # What stands still counts once each time that the car comes near it.
    return float(standing[0] + np.diff(standing).clip(min=0).sum() + risks.sum())


def _untracked(hazards: Hazards, count: int) -> Array:
    return hazards.untracked[np.arange(count).clip(max=len(hazards.untracked) - 1)]


def path_risks(hazards: Hazards, footprints: Array) -> Array:
    """The bound at each step of a path of footprints `[P, 5]` (eq. 24)."""
    tracked, standing = _step_bounds(hazards, _bodies(footprints), {})
    return np.minimum(tracked.sum(axis=1) + standing + _untracked(hazards, len(standing)), 1.0)


def risk_bound_of(hazards: Hazards, footprints: Array, known: Sampled | None = None) -> RiskBound:
    """Eq. 5 sums the steps' risks, which counts one near miss many times. Here each obstacle counts once.

    Calls whose hazards differ only in their weights may share what is `known`.
    """
    bodies, known = _bodies(footprints), {} if known is None else known
    tracked, standing = _step_bounds(hazards, bodies, known)
    steps = tracked.sum(axis=1) + standing
    whole = max(_whole_bound(hazards, bodies, tracked, standing, known), float(steps.max()))
    untracked = _untracked(hazards, len(steps))
    return RiskBound(footprints, np.minimum(steps + untracked, 1.0), min(whole + float(untracked[-1]), 1.0))


@njit(cache=True)
def _drawn_overlaps(hazards: Hazards, bodies: Array, tracked: Array, taken: Array, draws: Array) -> Array:
    root, overlaps = np.empty((5, 5)), np.zeros((len(draws), len(bodies)), np.bool_)
    for step in range(len(bodies)):
        moment, body = min(step, len(hazards.shapes) - 1), _body(bodies, step)
        for row in np.flatnonzero(tracked[step] > _NEGLIGIBLE_RISK):
            _factorise(hazards.covariance[moment, row], root)
            for world in range(len(draws)):
                if taken[world, row] and _overlaps(hazards.shapes[moment, row], root, draws[world, row], body):
                    overlaps[world, step] = True
    return overlaps


def monte_carlo(hazards: Hazards, footprints: Array, worlds: int, rng: np.random.Generator) -> Array:
    """`[worlds, P]`: whether the car touches something at each step, in plain draws from what the planner believes.

    Tracked obstacles are drawn from their Gaussian mixtures. The other risks are chances already, and are tossed for.
    """
    bodies, weights, owners = _bodies(footprints), hazards.weights, hazards.owners
    ends = np.cumsum(weights)
    ends -= (ends - weights)[np.searchsorted(owners, owners)]
    picks = rng.random((worlds, owners.max(initial=-1) + 1))[:, owners]
    taken = np.ascontiguousarray((ends - weights <= picks) & (picks < ends))
    draws = rng.standard_normal((worlds, len(weights), 5))
    tracked, standing = _quick_bounds(hazards, bodies)
    overlaps = _drawn_overlaps(hazards, bodies, tracked, taken, draws)
    return overlaps | (rng.random((worlds, 1)) < standing + _untracked(hazards, len(footprints)))
