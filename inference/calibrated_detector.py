"""The detector as it is exported: levelling, the network and its calibration in one module."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..calibration.detector import SCORE_MARGIN, DetectorCalibration
from ..calibration.features import view_features
from ..core.errors import require
from ..core.geometry.boxes import SENSOR_HEIGHT
from ..core.io.records import from_record
from ..core.plugins import at_path, class_path, is_plugin
from ..models.detector.config import DetectorConfig
from ..models.detector.network import BayesianPointRCNN
from ..models.detector.uncertainty import turn_covariance
from ..models.ground import find_ground, rotation_to_level
from . import archive
from .input_ranges import scale_check
from .weights import UNNAMED_BACKBONE, Weights


def _in_scan_frame(found: dict[str, Tensor], rotation: Tensor, lift: Tensor) -> dict[str, Tensor]:
    """Detections in a scan that was turned by `rotation` and then raised by `lift`, as they lie in the original."""
    boxes = found["boxes"]
    centre = torch.cat([boxes[:, :2], boxes[:, 2:3] - lift], dim=1) @ rotation
    # The heading in the scan's x-y plane that, seen from straight above the ground, is the box's own.
    cos, sin, handedness = boxes[:, 6:].cos(), boxes[:, 6:].sin(), rotation[2, 2].sign()
    x, y = rotation[1, 1] * cos - rotation[0, 1] * sin, rotation[0, 0] * sin - rotation[1, 0] * cos
    found["boxes"] = torch.cat([centre, boxes[:, 3:6], torch.atan2(handedness * y, handedness * x)], dim=1)
    others = torch.cat([rotation.new_zeros([3]), rotation.new_ones([3]), handedness[None]])
    turn = functional.pad(rotation, (0, 4, 0, 4)) + torch.eye(7, device=boxes.device) * others
    turn = turn.expand_as(found["aleatoric"])  # Before 1.32, ONNX Runtime cannot broadcast over no boxes.
    for name in ["aleatoric", "epistemic"]:
        turned = turn.transpose(1, 2) @ found[name] @ turn
        found[name] = (turned + turned.transpose(1, 2)) / 2
    found["covariance"] = found["aleatoric"] + found["epistemic"]
    return found


def _level_ground(sensor_height: Tensor) -> Tensor:
    return torch.cat([torch.tensor([0.0, 0.0, 1.0], device=sensor_height.device), sensor_height[None]])


class CalibratedDetector(nn.Module):
    """What is exported: a cloud `[N, 4]` in, calibrated detections out."""

    tail_quantiles: dict[float, float]
    score_weights: Tensor
    sigma_weights: Tensor

    def __init__(self, network: BayesianPointRCNN, calibration: DetectorCalibration, levels: bool = False) -> None:
        super().__init__()
        self.network, self.levels, self.usual_height = network, levels, SENSOR_HEIGHT
        self.class_names = network.class_names
        self.tail_quantiles = dict(calibration.tail_quantiles)
        self.score_margin = SCORE_MARGIN
        self.logit_centre, self.logit_spread = calibration.logit_centre, calibration.logit_spread
        scores, sigmas = calibration.view_weights(self.class_names)
        self.register_buffer("score_weights", torch.tensor(scores).float())
        self.register_buffer("sigma_weights", torch.tensor(sigmas).float())

    def _detect(self, cloud: Tensor) -> dict[str, Tensor]:
        found = self.network(cloud)
        boxes, labels, yaw = found["boxes"], found["labels"], found["boxes"][:, 6]
        features = view_features(boxes, found["scores"].logit(self.score_margin), self.logit_centre, self.logit_spread)
        scale = (features[:, :, None] * self.sigma_weights.index_select(0, labels)).sum(dim=1).exp()
        for name in ["aleatoric", "epistemic"]:
            found[name] = turn_covariance(turn_covariance(found[name], -yaw) * scale[:, :, None] * scale[:, None], yaw)
        found["covariance"] = found["aleatoric"] + found["epistemic"]
        found["scores"] = (features * self.score_weights.index_select(0, labels)).sum(dim=1).sigmoid()
        return found

    def _ground_under(self, cloud: Tensor) -> tuple[Tensor, Tensor]:
        plane, is_found = find_ground(cloud)
        return torch.where(is_found, plane, _level_ground(cloud.new_full([], self.usual_height))), is_found

    def _detect_levelled(self, cloud: Tensor, ground: Tensor, is_found: Tensor) -> dict[str, Tensor]:
        rotation, lift = rotation_to_level(ground), ground[3] - self.usual_height
        turn = torch.cat([functional.pad(rotation, (0, 1)), torch.eye(4, device=cloud.device)[3:]])
        # The product lays the points out a coordinate at a time, which is how the network reads them.
        level = torch.addmm(functional.pad(lift[None], (2, 1))[:, None], turn, cloud.t())
        found = _in_scan_frame(self._detect(level.t()), rotation, lift)
        found["ground"], found["ground_found"] = ground, is_found
        return found

    def forward(self, cloud: Tensor, sensor_height: float | None = None) -> dict[str, Tensor]:
        """A `sensor_height` says that the cloud is level, and spares the search for its ground."""
        if cloud.dim() != 2 or cloud.shape[1] != 4:
            raise ValueError("a cloud has shape [N, 4]: x, y, z and intensity")
        cloud = cloud.detach().float()
        scale_check(cloud[:, 3], "intensity")
        if sensor_height is not None:
            ground = _level_ground(cloud.new_full([], sensor_height))
            return self._detect_levelled(cloud, ground, ground[2] > 0)
        if not self.levels:
            return self._detect(cloud)
        ground, is_found = self._ground_under(cloud)
        return self._detect_levelled(cloud, ground, is_found)

    def on_tensors(self, cloud: Tensor, sensor_height: Tensor | None = None) -> dict[str, Tensor]:
        """`forward` without a branch, for ONNX. A height of NaN is not stated, and any other empties the search."""
        intensity = cloud.t().flatten()[3 * cloud.shape[0] :]  # ONNX Runtime slices a column several times as slowly.
        cloud = cloud * scale_check(intensity, "intensity")
        if sensor_height is None:
            return self._detect(cloud)
        is_stated = ~sensor_height.isnan()
        ground, is_found = self._ground_under(cloud[: cloud.shape[0] * (~is_stated).long()])
        ground = torch.where(is_stated, _level_ground(sensor_height), ground)
        return self._detect_levelled(cloud, ground, is_found | is_stated)


def build_detector(weights: Weights) -> CalibratedDetector:
    """The eager model, ready for inference. Weights from before there was levelling go on without it."""
    config = from_record(DetectorConfig, {"levelling": False} | weights.config, "the model's config")
    if is_plugin(backbone := config.stage1.backbone):
        require(weights.backbone_path, f"this detector {UNNAMED_BACKBONE.format(class_path(backbone), '--backbone')}")
        config = replace(config, stage1=replace(config.stage1, backbone=at_path(backbone, str(weights.backbone_path))))
    else:
        require(not weights.backbone_path, f"--backbone names a class, and this detector's backbone is {backbone}.")
    network = BayesianPointRCNN(config)
    weights.load_into(network)
    archive.fold_batch_norms(network.eval())
    calibration = DetectorCalibration.of_record(weights.calibration, "the model's calibration")
    return CalibratedDetector(network, calibration, config.levelling).eval()
