"""The filter that is exported when DeSnowNet has a learnt head."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from .classifier import Picture, Points, SnowClassifier, picture_of, points_at, tone_of
from .network import DeSnowConfig
from .projection import ProjectedScan, project_scan
from .range_image import wrap_columns
from .rule import THESIS_WEIGHTS, DecisionRule, Evidence, Gates
from .scatter import Scatter, ScatterFinder

TERMS = ("log δd", "log δi", "head", "snowfall", "constant")
HEAD_WEIGHTS = (0.0, 0.0, 1.0, 1.0, 0.0)
"""The rule when nothing is fitted: the head's logit, less a little where it is hardly snowing."""
_LEAST_RANGE = 0.5  # m, from which a sensor that sees near flakes has them removed.


def _for_learnt_terms(weights: tuple[float, ...]) -> tuple[float, ...]:
    return (*weights[:2], 0.0, 0.0, weights[-1]) if weights == THESIS_WEIGHTS else weights


class Look(NamedTuple):
    """A scan before the CNN. Its `picture` is wrapped round, and `support [H, W]` is the sum of the picture's.

    Snow can lie from `min_range`. Where intensity does not tell flakes from the scene, `scan` and `picture` have none.
    """

    scan: ProjectedScan
    picture: Picture
    support: Tensor
    scatter: Scatter
    min_range: Tensor
    has_intensity: Tensor


def _without_intensity(scan: ProjectedScan, picture: Picture, if_so: Tensor) -> tuple[ProjectedScan, Picture]:
    """`if_so`, as they would be from a sensor that has none."""
    layers, pixel, distance, z, shade, brightness, ground, is_inverted = scan
    near, depth, tone, gap, valid, height, support = picture
    absent = -torch.ones_like(brightness[:1])
    return (
        ProjectedScan(layers, pixel, distance, z, shade, torch.where(if_so, absent, brightness), ground, is_inverted),
        Picture(near, depth, torch.where(if_so, tone_of(absent), tone), gap, valid, height, support),
    )


class LearntFilter(nn.Module):
    """A cloud `[N, 4]` in; `snow` and `probability` for each point out, and a flag for each warning."""

    weights: Tensor

    def __init__(self, network: SnowClassifier, config: DeSnowConfig, rule: DecisionRule) -> None:
        super().__init__()
        self.network, self.rows, self.columns, self.margin = network, config.rows, config.columns, 16
        gates, self.outside = rule.gates, float(rule.outside)
        self.max_intensity = float("inf") if gates.max_intensity is None else float(gates.max_intensity)
        self.max_brightness, self.min_height = float(gates.max_brightness), float(gates.min_height)
        self.min_range, self.max_range = float(gates.min_range), float(gates.max_range)
        # A range that was set beyond the usual one is meant, and holds whatever the scan shows.
        self.least_range = min(self.min_range, _LEAST_RANGE) if self.min_range <= Gates.min_range else self.min_range
        self.snow_range = 12.0  # m. Most flakes are nearer, and most lone points of the scene further.
        self.scatter = ScatterFinder(config.columns, self.min_height)
        weights = [_for_learnt_terms(rule.ungated_weights), _for_learnt_terms(rule.weights)]
        self.register_buffer("weights", torch.tensor(weights, dtype=torch.float32))

    def _candidates(self, cloud: Tensor, look: Look, rows: Tensor, gates: Tensor) -> Tensor:
        """Those of `rows` that are within the gates, and on no sheet."""
        points, (x, y, _, intensity) = points_at(look.scan, rows), cloud.index_select(0, rows).unbind(1)
        is_in_range = (points.distance > look.min_range) & (points.distance < self.max_range)
        is_dark = (points.brightness <= self.max_brightness) & (intensity <= self.max_intensity)
        is_within = is_in_range & is_dark & (points.height > self.min_height)
        slots = self.scatter.sheets.slots_of(torch.stack([x, y]))
        is_on_sheet = self.scatter.sheets.is_on_sheet(look.scatter.sheets, slots)
        return rows.index_select(0, ((is_within | ~gates) & ~is_on_sheet).nonzero().flatten())

    def _pixels_with(self, pixel: Tensor, amount: Tensor) -> Tensor:
        """`[H, W]`, 1 where a point's `amount` is positive. Pixels are counted, never points, which may be repeated."""
        totals = amount.new_zeros([self.rows * self.columns]).scatter_add(0, pixel, amount.relu())
        return totals.sign().view(self.rows, self.columns)

    def _evidence(self, cloud: Tensor, look: Look, gates: Tensor) -> Evidence:
        scan, picture = look.scan, look.picture
        cleaned = self.network.cleaner(picture)
        excess = (cleaned.suspicion[0, :, self.margin : -self.margin] - self.network.least_suspicion).flatten()
        rows = (excess.index_select(0, scan.pixel.int()).mul_(scan.distance) > 0).nonzero().flatten()
        rows = self._candidates(cloud, look, rows, gates)
        pixel, distance, brightness, height = points_at(scan, rows)
        wrapped = pixel + (2 * (pixel.float() / self.columns).long() + 1) * self.margin
        logit, nearer, darker = self.network.classify(picture, cleaned, Points(wrapped, distance, brightness, height))

        # Clear scans have stray points too, but few.
        share = self._pixels_with(pixel, logit - 2).sum() / picture.valid.sum().clamp(min=1)
        snowfall = (share / 0.01).clamp(0.02, 1.0).log().expand_as(logit)
        terms = [nearer.clamp(min=0.01).log(), darker.clamp(min=0.01).log(), logit, snowfall, torch.ones_like(logit)]
        return Evidence(rows, torch.stack(terms).t())

    def _look(self, cloud: Tensor, beams: Tensor | None, ground: float | None) -> Look:
        """Points adrift are mostly flakes, so they show how bright and how near this sensor's flakes are."""
        scan = project_scan(cloud, self.rows, self.columns, beams, ground)
        picture = picture_of(wrap_columns(scan.layers, self.margin)[None])
        support = (picture.support[0] + picture.support[1] + picture.support[2])[0, :, self.margin : -self.margin]
        scatter = self.scatter(scan, support)
        distance, brightness = [scan.layers[layer].flatten().index_select(0, scatter.adrift) for layer in [0, 2]]
        pixels = picture.valid.sum()

        # Each count must be beyond what the stray points of a clear scan give.
        near = ((distance > self.least_range) & (distance <= self.min_range)).float().sum()
        min_range = self.min_range + (near > 30 + 0.001 * pixels).float() * (self.least_range - self.min_range)
        is_close = (distance < self.snow_range).float()
        bright = ((brightness - 0.2) / 0.3).clamp(0.0, 1.0)  # The CNN learnt that flakes are among the darkest fifth.
        are_bright = (is_close * bright).sum() > 30 + 0.0002 * pixels + 0.03 * is_close.sum()
        has_intensity = scan.brightness[0] >= 0
        scan, picture = _without_intensity(scan, picture, are_bright)
        return Look(scan, picture, support, scatter, min_range, has_intensity)

    def evidence(self, cloud: Tensor, beams: Tensor | None, ground: float | None, gates: bool) -> Evidence:
        return self._evidence(cloud, self._look(cloud, beams, ground), torch.tensor(gates, device=cloud.device))

    def _flags(self, look: Look, marked: Tensor) -> dict[str, Tensor]:
        """What puts a scan beyond the filter. `marked [H, W]` is 1 where it found snow."""
        scan, picture, support = look.scan, look.picture, look.support
        distance, pixels = scan.layers[0], scan.layers[0].sign().sum()
        is_far = (distance - 50).sign().relu().sum() > 0.95 * pixels
        # Seen from the road instead of the sensor, the scene lies above the horizon and hides much of itself.
        layered = (picture.gap[0, :, self.margin : -self.margin] - 0.1).sign_().relu_() * (1 - marked)
        is_off_centre = scan.is_inverted & (layered.sum() > 0.12 * pixels)
        # Thick snow also leaves points with little support, but it leaves no gaps between the rows.
        has_gaps = (distance[1:] * distance[:-1]).sign().sum() < 0.5 * pixels
        is_sparse = support.sum() < (0.12 + 0.18 * has_gaps.float()) * pixels
        unreadable = is_far | is_off_centre | is_sparse
        is_close = torch.minimum(distance - look.min_range, self.snow_range - distance).sign().relu()
        left = (is_close * (1 - marked)).flatten().index_select(0, look.scatter.adrift).sum()
        flags = {
            "no_intensity": ~look.has_intensity,
            "snow_left": left > 30 + 0.01 * pixels + 0.5 * marked.sum(),
            "whiteout": marked.sum() > 0.4 * pixels,
        }
        flags = {name: flag & ~unreadable for name, flag in flags.items()}
        flags["unreadable"] = unreadable
        return flags

    def forward(
        self, cloud: Tensor, beams: Tensor | None = None, ground: float | None = None, gates: bool = True
    ) -> dict[str, Tensor]:
        """`beams` are the sensor's elevations in radians, and `ground` is the road's z.

        Both are estimated if left out.
        """
        if cloud.dim() != 2 or cloud.shape[1] != 4:
            raise ValueError("a cloud has shape [N, 4]: x, y, z and intensity")
        return self.on_tensors(cloud.detach().float(), torch.tensor(gates, device=cloud.device), beams, ground)

    def on_tensors(
        self, cloud: Tensor, gates: Tensor, beams: Tensor | None = None, ground: float | None = None
    ) -> dict[str, Tensor]:
        """`forward` without a branch on `gates`, for ONNX."""
        look = self._look(cloud, beams, ground)
        scan = look.scan
        rows, terms = self._evidence(cloud, look, gates)
        logit = (terms * torch.where(gates, self.weights[1], self.weights[0])).sum(dim=1)
        outputs = self._flags(look, self._pixels_with(scan.pixel.index_select(0, rows).long(), logit))
        probability = torch.full_like(scan.distance, self.outside) * gates.float()
        probability = probability.scatter_(0, rows, logit.sigmoid() * (~outputs["unreadable"]).float())
        outputs["snow"], outputs["probability"] = probability > 0.5, probability
        return outputs
