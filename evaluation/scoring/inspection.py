"""Checking a dataset before anyone trains on it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import WideberthError, require
from ...core.geometry.boxes import FOOTPRINT, Array, count_inside
from ...core.io.progress import progress
from ...core.io.words import counted
from ...core.labels import Labels
from ...datasets.collections.frames import Frame, Frames
from ...datasets.collections.snow import SnowScans
from ..reports.birds_eye import draw_cloud
from ..reports.plots import COLOURS, draw_footprints, new_figure
from ..reports.report import Picture, Report, Section, Table
from .label_checks import DEGREES, LabelCheck

_CHECKED_FRAMES = 200
_SHOWN_FINDINGS = 30
_KINDS_OF_ERROR = {"is missing|does not exist": "missing-file", "holds no points": "empty-scan", "in degrees": DEGREES}

Finding = dict[str, Any]


class _Statistics:
    def __init__(self, count: int) -> None:
        self.findings: list[Finding] = []
        self.points: list[int] = []
        self.objects: dict[str, list[Array]] = defaultdict(list)
        self.intensity, self.check = np.zeros(101, dtype=int), LabelCheck()
        self._every = count // _CHECKED_FRAMES + 1
        self.example: Frame | None = None

    def note(self, kind: str, message: str, frame: str) -> None:
        self.findings.append({"kind": kind, "message": message, "frame": frame})

    def add(self, frame: Frame) -> None:
        cloud, labels = frame.cloud[np.isfinite(frame.cloud).all(axis=1)], frame.labels
        if len(cloud) < len(frame.cloud):
            self.note(
                "non-finite-points",
                f"{frame.name} has {counted(len(frame.cloud) - len(cloud), 'point')} with a number that is not finite.",
                frame.name,
            )
        if (labels.boxes[:, 3:6] <= 0).any():
            self.note("flat-box", f"{frame.name} has a box with a size of 0.", frame.name)
        if len(self.points) % self._every == 0:
            self.check.update(cloud, labels.boxes)
        self.points.append(len(cloud))
        self.intensity += np.bincount((100 * cloud[:, 3]).round().astype(int), minlength=101)
        for name, row in zip(
            labels.classes,
            np.column_stack([labels.boxes[:, 3:6], count_inside(cloud, labels.boxes, 0.05)]),
            strict=True,
        ):
            self.objects[str(name)].append(row)
        if self.example is None or len(labels) > len(self.example.labels):
            self.example = Frame(frame.name, cloud, labels)


def _picture(statistics: _Statistics, frame: Frame) -> Picture:
    figure, (above, side, intensity) = new_figure(3, 1, height=3.3)
    above.get_gridspec().set_height_ratios([3.5, 1, 1])
    boxes = frame.labels.boxes
    draw_cloud(above, frame.cloud)
    draw_footprints(above, boxes[:, FOOTPRINT], COLOURS[1], linewidths=0.9)
    above.set(xlim=(-50, 60), ylim=(-32, 32))
    side.scatter(*frame.cloud[:: len(frame.cloud) // 60_000 + 1, [0, 2]].T, s=0.3, c="grey", linewidths=0)
    draw_footprints(side, np.column_stack([boxes[:, [0, 2, 3, 5]], 0 * boxes[:, 0]]), COLOURS[1], linewidths=0.9)
    side.set(xlim=(-50, 60), ylim=(-4, 3), xlabel="x (m)", ylabel="z (m)")
    intensity.bar(np.arange(101) / 100, statistics.intensity, width=0.01)
    intensity.set(xlabel="intensity as read, in all frames", ylabel="points")
    return Picture(f"Frame {frame.name}", figure)


def _readers(data: Frames | SnowScans) -> Iterator[tuple[str, Callable[[], Frame]]]:
    def snowy(scans: SnowScans, name: str) -> Frame:
        cloud = scans.cloud(name)
        scans.snow(name, len(cloud))
        return Frame(name, cloud, Labels.of([], []))

    for index, name in enumerate(data.names):
        yield name, partial(data.__getitem__, index) if isinstance(data, Frames) else partial(snowy, data, name)


def inspect(data: Frames | SnowScans, what: str) -> tuple[list[Finding], Report]:
    statistics = _Statistics(len(data.names))
    for name, read in progress(_readers(data), "Frames", len(data.names)):
        try:
            statistics.add(read())
        except (WideberthError, OSError) as error:
            kinds = (kind for words, kind in _KINDS_OF_ERROR.items() if re.search(words, str(error)))
            statistics.note(next(kinds, "damaged-file"), str(error), name)
    findings, used = statistics.check.findings() + statistics.findings, np.flatnonzero(statistics.intensity) / 100
    if len(used) == 1:
        findings.append(
            {"kind": "constant-intensity", "message": f"Every intensity is {used[0]:g}, so it tells a network nothing."}
        )
    classes = {}
    for name, rows in sorted(statistics.objects.items()):
        medians = dict(zip(("length", "width", "height", "points"), np.median(rows, axis=0).tolist(), strict=True))
        classes[name] = {"count": len(rows), **medians, "empty": int(sum(row[3] == 0 for row in rows))}
    metrics = {
        "frames": len(data.names),
        "readable": len(statistics.points),
        "classes": classes,
        "intensity": [*used[:1], *used[-1:]],
    }
    summary = f"{what}: {len(statistics.points):,} of {counted(len(data.names), 'frame')} could be read."
    if len(used):
        summary += (
            f" They have {min(statistics.points):,} to {max(statistics.points):,} points, with intensities from "
            f"{used[0]:g} to {used[-1]:g}."
        )
    summary += f" Findings: {len(findings) or 'none'}."
    sections: list[Section] = []
    if findings:
        sections.append(
            Table(
                "Findings",
                ["Kind", "Message"],
                [[each["kind"], each["message"]] for each in findings[:_SHOWN_FINDINGS]],
                printed=True,
            )
        )
    if classes:
        columns = ["Class", "Boxes", "Median length", "Width", "Height", "Median points", "With no points"]
        sections.append(
            Table("Objects", columns, [[name, *found.values()] for name, found in classes.items()], printed=True)
        )
    return findings, Report(
        "Dataset",
        summary,
        metrics,
        sections + ([_picture(statistics, statistics.example)] if statistics.example else []),
    )


def require_usable(findings: list[Finding], report: Report) -> None:
    """Fail on a dataset that no run could use as it is."""
    for finding in findings:
        require(finding["kind"] != DEGREES, finding["message"])
    readable, frames = report.metrics["readable"], report.metrics["frames"]
    if readable < frames / 2:
        first = next(each for each in findings if each["kind"] in ("damaged-file", *_KINDS_OF_ERROR.values()))
        raise WideberthError(f"only {readable:,} of {counted(frames, 'frame')} could be read. {first['message']}")
