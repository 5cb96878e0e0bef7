"""PointNet++ (Qi et al. 2017) on lists of neighbour pairs."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from .config import Level, Scale
from .layers import activation, mlp, pooled_mlp
from .points import Points, count_of, farthest_points, segment_max, spread_evenly, take
from .search import Pairs, squared_length, take_pairs, within_radius


def _as_seen(offset: Tensor, bearing: Tensor) -> Tensor:
    """Offsets `[E, 3]` along and across a line of sight, whose unit vector is `bearing [E, 2]`."""
    x, y, z = offset.unbind(1)
    cos, sin = bearing.unbind(1)
    return torch.stack([(cos * x).addcmul_(sin, y), (cos * y).sub_(sin * x), z], dim=1)


def _bearings(points: Points) -> Tensor:
    return functional.normalize(points.xyz[:, :2], dim=1)


class Neighbourhood(nn.Module):
    """An MLP on each centre's neighbours, max-pooled. Its first layer's work on features is done once a point."""

    def __init__(self, inputs: int, scale: Scale, radial: bool) -> None:
        super().__init__()
        self.radius, self.neighbours, self.radial = scale.radius, scale.neighbours, radial
        self.of_features = nn.Linear(inputs, scale.widths[0], bias=False)
        self.of_offset = nn.Parameter(torch.randn(3, scale.widths[0]) * 0.6)
        self.hidden = pooled_mlp(scale.widths)
        self.activation = nn.Sequential(*activation(scale.widths[-1]))

    def forward(self, features: Tensor, centres: Points, pairs: Pairs, searched: float) -> Tensor:
        if self.radius < searched:
            pairs = take_pairs(pairs, (squared_length(pairs.offset) <= self.radius**2).nonzero()[:, 0])
        count = centres.xyz.shape[0]
        pairs = take_pairs(pairs, spread_evenly(pairs.query, count, self.neighbours))
        offset = pairs.offset
        if self.radial:
            offset = _as_seen(offset, _bearings(centres).index_select(0, pairs.query))
        edges = self.of_features(features).index_select(0, pairs.point)
        edges = edges.addmm_(offset.to(edges.dtype), (self.of_offset / self.radius).to(edges.dtype))
        return self.activation(segment_max(self.hidden(edges), pairs.query, count))


class SetAbstraction(nn.Module):
    def __init__(self, inputs: int, level: Level, radial: bool) -> None:
        super().__init__()
        self.ratio, self.spacing = level.ratio, level.spacing
        self.radius = max(scale.radius for scale in level.scales)
        self.block = 32 if level.spacing else 128
        self.scales = nn.ModuleList(Neighbourhood(inputs, scale, radial) for scale in level.scales)
        pooled = sum(scale.widths[-1] for scale in level.scales)
        self.keeps_own = bool(level.after)
        self.after = mlp(pooled + inputs, level.after)
        self.width = level.after[-1] if level.after else pooled

    def forward(self, points: Points, features: Tensor) -> tuple[Points, Tensor, Pairs]:
        rows = farthest_points(points, self.ratio, self.spacing, self.block)
        centres = take(points, rows)
        pairs = within_radius(points, centres, self.radius)
        pooled = [scale(features, centres, pairs, self.radius) for scale in self.scales]
        if self.keeps_own:
            pooled.append(features.index_select(0, rows))
        return centres, self.after(torch.cat(pooled, dim=1)), pairs


class FeaturePropagation(nn.Module):
    """Gives each point the features of the centres whose ball it is in, weighted by inverse squared distance."""

    def __init__(self, coarse: int, fine: int, widths: Sequence[int], radius: float) -> None:
        super().__init__()
        self.radius = radius
        self.of_coarse = nn.Linear(coarse, widths[0], bias=False)
        self.of_fine = nn.Linear(fine + 3, widths[0], bias=False)
        self.rest = nn.Sequential(*activation(widths[0]), *mlp(widths[0], widths[1:]))

    def forward(self, points: Points, fine: Tensor, coarse: Tensor, pairs: Pairs) -> Tensor:
        pairs = take_pairs(pairs, pairs.point.sort(stable=True)[1])
        sizes = count_of(pairs.point, fine.shape[0])
        starts = sizes.cumsum(0) - sizes
        weight = 1 / (squared_length(pairs.offset) + 0.02 * self.radius**2)
        weight = weight / weight.new_zeros([fine.shape[0]]).index_add_(0, pairs.point, weight)[pairs.point]
        edges = torch.arange(weight.shape[0], device=weight.device)
        offset = functional.embedding_bag(edges, pairs.offset, starts, mode="sum", per_sample_weights=weight)
        spread = functional.embedding_bag(
            pairs.query, self.of_coarse(coarse).float(), starts, mode="sum", per_sample_weights=weight
        )
        own = torch.cat([fine, _as_seen(offset, _bearings(points)) * (3 / self.radius)], dim=1)
        return self.rest(self.of_fine(own).add_(spread))


class PointNetBackbone(nn.Module):
    """Features for every point. Offsets are taken along and across the line of sight, so all bearings look alike."""

    def __init__(self, inputs: int, stem: Sequence[int], levels: Sequence[Level]) -> None:
        super().__init__()
        self.radial = True
        self.stem = mlp(inputs, stem)
        widths, down = [stem[-1] if stem else inputs], []
        for level in levels:
            down.append(SetAbstraction(widths[-1], level, radial=True))
            widths.append(down[-1].width)
        self.width, up = widths.pop(), []
        for level, abstraction in zip(levels[::-1], down[::-1], strict=True):
            up.append(FeaturePropagation(self.width, widths.pop(), level.up, abstraction.radius))
            self.width = level.up[-1]
        self.down, self.up = nn.ModuleList(down), nn.ModuleList(up)

    def forward(self, points: Points, features: Tensor) -> Tensor:
        features = self.stem(features)
        skips: list[tuple[Points, Tensor, Pairs]] = []
        for abstraction in self.down:
            centres, pooled, pairs = abstraction(points, features)
            skips.append((points, features, pairs))
            points, features = centres, pooled
        for propagation in self.up:
            points, fine, pairs = skips.pop()
            features = propagation(points, fine, features, pairs)
        return features
