"""Accuracy and calibration of an exported detector."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.boxes import count_inside, rotate
from ...core.detections import Detections
from ...core.errors import require
from ...core.progress import progress
from ...datasets.collections.frames import Frame, Split
from ...datasets.collections.sources import Dataset, open_frames
from ...datasets.formats.kitti_labels import write_results
from ...export.calibration import DetectorCalibration
from ...export.detector import calibration_of, load_detector
from ...export.loaded_detector import Detector
from ...export.outcomes import Outcomes, judge
from ...metrics.average_precision import CentreDistanceAP, KittiAP, RangeAP
from ..reports.birds_eye import scan_figure
from ..reports.detector_report import ap_sections, calibration_metrics, calibration_sections, trend_sections
from ..reports.report import Picture, Report, Section, Table
from ..reports.results import TaskOptions

_PICTURES = 3


@dataclass(frozen=True, kw_only=True)
class DetectorOptions(TaskOptions, Dataset):
    """Accuracy and calibration of an exported detector.

    Args:
        model: The exported detector. The default is the shipped one.
        split: The frames to score.
        limit: Score only this many frames, evenly spaced.
        turn: Turn each scan by this many degrees before detecting, and the boxes back after.
        write_results: Also write KITTI result files, to results/ in the output folder.
    """

    model: Path | None = None
    split: Split = "val"
    limit: int | None = None
    turn: float = 0.0
    write_results: bool = False


class _Accuracy:
    """KITTI's AP for frames with a camera, and AP by range and by centre distance for the rest."""

    def __init__(self, classes: list[str]) -> None:
        self.kitti, self.by_range, self.by_centre = KittiAP(classes), RangeAP(classes), CentreDistanceAP(classes)

    def update(self, found: Detections, frame: Frame, results: Path | None) -> None:
        if frame.camera and frame.camera_labels is not None:
            in_image = frame.camera.view(found.boxes, found.classes, found.scores)
            self.kitti.update(in_image, frame.camera_labels)
            if results:
                write_results(results / f"{frame.name}.txt", in_image)
        else:
            found = found[frame.camera.sees(found.boxes[:, :3])] if frame.camera else found
            points = count_inside(frame.cloud[:, :3], frame.labels.boxes)
            for metric in (self.by_range, self.by_centre):
                metric.update(found.boxes, found.classes, found.scores, frame.labels, points)

    def report(self, with_centres: bool) -> tuple[dict[str, Any], list[Section]]:
        table = (self.kitti if self.kitti.update_called else self.by_range).compute()
        sections = ap_sections(table)
        if with_centres:
            centres = self.by_centre.compute()
            rows = [[name, *values.values()] for name, values in centres.items() if any(table[name]["labels"].values())]
            sections.insert(
                1, Table("Centre-distance AP (%)", ["Class", *next(iter(centres.values()))], rows, printed=True)
            )
            table = {name: found | {"centre_distance": centres[name]} for name, found in table.items()}
        return dict(table), sections


def _detect_turned(detector: Detector, frame: Frame, degrees: float) -> Detections:
    if not degrees:
        return detector(frame.cloud)
    angle = float(np.radians(degrees))
    return detector(rotate(frame.cloud, angle)).in_world(np.array([0, 0, -angle]))


def _uncertainty(
    outcomes: Outcomes, detector: Detector, calibration: DetectorCalibration
) -> tuple[dict, list[Section]]:
    """Figures for every class, and pictures for the first."""
    metrics: dict[str, Any] = {}
    sections: list[Section] = []
    for name in detector.class_names:
        own = outcomes[outcomes.classes == name]
        metrics[name] = {"before": calibration_metrics(calibration.undo(own)), "after": calibration_metrics(own)}
        if not sections:
            sections = calibration_sections(name, metrics[name])
            if sections:
                metrics[name]["correlations"], trends = trend_sections(name, own)
                sections += trends
    return metrics, sections


def evaluate(options: DetectorOptions) -> Report:
    frames = open_frames(options, options.split).at_most(options.limit)
    require(
        not options.write_results or frames[0].camera_labels is not None,
        "--write_results needs KITTI frames, which have a camera.",
    )
    detector = load_detector(options.model)
    accuracy, outcomes, seconds = _Accuracy(detector.class_names), [], []
    pictures: list[Section] = []
    for index in progress(range(len(frames)), "Frames"):
        frame = frames[index]
        started = time.perf_counter()
        found = _detect_turned(detector, frame, options.turn)
        seconds.append(time.perf_counter() - started)
        accuracy.update(found, frame, options.folder / "results" if options.write_results else None)
        outcomes.append(judge(found, frame, detector.class_names))
        if index % -(-len(frames) // _PICTURES) == 0:
            pictures.append(Picture(f"Frame {frame.name}", scan_figure(frame.cloud, found, frame.labels)))

    calibration = calibration_of(detector)
    metrics, sections = accuracy.report(with_centres=options.kind == "nuscenes")
    metrics["calibration"], uncertainty = _uncertainty(Outcomes.join(outcomes), detector, calibration)
    metrics |= {"frames": len(frames), "median_ms": 1000 * float(np.median(seconds))}
    summary = (
        f"Detections of {detector.exported.origin} in {len(frames):,} {options.origin} frames "
        f"({options.split}), at a median "
        f"of {metrics['median_ms']:.0f} ms a scan. {calibration.summary()}"
    )
    return Report("Detector", summary, metrics, sections + uncertainty + pictures)
