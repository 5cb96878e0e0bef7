"""Sampling and pooling on packed point sets, in plain torch.

Several clouds travel as one list of rows with a `cloud` number each, so nothing is ever padded.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional


class Points(NamedTuple):
    """`xyz [N, 3]`, and the `cloud [N]` that each point belongs to, in ascending order."""

    xyz: Tensor
    cloud: Tensor


def take(points: Points, rows: Tensor) -> Points:
    return Points(points.xyz.index_select(0, rows), points.cloud.index_select(0, rows))


def cells_of(coordinates: Tensor, size: float) -> Tensor:
    """Grid cells, counted so that 0 to 16,383 lie about the origin."""
    return (coordinates / size).floor().add(8192).clamp(1, 16382).long()


def cell_keys(cloud: Tensor, cells: Tensor) -> Tensor:
    """One integer for each cloud and cell `[N, D]`. Cells that follow along the last axis have consecutive keys."""
    keys = cloud
    for axis in range(cells.shape[1]):
        keys = keys * 16384 + cells[:, axis]
    return keys


def _size(number: Tensor) -> int:
    """An `int`, except while tracing for ONNX, which would take that for a constant."""
    if not torch.jit.is_scripting() and torch.jit.is_tracing():
        return number  # type: ignore[return-value]
    return int(number)


def number_of_clouds(cloud: Tensor) -> int:
    return _size(cloud[-1:].sum() + 1)


def count_of(group: Tensor, groups: int) -> Tensor:
    """How many of `group [E]` have each number. It is `bincount`, in operators that every runtime has."""
    return group.new_zeros([groups]).scatter_add(0, group, torch.ones_like(group))


def owners(lengths: Tensor) -> Tensor:
    """Each row's number, as many times as its length. Likewise, it is `repeat_interleave`."""
    total = _size(lengths.sum())
    return count_of(lengths.cumsum(0), total + 1).cumsum(0).narrow(0, 0, total)


def members(starts: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """Every member of several integer ranges, and the range that it is from."""
    source = owners(lengths)
    shift = (starts - lengths.cumsum(0) + lengths).index_select(0, source)
    return shift.add_(torch.arange(source.shape[0], device=starts.device)), source


def range_sums(values: Tensor, starts: Tensor, ends: Tensor) -> Tensor:
    """The sums `[C, R]` of `values [C, N]` over ranges of columns, to a millionth for each term.

    Running totals in integers lose no digits, and take half the time of a scatter.
    """
    scale = 2.0**20
    totals = functional.pad((values * scale).long().cumsum(1), (1, 0), value=0.0)
    return (totals.index_select(1, ends) - totals.index_select(1, starts)).float() / scale


def starts_a_run(keys: Tensor) -> Tensor:
    """Whether each of the `keys`, which are not negative, differs from the one before."""
    return keys != functional.pad(keys, (1, 0), value=-1.0)[:-1]


def runs_of(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Where each run of equal `keys` starts, and its length."""
    starts = starts_a_run(keys).nonzero().flatten()
    return starts, torch.cat([starts[1:], starts.new_zeros([1]) + keys.shape[0]]) - starts


def distinct(keys: Tensor) -> tuple[Tensor, Tensor]:
    """The first row with each distinct key, by ascending key, and every row's place in that list."""
    ordered, order = keys.sort(stable=True)
    is_first = starts_a_run(ordered)
    return order[is_first], torch.empty_like(order).scatter_(0, order, is_first.long().cumsum(0) - 1)


def ranked(slots: Tensor, size: int) -> tuple[Tensor, int]:
    """Each of the `slots`' place among the distinct ones, and their number. They run from 0 to below `size`.

    A table does it in one pass, where ONNX Runtime's sort would take ten times as long.
    """
    marks = torch.zeros([size + 1], dtype=torch.int32, device=slots.device)
    table = marks.scatter_(0, slots, torch.ones_like(slots, dtype=torch.int32)).cumsum(0, dtype=torch.int32)
    return table.index_select(0, slots).long() - 1, _size(table[-1].long())


def voxel_means(values: Tensor, cloud: Tensor, size: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Merge rows `[N, D]` by the voxel of their first three columns: means, clouds, counts and each row's voxel."""
    first, voxel = distinct(cell_keys(cloud, cells_of(values[:, :3], size)))
    counts = count_of(voxel, first.shape[0])
    sums = values.new_zeros([values.shape[1], first.shape[0]]).index_add_(1, voxel, values.t())
    return (sums / counts).t().contiguous(), cloud.index_select(0, first), counts, voxel


def spread_evenly(group: Tensor, groups: int, limit: int, multiple: int = 1) -> Tensor:
    """At most `limit` evenly spaced rows of each run of the ascending `group [E]`.

    Some rows come twice where that makes a run's number a `multiple`.
    """
    sizes = count_of(group, groups)
    kept = ((sizes + multiple - 1).div(multiple, rounding_mode="trunc") * multiple).clamp(max=limit)
    owner = owners(kept)
    rank = torch.arange(owner.shape[0], device=group.device) - (kept.cumsum(0) - kept).index_select(0, owner)
    stride = (sizes / kept.clamp(min=1)).index_select(0, owner)
    return (sizes.cumsum(0) - sizes).index_select(0, owner) + ((rank + 0.5) * stride).long()


def rows_from_one(values: Tensor, rows: Tensor) -> Tensor:
    """Row 0 is all zeros."""
    return functional.pad(values, (0, 0, 1, 0)).index_select(0, rows)


def bundle_max(values: Tensor, bundle: int) -> Tensor:
    """The largest of each `bundle` rows of `[E, C]`, which is several times as fast to find as a `segment_max`."""
    if bundle == 1:
        return values
    if values.requires_grad and values.shape[0] > 0:
        # Pooling remembers the winners, which makes its backward pass the cheaper one.
        image = values.view(1, -1, 1, values.shape[1]).permute(0, 3, 1, 2)
        return functional.max_pool2d(image, (bundle, 1)).permute(0, 2, 3, 1).flatten(0, 2)
    return values.view(-1, bundle, values.shape[1]).amax(dim=1)


def _filled_runs(values: Tensor, group: Tensor, groups: int) -> Tensor:
    """`[groups, most, C]`: each group's rows, and then its last again. An empty group has zeros."""
    sizes = count_of(group, groups)[:, None]
    ranks = torch.arange(1, _size(functional.pad(sizes.flatten(), (0, 1), value=1.0).max()) + 1, device=group.device)
    rows = (sizes.cumsum(0) - sizes + torch.minimum(ranks, sizes)) * sizes.clamp(max=1)
    return rows_from_one(values, rows.flatten()).view(-1, ranks.shape[0], values.shape[1])


def segment_max(values: Tensor, group: Tensor, groups: int) -> Tensor:
    """The largest of `values [E, C]` in each run of the ascending `group [E]`. An empty group gives zeros."""
    if not torch.jit.is_scripting() and torch.jit.is_tracing():  # ONNX Runtime's scatter takes thrice as long.
        return _filled_runs(values, group, groups).amax(dim=1)
    index = group[:, None].expand_as(values)
    peaks = values.new_zeros([groups, values.shape[1]])
    peaks.scatter_reduce_(0, index, values.detach(), "amax", include_self=False)
    if not values.requires_grad or values.shape[0] == 0:
        return peaks
    # Gathering the winners has a much cheaper backward pass than scatter_reduce.
    rows = torch.arange(1, values.shape[0] + 1, device=values.device, dtype=torch.float32)
    marks = peaks.index_select(0, group).eq_(values.detach()).float().mul_(rows[:, None])
    winners = torch.zeros_like(peaks, dtype=torch.float32).scatter_reduce_(0, index, marks, "amax")
    return values.gather(0, (winners - 1).clamp_(min=0).long()) * (winners[:, :1] > 0)


def _z_order(points: Points) -> Tensor:
    """Rows along a space-filling curve over x and y, cloud by cloud."""
    bits = cells_of(points.xyz[:, :2], 0.125)
    for shift, mask in [(8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)]:
        bits = (bits | (bits << shift)) & mask
    return ((points.cloud << 28) | (bits[:, 0] << 1) | bits[:, 1]).sort(stable=True)[1]


def farthest_points(points: Points, ratio: float, spacing: float = 0.0, block: int = 64) -> Tensor:
    """Rows of a farthest-point sample: at most `ratio` of the points, and none needed for gaps under `spacing`.

    The sampling runs side by side in spatial blocks of `block` points. Each block offers up to twice its share,
    and the offers that fill the widest gaps are taken, so sparse regions keep more, as in the exact algorithm.
    """
    order = _z_order(points)
    rows = torch.cat([order, order[-1:].expand((-order.shape[0]) % block)]).view(-1, block)
    x, y, z = points.xyz[rows].unbind(2)
    cloud = points.cloud[rows]
    # Clouds that share a block must not cover for each other.
    xyz = torch.stack([x, y, z + 1000.0 * (cloud - cloud[:, :1]).float()])

    distance = torch.full_like(xyz[0], 1e12)
    gaps: list[Tensor] = []
    picks: list[Tensor] = []
    for _ in range(min(block, math.ceil(2 * ratio * block))):
        gap, pick = distance.max(dim=1, keepdim=True)
        gaps.append(gap)
        picks.append(pick)
        offset = xyz - xyz.gather(2, pick.expand(3, -1, 1))
        distance = torch.minimum(distance, offset.mul_(offset).sum(dim=0))
    offered, widths = rows.gather(1, torch.cat(picks, dim=1)).flatten(), torch.cat(gaps, dim=1).flatten()
    millionths = int(ratio * 1e6 + 0.5)  # In integers: float32 is too coarse, and Apple's GPUs have no float64.
    share = (torch.ones_like(order).sum() * millionths + 999999).div(1000000, rounding_mode="trunc")
    wanted = _size(torch.minimum(share, (widths > spacing * spacing).sum()))
    return offered[widths.topk(wanted, sorted=False)[1]].sort()[0]
