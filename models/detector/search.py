"""Exact neighbour search on a grid, in plain torch. Results are lists of pairs, sorted by query."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...core.overlap import may_touch, paired_iou, turn
from .points import Points, cell_keys, cells_of


class Grid(NamedTuple):
    """Points sorted by the upright column that they are in: its `keys`, their original `rows` and their `xyz`."""

    keys: Tensor
    rows: Tensor
    xyz: Tensor
    cell: float


class Pairs(NamedTuple):
    """For each pair: the `query`'s row, the `point`'s row, and the point's `offset [E, 3]` from the query."""

    query: Tensor
    point: Tensor
    offset: Tensor


def take_pairs(pairs: Pairs, rows: Tensor) -> Pairs:
    return Pairs(
        pairs.query.index_select(0, rows), pairs.point.index_select(0, rows), pairs.offset.index_select(0, rows)
    )


def build_grid(points: Points, cell: float) -> Grid:
    keys, rows = cell_keys(points.cloud, cells_of(points.xyz[:, :2], cell)).sort(stable=True)
    return Grid(keys, rows, points.xyz.index_select(0, rows), cell)


def _expand(starts: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Every member of several integer ranges, and the range that it is from."""
    source = torch.repeat_interleave(lengths)
    shift = (starts - lengths.cumsum(0) + lengths).index_select(0, source)
    return shift.add_(torch.arange(source.shape[0], device=starts.device)), source


def _candidates(grid: Grid, queries: Points, reach: Tensor) -> Pairs:
    """The points in the cells within `reach` in x and y of each query, by their place in the grid."""
    low, high = cells_of(queries.xyz[:, :2] - reach, grid.cell), cells_of(queries.xyz[:, :2] + reach, grid.cell)
    x, query = _expand(low[:, 0], high[:, 0] - low[:, 0] + 1)
    strip = (queries.cloud.index_select(0, query) * 16384 + x) * 16384
    starts = torch.searchsorted(grid.keys, strip + low[:, 1].index_select(0, query))
    ends = torch.searchsorted(grid.keys, strip + high[:, 1].index_select(0, query), right=True)
    place, source = _expand(starts, ends - starts)
    query = query.index_select(0, source)
    return Pairs(query, place, grid.xyz.index_select(0, place).sub_(queries.xyz.index_select(0, query)))


def _accepted(grid: Grid, candidates: Pairs, accept: Tensor) -> Pairs:
    pairs = take_pairs(candidates, accept.nonzero()[:, 0])
    return Pairs(pairs.query, grid.rows.index_select(0, pairs.point), pairs.offset)


def squared_length(offset: Tensor) -> Tensor:
    x, y, z = offset.unbind(1)
    return (x * x).addcmul_(y, y).addcmul_(z, z)


def within_radius(points: Points, centres: Points, radius: float) -> Pairs:
    """Every point within `radius` of a centre of its own cloud."""
    grid = build_grid(points, radius * 0.67)
    near = _candidates(grid, centres, points.xyz.new_full([1], radius))
    return _accepted(grid, near, squared_length(near.offset) <= radius * radius)


def within_boxes(grid: Grid, boxes: Tensor, cloud: Tensor, margin: float) -> Pairs:
    """Every point within a box `[K, 7]` of its `cloud [K]`, grown by `margin` a side.

    Offsets are in the box's frame.
    """
    half = boxes[:, 3:6] / 2 + margin
    cos, sin = boxes[:, 6:].cos().abs(), boxes[:, 6:].sin().abs()
    near = _candidates(grid, Points(boxes[:, :3].contiguous(), cloud), cos * half[:, :2] + sin * half[:, :2].flip(1))
    local = turn(near.offset, -boxes[:, 6].index_select(0, near.query))
    inside = (local.abs() <= half.index_select(0, near.query)).all(dim=1)
    return _accepted(grid, Pairs(near.query, near.point, local), inside)


def suppress(boxes: Tensor, scores: Tensor, max_iou: float) -> Tensor:
    """Greedy non-maximum suppression by bird's-eye IoU. Returns the rows kept, best first."""
    order = scores.sort(descending=True, stable=True)[1]
    boxes = boxes[order]
    pairs = may_touch(boxes, boxes).triu(1).nonzero()
    pairs = pairs[paired_iou(boxes[pairs[:, 0]], boxes[pairs[:, 1]])[0] > max_iou]
    kept = torch.ones_like(order, dtype=torch.bool)
    # A box stays unless a better one that stays overlaps it. Each sweep settles one more link of every chain.
    settled = False
    while not settled:
        swept = torch.ones_like(kept).index_fill_(0, pairs[:, 1][kept[pairs[:, 0]]], False)
        settled = torch.equal(swept, kept)
        kept = swept
    return order[kept]
