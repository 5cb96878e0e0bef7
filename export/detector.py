"""Calibrate, export and load the detector."""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor, nn

from ..core.boxes import Array
from ..core.records import from_record, to_record
from ..datasets.collections.frames import Frames
from ..models.detector.config import DetectorConfig
from ..models.detector.network import BayesianPointRCNN
from ..models.detector.uncertainty import turn_covariance
from . import archive
from .calibration import SCORE_MARGIN, DetectorCalibration, fit_detector_calibration
from .loaded_detector import Detector
from .outcomes import Outcomes, judge
from .weights import Weights, read_weights


class CalibratedDetector(nn.Module):
    """What is exported: a cloud `[N, 4]` in, calibrated detections out."""

    tail_quantiles: dict[float, float]
    covariance_scale: Tensor

    def __init__(self, network: BayesianPointRCNN, calibration: DetectorCalibration) -> None:
        super().__init__()
        self.network = network
        self.class_names = network.class_names
        self.tail_quantiles = dict(calibration.tail_quantiles)
        self.score_slope, self.score_bias = calibration.score_slope, calibration.score_bias
        self.score_margin = SCORE_MARGIN
        scale = torch.tensor(calibration.sigma_scale)
        self.register_buffer("covariance_scale", torch.outer(scale, scale))

    def forward(self, cloud: Tensor) -> dict[str, Tensor]:
        if cloud.dim() != 2 or cloud.shape[1] != 4:
            raise ValueError("a cloud has shape [N, 4]: x, y, z and intensity")
        found = self.network(cloud.detach().float())
        yaw = found["boxes"][:, 6]
        for name in ["aleatoric", "epistemic"]:
            found[name] = turn_covariance(turn_covariance(found[name], -yaw) * self.covariance_scale, yaw)
        found["covariance"] = found["aleatoric"] + found["epistemic"]
        found["scores"] = (self.score_slope * found["scores"].logit(self.score_margin) + self.score_bias).sigmoid()
        return found


def build_detector(weights: Weights) -> CalibratedDetector:
    """The eager model, ready for inference."""
    network = BayesianPointRCNN(from_record(DetectorConfig, weights.config, "the model's config"))
    weights.load_into(network)
    archive.fold_batch_norms(network.eval())
    calibration = from_record(DetectorCalibration, weights.calibration or {}, "the model's calibration")
    return CalibratedDetector(network, calibration).eval()


def script_detector(weights: Weights, origin: str = "the detector") -> archive.Exported:
    return archive.script(build_detector(weights), weights.config, weights.calibration or {}, origin)


def calibrate_detector(weights: Weights, frames: Frames, data: str) -> Weights:
    detector = Detector(script_detector(replace(weights, calibration=None)))
    outcomes = []
    for index in range(len(frames)):
        frame = frames[index]
        outcomes.append(judge(detector(frame.cloud), frame, detector.class_names))
    return replace(weights, calibration=to_record(fit_detector_calibration(Outcomes.join(outcomes), data, len(frames))))


def export_detector(weights: Weights, path: Path, cloud: Array) -> None:
    """Write the TorchScript file, checked against the eager model on `cloud`."""
    checks = [(torch.from_numpy(cloud),), (torch.zeros(0, 4),)]
    archive.save(script_detector(weights), path, build_detector(weights), checks)


def load_detector(path: str | Path | None = None) -> Detector:
    """An exported detector or, without a `path`, the shipped one."""
    if path is None:
        return Detector(script_detector(read_weights(None, "detector"), "the shipped detector"))
    return Detector(archive.load(Path(path)))


def calibration_of(detector: Detector) -> DetectorCalibration:
    return from_record(DetectorCalibration, detector.exported.calibration, detector.exported.origin)
