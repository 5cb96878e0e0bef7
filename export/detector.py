"""Calibrate and export the detector."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from ..calibration.detector import DetectorCalibration
from ..calibration.network import fit_detector_calibration
from ..calibration.outcomes import Outcomes, judge
from ..core.geometry.boxes import Array
from ..core.io.records import to_record
from ..core.seen import Seen
from ..datasets.collections.frames import Frames
from ..datasets.collections.unseen import record_of
from ..inference import archive
from ..inference.calibrated_detector import CalibratedDetector, build_detector
from ..inference.detector import Detector, script_detector
from ..inference.weights import Weights
from .onnx.writing import Signature, save_onnx
from .torchscript import save_torchscript


def calibrate_detector(weights: Weights, frames: Frames, data: str, device: str = "cpu") -> Weights:
    """Calibrate on all the `frames`, and record them as seen."""
    if not len(frames):
        return replace(weights, calibration=to_record(DetectorCalibration(data=data)))
    detector = Detector(script_detector(replace(weights, calibration=None), device=device))
    outcomes = []
    for index in range(len(frames)):
        frame = frames[index]
        outcomes.append(judge(detector.with_warnings(frame.cloud)[0], frame, detector.class_names))
    drives = np.repeat(frames.groups, [len(each) for each in outcomes])
    calibration = fit_detector_calibration(Outcomes.join(outcomes), data, len(frames), drives)
    return replace(weights, calibration=to_record(calibration), seen=weights.seen | Seen(held_out=record_of(frames)))


def detector_signature(model: CalibratedDetector, cloud: torch.Tensor) -> Signature:
    """Traced on another cloud than it is checked on, a size that was taken for a constant shows."""
    defaults = {"sensor_height": torch.tensor(torch.nan)} if model.levels else {}
    return Signature({"cloud": cloud[::4]}, "points", "objects", defaults, fixed=("ground",))


def export_detector(weights: Weights, path: Path, cloud: Array) -> None:
    """Write the TorchScript or ONNX file, checked against the eager model on `cloud`."""
    model, points = build_detector(weights), torch.from_numpy(cloud)
    checks = [(points,), (points[:0],)]
    if archive.is_onnx(path):
        save_onnx(model, weights, path, detector_signature(model, points), checks)
    else:
        save_torchscript(script_detector(weights), path, model, checks)
