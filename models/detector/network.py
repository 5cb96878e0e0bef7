"""The whole detector, from a cloud to boxes with their uncertainty."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...core.geometry.overlap import turn
from .coder import wrap
from .config import DetectorConfig
from .pillars import PillarMaker, is_usable
from .points import Points, number_of_clouds, spread_evenly, voxel_means
from .proposals import ProposalStage
from .refinement import BayesianHead, Encoding, ProposalEncoder, Scene
from .search import build_grid, suppress
from .uncertainty import entropy, mean_and_covariance, mutual_information, turn_covariance


class Segmented(NamedTuple):
    """Stage 1's `points` with their `features` and class `logits`, and the `scene` for stage 2."""

    points: Points
    features: Tensor
    logits: Tensor
    scene: Scene


def is_own_car(boxes: Tensor) -> Tensor:
    """A whole scan has returns from the car that carries the sensor, and no other can come within 1.1 m of it."""
    outside = (turn(boxes[:, :2], -boxes[:, 6]).abs() - boxes[:, 3:5] / 2).clamp(min=0)
    return (outside.square().sum(dim=1) < 1.1**2) & (boxes[:, 3] > 3)


def _with_yaw(boxes: Tensor, yaw: Tensor) -> Tensor:
    return torch.cat([boxes[:, :6], yaw[:, None]], dim=1)


class BayesianPointRCNN(nn.Module):
    def __init__(self, config: DetectorConfig, with_spconv: bool = False) -> None:
        """`with_spconv`, a sparse backbone runs on spconv on a GPU, if that can serve. It then cannot be exported."""
        super().__init__()
        self.class_names = list(config.classes)
        self.max_range, self.z_range, self.voxel = config.max_range, config.z_range, config.voxel
        self.coarse_voxel, self.max_points = config.stage1.voxel, config.stage1.max_points or 0
        self.passes, self.min_score, self.nms_iou = config.stage2.passes, config.stage2.min_score, config.stage2.nms_iou
        self.quality_power, self.any_class = config.stage2.quality_power, config.stage2.any_class
        self.has_pillars = config.stage1.backbone == "pillars"
        self.pillars = PillarMaker(config.stage1.voxel, config.voxel, config.max_range, config.z_range)
        self.stage1 = ProposalStage(
            config.stage1, [config.sizes.get(name) for name in config.classes], config.max_range, with_spconv
        )
        width = self.stage1.backbone.width
        self.encoder = ProposalEncoder(config.stage2, width)
        self.head = BayesianHead(config.stage2, self.encoder.width, width, len(config.classes))

    def segment(self, rows: Tensor, cloud: Tensor) -> Segmented:
        """Run stage 1 on the points `[N, 4]` of one or more clouds."""
        return self._segment_pillars(rows, cloud) if self.has_pillars else self._segment_voxels(rows, cloud)

    def _segment_pillars(self, rows: Tensor, cloud: Tensor) -> Segmented:
        pillars = self.pillars(rows, cloud)
        features, logits = self.stage1(pillars.points, pillars.features)
        scene = Scene(
            build_grid(pillars.fine, 0.75, self.max_range),
            pillars.intensity,
            pillars.pillar,
            functional.pad(features, (0, 0, 0, 1)),  # The last row stands for bare ground.
            functional.pad(logits.amax(dim=1).sigmoid(), (0, 1)),
        )
        return Segmented(pillars.points, features, logits, scene)

    def _segment_voxels(self, rows: Tensor, cloud: Tensor) -> Segmented:
        kept = is_usable(rows.t(), self.max_range, self.z_range).nonzero().flatten()
        rows, cloud = rows.index_select(0, kept), cloud.index_select(0, kept)
        rows = torch.cat([rows[:, :3], rows[:, 3:].clamp(0, 1)], dim=1)
        fine, cloud, _, _ = voxel_means(rows, cloud, self.voxel)
        if self.max_points > 0:
            kept = spread_evenly(cloud, number_of_clouds(cloud), self.max_points)
            fine, cloud = fine[kept], cloud[kept]
        coarse, coarse_cloud, counts, voxel = voxel_means(fine, cloud, self.coarse_voxel)
        points = Points(coarse[:, :3].contiguous(), coarse_cloud)
        distance = torch.hypot(coarse[:, 0], coarse[:, 1]).log1p()
        inputs = torch.stack([coarse[:, 2] + 1, 4 * coarse[:, 3] - 1, distance - 3, counts.float().log() - 0.5], dim=1)
        features, logits = self.stage1(points, inputs)
        grid = build_grid(Points(fine[:, :3].contiguous(), cloud), 0.75, self.max_range)
        scene = Scene(grid, fine[:, 3], voxel, features, logits.amax(dim=1).sigmoid())
        return Segmented(points, features, logits, scene)

    def _survivors(self, boxes: Tensor, scores: Tensor) -> Tensor:
        rows = (scores > self.min_score).nonzero().flatten()
        return rows[suppress(boxes[rows], scores[rows], self.nms_iou)]

    def _scores(self, probabilities: Tensor, quality: Tensor, encoding: Encoding) -> Tensor:
        probability = probabilities[:, 1:].sum(dim=1) if self.any_class else probabilities[:, 1:].amax(dim=1)
        return probability * quality**self.quality_power * (encoding.counts > 0)

    def refine(self, encoding: Encoding, proposals: Tensor) -> tuple[Tensor, Tensor]:
        """One pass of stage 2, without dropout samples: the boxes, facing forwards, and their scores."""
        refined = self.head(encoding, proposals)
        boxes = _with_yaw(refined.boxes, refined.boxes[:, 6] + math.pi * (refined.backwards > 0).float())
        return boxes, self._scores(refined.logits.softmax(dim=1), refined.quality.sigmoid(), encoding)

    def forward(self, cloud: Tensor) -> dict[str, Tensor]:
        """Detect in one cloud `[N, 4]`. Scores and covariances are not calibrated."""
        found = self.segment(cloud, torch.zeros(cloud.shape[0], dtype=torch.long, device=cloud.device))
        boxes = self.stage1.propose(found.points.xyz, found.features, found.logits)
        only = torch.zeros(boxes.shape[0], dtype=torch.long, device=cloud.device)
        encoding = self.encoder(found.scene, boxes, only, self.passes == 1)
        for step in range(max(self.passes - 1, 1)):
            refined, scores = self.refine(encoding, boxes)
            kept = self._survivors(refined, scores)
            if step + 1 < self.passes:
                boxes = refined[kept]
                encoding = self.encoder(found.scene, boxes, torch.zeros_like(kept), step + 2 == self.passes)
            else:
                boxes, encoding = (
                    boxes[kept],
                    Encoding(encoding.summary[kept], encoding.stage1[kept], encoding.counts[kept]),
                )
        result = self._sample(encoding, boxes)
        kept = self._survivors(result["boxes"], result["scores"] * ~is_own_car(result["boxes"]))
        return {name: value[kept] for name, value in result.items()}

    def _sample(self, encoding: Encoding, proposals: Tensor) -> dict[str, Tensor]:
        """All T dropout samples in one batch, from one encoding."""
        refined = self.head(encoding, proposals, True)
        shape = [self.head.samples, -1]
        boxes, epistemic = mean_and_covariance(refined.boxes.unflatten(0, shape))
        backwards = refined.backwards.unflatten(0, shape).mean(dim=0) > 0
        boxes = _with_yaw(boxes, wrap(boxes[:, 6] + math.pi * backwards.float(), 2 * math.pi))
        variance = refined.log_variance.exp().unflatten(0, shape).mean(dim=0)
        aleatoric = turn_covariance(variance[:, None] * torch.eye(7, device=boxes.device), boxes[:, 6])
        samples = refined.logits.softmax(dim=1).unflatten(0, shape)
        probabilities = samples.mean(dim=0)
        return {
            "boxes": boxes,
            "scores": self._scores(probabilities, refined.quality.sigmoid().unflatten(0, shape).mean(dim=0), encoding),
            "labels": probabilities[:, 1:].argmax(dim=1),
            "covariance": aleatoric + epistemic,
            "aleatoric": aleatoric,
            "epistemic": epistemic,
            "entropy": entropy(probabilities),
            "mutual_information": mutual_information(samples),
        }
