"""Exact tests between footprints `[x, y, length, width, yaw]`, compiled for use in inner loops."""

import math

import numpy as np
from numba import njit

from .boxes import Array


@njit(cache=True, inline="always")
def separation(
    dx: float, dy: float, cos_a: float, sin_a: float, length_a: float, width_a: float,
    cos_b: float, sin_b: float, length_b: float, width_b: float,
) -> float:  # fmt: skip
    """The widest gap between two rectangles along any of their axes; negative exactly when they overlap."""
    cos, sin = abs(cos_a * cos_b + sin_a * sin_b), abs(cos_a * sin_b - sin_a * cos_b)
    return max(
        abs(dx * cos_a + dy * sin_a) - (length_a + length_b * cos + width_b * sin) / 2,
        abs(dy * cos_a - dx * sin_a) - (width_a + length_b * sin + width_b * cos) / 2,
        abs(dx * cos_b + dy * sin_b) - (length_b + length_a * cos + width_a * sin) / 2,
        abs(dy * cos_b - dx * sin_b) - (width_b + length_a * sin + width_a * cos) / 2,
    )


@njit(cache=True)
def footprint_gap(a: Array, b: Array) -> float:
    return separation(
        b[0] - a[0], b[1] - a[1], math.cos(a[4]), math.sin(a[4]), a[2], a[3], math.cos(b[4]), math.sin(b[4]), b[2], b[3]
    )


@njit(cache=True)
def footprint_gaps(first: Array, second: Array) -> Array:
    """`separation` `[K, M]` of every footprint of one set from every footprint of another."""
    gaps = np.empty((len(first), len(second)))
    for i in range(len(first)):
        for j in range(len(second)):
            gaps[i, j] = footprint_gap(first[i], second[j])
    return gaps
