"""Exact neighbour search on a grid, in plain torch. Results are lists of pairs, sorted by query."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...core.geometry.overlap import may_touch, paired_iou, turn
from .points import Points, cell_keys, cells_of, members, number_of_clouds, runs_of


class Grid(NamedTuple):
    """Points sorted by the upright column that they are in: their `rows` in `xyz [3, N]`.

    Each cloud has a square of columns, of side `cell`, that reaches `half` of them from the origin. `starts` says
    where in the list each column begins.
    """

    starts: Tensor
    rows: Tensor
    xyz: Tensor
    cell: float
    half: int


class Pairs(NamedTuple):
    """For each pair: the `query`'s row, the `point`'s row, and the point's `offset [E, 3]` from the query."""

    query: Tensor
    point: Tensor
    offset: Tensor


def take_pairs(pairs: Pairs, rows: Tensor) -> Pairs:
    return Pairs(
        pairs.query.index_select(0, rows), pairs.point.index_select(0, rows), pairs.offset.index_select(0, rows)
    )


def _columns_of(xy: Tensor, cell: float, half: int) -> Tensor:
    return ((xy / cell).floor() + half).clamp(0, 2 * half - 1).long()


def build_grid(points: Points, cell: float, reach: float = 80.0) -> Grid:
    """Points beyond `reach` share the outermost columns. They are still found, but more slowly."""
    half = math.ceil(reach / cell) + 1
    xyz = points.xyz.t()
    columns = _columns_of(xyz[:2], cell, half)
    keys = (points.cloud * (2 * half) + columns[0]) * (2 * half) + columns[1]
    # Points that follow each other mostly share a column, which leaves far fewer runs to sort.
    firsts, lengths = runs_of(keys)
    keys, slots = keys.index_select(0, firsts), number_of_clouds(points.cloud) * 4 * half * half
    starts = keys.new_zeros([slots + 1]).scatter_add(0, keys + 1, lengths).cumsum(0)
    order = keys.int().sort(stable=True)[1]
    rows = members(firsts.index_select(0, order), lengths.index_select(0, order))[0]
    return Grid(starts, rows, xyz.contiguous(), cell, half)


def squared_length(offset: Tensor) -> Tensor:
    x, y, z = offset.unbind(1)
    return (x * x).addcmul_(y, y).addcmul_(z, z)


def within_radius(points: Points, centres: Points, radius: float) -> Pairs:
    """Every point within `radius` of a centre of its own cloud."""
    cell = radius * 0.67  # Too fine for a table of columns, so they are looked up by their keys.
    keys, rows = cell_keys(points.cloud, cells_of(points.xyz[:, :2], cell)).sort(stable=True)
    low, high = cells_of(centres.xyz[:, :2] - radius, cell), cells_of(centres.xyz[:, :2] + radius, cell)
    x, query = members(low[:, 0], high[:, 0] - low[:, 0] + 1)
    strip = (centres.cloud.index_select(0, query) * 16384 + x) * 16384
    starts = torch.searchsorted(keys, strip + low[:, 1].index_select(0, query))
    ends = torch.searchsorted(keys, strip + high[:, 1].index_select(0, query), right=True)
    place, source = members(starts, ends - starts)
    query, point = query.index_select(0, source), rows.index_select(0, place)
    offset = points.xyz.index_select(0, point).sub_(centres.xyz.index_select(0, query))
    return take_pairs(Pairs(query, point, offset), (squared_length(offset) <= radius * radius).nonzero().flatten())


def within_boxes(grid: Grid, boxes: Tensor, cloud: Tensor, margin: float) -> Pairs:
    """Every point within a box `[K, 7]` of its `cloud [K]`, grown by `margin` a side.

    Offsets are in the box's frame.
    """
    half = boxes[:, 3:6] / 2 + margin
    cos, sin = boxes[:, 6].cos(), boxes[:, 6].sin()
    reach = cos.abs()[:, None] * half[:, :2] + sin.abs()[:, None] * half[:, :2].flip(1)
    low = _columns_of(boxes[:, :2] - reach, grid.cell, grid.half)
    high = _columns_of(boxes[:, :2] + reach, grid.cell, grid.half)
    column, query = members(low[:, 0], high[:, 0] - low[:, 0] + 1)
    strip = (cloud.index_select(0, query) * (2 * grid.half) + column) * (2 * grid.half)
    # The last clouds may have no points, and so no columns.
    last = torch.arange(1, device=cloud.device) + grid.starts.shape[0] - 1
    starts = grid.starts.index_select(0, torch.minimum(strip + low[:, 1].index_select(0, query), last))
    ends = grid.starts.index_select(0, torch.minimum(strip + high[:, 1].index_select(0, query) + 1, last))
    place, source = members(starts, ends - starts)
    query, point = query.index_select(0, source), grid.rows.index_select(0, place)

    x, y, z = [grid.xyz[axis].index_select(0, point) - boxes[:, axis].index_select(0, query) for axis in range(3)]
    cos, sin = cos.index_select(0, query), sin.index_select(0, query)
    local = [cos * x + sin * y, cos * y - sin * x, z]
    along, across, up = [local[axis].abs() <= half[:, axis].index_select(0, query) for axis in range(3)]
    inside = (along & across & up).nonzero().flatten()
    offset = torch.stack([each.index_select(0, inside) for each in local]).t()
    return Pairs(query.index_select(0, inside), point.index_select(0, inside), offset)


def _rough_iou(first: Tensor, second: Tensor) -> Tensor:
    """The bird's-eye IoU of paired boxes that are parallel or at right angles, and between those an estimate."""
    offset = turn(second[:, :2] - first[:, :2], -first[:, 6]).abs()
    alignment = (second[:, 6:] - first[:, 6:]).cos().square()
    size = alignment * second[:, 3:5] + (1 - alignment) * second[:, 3:5].flip(1)
    shared = torch.minimum((first[:, 3:5] + size) / 2 - offset, torch.minimum(first[:, 3:5], size)).clamp(min=0)
    area = shared[:, 0] * shared[:, 1]
    return area / (first[:, 3] * first[:, 4] + size[:, 0] * size[:, 1] - area)


def suppress(boxes: Tensor, scores: Tensor, max_iou: float, sweeps: int = 16, kinds: Tensor | None = None) -> Tensor:
    """Greedy non-maximum suppression by bird's-eye IoU. Returns the rows kept, best first.

    It is exact for chains of up to `sweeps` boxes that each overlap the next. Of a longer one it may keep too many.
    With `kinds`, which make for many more boxes, only those of one kind compete, and by a quicker, rough IoU.
    """
    order = scores.sort(descending=True, stable=True)[1]
    boxes = boxes.index_select(0, order)
    compete = may_touch(boxes, boxes)
    if kinds is not None:
        compete = compete & (kinds[order][:, None] == kinds[order])
    pairs = compete.triu(1).nonzero()
    first, second = boxes.index_select(0, pairs[:, 0]), boxes.index_select(0, pairs[:, 1])
    overlap = paired_iou(first, second)[0] if kinds is None else _rough_iou(first, second)
    better, worse = pairs.index_select(0, (overlap > max_iou).nonzero().flatten()).t().contiguous().unbind(0)
    # A box stays unless a better one that stays overlaps it. Each sweep settles one more link of every chain.
    kept, none = torch.ones_like(order), torch.zeros_like(order)
    for _ in range(sweeps):
        kept = 1 - none.scatter_add(0, worse, kept.index_select(0, better)).clamp(max=1)
    return order.index_select(0, kept.nonzero().flatten())
