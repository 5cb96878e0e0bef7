"""Finding and choosing pairs among thousands of objects, without a table of every one against every other."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.geometry.boxes import Array
from ...core.geometry.compiled import kernel

_USUAL_PAIRS = 8  # Of one rectangle.


@kernel
def _sweep(first: Array, second: Array, pairs: Array) -> int:
    """Counts the pairs that meet, and writes as many as `pairs [2, P]` has room for.

    A row is a rectangle's start and end along the sweep, and then across it. Rows are in order of their starts.
    """
    own = theirs = count = 0
    while own < len(first) and theirs < len(second):
        # Whichever starts sooner is tried with all of the other side that start before it ends.
        is_first = first[own, 0] <= second[theirs, 0]
        row, column = own, theirs
        while row < len(first) and column < len(second):
            if max(first[row, 0], second[column, 0]) > min(first[row, 1], second[column, 1]):
                break
            if max(first[row, 2], second[column, 2]) <= min(first[row, 3], second[column, 3]):
                if count < pairs.shape[1]:
                    pairs[0, count], pairs[1, count] = row, column
                count += 1
            row, column = row + (not is_first), column + is_first
        own, theirs = own + is_first, theirs + (not is_first)
    return count


def _in_order(centres: Array, halves: Array, axis: int) -> tuple[Array, Array]:
    low, high = centres - halves, centres + halves
    order = np.argsort(low[:, axis], kind="stable")
    return np.column_stack([low[:, axis], high[:, axis], low[:, 1 - axis], high[:, 1 - axis]])[order], order


def meeting(centres: Array, halves: Array, other_centres: Array, other_halves: Array) -> tuple[Array, Array]:
    """The rows of each pair of upright rectangles that meet, by sweep and prune. All four are `[K, 2]`."""
    axis = int(np.ptp(centres, axis=0).argmax()) if len(centres) else 0
    (first, own), (second, theirs) = _in_order(centres, halves, axis), _in_order(other_centres, other_halves, axis)
    pairs = np.empty((2, _USUAL_PAIRS * len(first)), int)
    if (count := _sweep(first, second, pairs)) > pairs.shape[1]:
        _sweep(first, second, pairs := np.empty((2, count), int))
    return own[pairs[0, :count]], theirs[pairs[1, :count]]


@kernel
def _fill_two_best(rows: Array, gains: Array, best: Array) -> None:
    for pair, row in enumerate(rows):
        best[row, 1] = max(best[row, 1], min(best[row, 0], gains[pair]))
        best[row, 0] = max(best[row, 0], gains[pair])


def _rivals(rows: Array, gains: Array) -> Array:
    """For each pair, the best gain of any other with its row, or 0."""
    best = np.zeros((rows.max(initial=0) + 1, 2))
    _fill_two_best(rows, gains, best)
    return np.where(gains == best[rows, 0], best[rows, 1], best[rows, 0])


def best_pairs(rows: Array, columns: Array, gains: Array) -> tuple[Array, Array]:
    """Of pairs with positive `gains`, those with the greatest total that use no row or column twice, by row.

    A pair that gains more than its row's and its column's best rivals together is sure to be one. That leaves few for
    the Hungarian method.
    """
    is_sure = gains > _rivals(rows, gains) + _rivals(columns, gains)
    if is_sure.all():
        order = rows.argsort()
        return rows[order], columns[order]
    is_open = ~np.isin(rows, rows[is_sure], kind="table") & ~np.isin(columns, columns[is_sure], kind="table")
    open_rows, row_numbers = np.unique(rows[is_open], return_inverse=True)
    open_columns, column_numbers = np.unique(columns[is_open], return_inverse=True)
    table = np.zeros((len(open_rows), len(open_columns)))
    table[row_numbers, column_numbers] = gains[is_open]
    own, theirs = linear_sum_assignment(table, maximize=True)
    is_pair = table[own, theirs] > 0
    rows = np.concatenate([rows[is_sure], open_rows[own[is_pair]]])
    columns = np.concatenate([columns[is_sure], open_columns[theirs[is_pair]]])
    order = rows.argsort()
    return rows[order], columns[order]
