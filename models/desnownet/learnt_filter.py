"""The filter that is exported when DeSnowNet has a learnt head."""

import torch
from torch import Tensor, nn

from .classifier import Picture, Points, SnowClassifier, picture_of, points_at
from .network import DeSnowConfig
from .range_image import wrap_columns
from .rule import THESIS_WEIGHTS, DecisionRule, Evidence
from .survey import Survey, survey

TERMS = ("log δd", "log δi", "head", "snowfall", "constant")
HEAD_WEIGHTS = (0.0, 0.0, 1.0, 1.0, 0.0)
"""The rule when nothing is fitted: the head's logit, less a little where it is hardly snowing."""


def _on_these_terms(weights: tuple[float, ...]) -> tuple[float, ...]:
    return (*weights[:2], 0.0, 0.0, weights[-1]) if weights == THESIS_WEIGHTS else weights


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
        weights = [_on_these_terms(rule.ungated_weights), _on_these_terms(rule.weights)]
        self.register_buffer("weights", torch.tensor(weights, dtype=torch.float32))

    def _within_gates(self, cloud: Tensor, scan: Survey, rows: Tensor, gates: Tensor) -> Tensor:
        points = points_at(scan, rows)
        is_in_range = (points.distance > self.min_range) & (points.distance < self.max_range)
        is_dark = (points.brightness <= self.max_brightness) & (cloud[:, 3].index_select(0, rows) <= self.max_intensity)
        is_within = is_in_range & is_dark & (points.height > self.min_height)
        return rows.index_select(0, (is_within | ~gates).nonzero()[:, 0])

    def _pixels_with(self, pixel: Tensor, amount: Tensor) -> Tensor:
        """`[H, W]`, 1 where a point's `amount` is positive. Pixels are counted, never points, which may be repeated."""
        totals = amount.new_zeros([self.rows * self.columns]).scatter_add(0, pixel, amount.relu())
        return totals.sign().view(self.rows, self.columns)

    def _evidence(self, cloud: Tensor, scan: Survey, picture: Picture, gates: Tensor) -> Evidence:
        cleaned = self.network.cleaner(picture)
        excess = (cleaned.suspicion[0, :, self.margin : -self.margin] - self.network.least_suspicion).flatten()
        rows = (excess.index_select(0, scan.pixel.int()).mul_(scan.distance) > 0).nonzero()[:, 0]
        rows = self._within_gates(cloud, scan, rows, gates)
        pixel, distance, brightness, height = points_at(scan, rows)
        wrapped = pixel + (2 * (pixel.float() / self.columns).long() + 1) * self.margin
        logit, nearer, darker = self.network.judge(picture, cleaned, Points(wrapped, distance, brightness, height))

        # Clear scans have stray points too, but few.
        share = self._pixels_with(pixel, logit - 2).sum() / picture.valid.sum().clamp(min=1)
        snowfall = (share / 0.01).clamp(0.02, 1.0).log().expand_as(logit)
        terms = [nearer.clamp(min=0.01).log(), darker.clamp(min=0.01).log(), logit, snowfall, torch.ones_like(logit)]
        return Evidence(rows, torch.stack(terms).t())

    def _look(self, cloud: Tensor, beams: Tensor | None, ground: float | None) -> tuple[Survey, Picture]:
        scan = survey(cloud, self.rows, self.columns, beams, ground)
        return scan, picture_of(wrap_columns(scan.layers, self.margin)[None])

    def evidence(self, cloud: Tensor, beams: Tensor | None, ground: float | None, gates: bool) -> Evidence:
        scan, picture = self._look(cloud, beams, ground)
        return self._evidence(cloud, scan, picture, torch.tensor(gates, device=cloud.device))

    def _flags(self, scan: Survey, picture: Picture, marked: Tensor) -> dict[str, Tensor]:
        """What puts a scan beyond the filter. `marked [H, W]` is 1 where it found snow."""
        distance, height, pixels = scan.layers[0], scan.layers[3], scan.layers[0].sign().sum()
        support = (picture.support[0] + picture.support[1] + picture.support[2])[0, :, self.margin : -self.margin]
        is_far = (distance - 50).sign().relu().sum() > 0.95 * pixels
        # Seen from the road instead of the sensor, the scene lies above the horizon and hides much of itself.
        layered = (picture.gap[0, :, self.margin : -self.margin] - 0.1).sign_().relu_() * (1 - marked)
        is_off_centre = scan.is_inverted & (layered.sum() > 0.12 * pixels)
        unreadable = is_far | is_off_centre | (support.sum() < 0.3 * pixels)
        room = torch.minimum(torch.minimum(distance - self.min_range, 12 - distance), height - self.min_height)
        floating = torch.minimum(room, 0.05 - support).sign().relu()
        flags = {
            "no_intensity": scan.brightness[0] < 0,
            "snow_left": (floating * (1 - marked)).sum() > 0.01 * pixels + 0.5 * marked.sum(),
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
        scan, picture = self._look(cloud, beams, ground)
        rows, terms = self._evidence(cloud, scan, picture, gates)
        logit = (terms * torch.where(gates, self.weights[1], self.weights[0])).sum(dim=1)
        outputs = self._flags(scan, picture, self._pixels_with(scan.pixel.index_select(0, rows).long(), logit))
        probability = torch.full_like(scan.distance, self.outside) * gates.float()
        probability = probability.scatter_(0, rows, logit.sigmoid() * (~outputs["unreadable"]).float())
        outputs["snow"], outputs["probability"] = probability > 0.5, probability
        return outputs
