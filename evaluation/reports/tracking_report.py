"""Tracks' and forecasts' scores, gathered drive by drive, as a report."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...core.io.words import counted
from ...core.road_users import KINDS
from ...datasets.collections.kitti_drives import Drive
from ...datasets.formats.kitti_tracking import TrackedObjects
from ...prediction.forecaster import Forecaster
from ...prediction.paths import CONSTANT_SPEED, PredictionOptions, forecast_paths
from ..scoring.forecasts import LEVELS, Cases, ForecastScores, Trajectories, forecast_cases, score_forecasts
from ..scoring.tracks import TrackerResults, TrackingScores
from .plots import COLOURS, new_figure
from .report import Picture, Report, Section, Table

_constant_speed = partial(forecast_paths, lanes=(), options=PredictionOptions(forecaster=CONSTANT_SPEED))
_TRACKING_COLUMNS = {
    "hota": "HOTA",
    "mota": "MOTA",
    "id_changes": "Changes of id",
    "missed": "Missed",
    "false": "False",
    "labels": "Labels",
    "objects": "Objects",
}
_RULES = "By KITTI's rules: boxes are compared in the image, and hidden, cut-off and similar objects do not count."
_OFFLINE = "From the whole drive at once, as by `track --offline`. They suit labelling a recording, and no car."
_PLOTTED = (1.0, 3.0, 5.0)
_FEWEST_PLOTTED = 20


class Scoreboard:
    """`notes` go into the metrics as they are."""

    def __init__(self) -> None:
        self.notes: dict[str, Any] = {}
        self._tracking, self._frames = TrackingScores(), 0
        self._offline: TrackingScores | None = None
        self._by_sequence: dict[str, dict[str, dict[str, float]]] = {}
        self._scores: list[ForecastScores] = []
        self._baseline: list[ForecastScores] = []

    def add_results(self, drive: Drive, results: TrackedObjects, frames: Sequence[int]) -> None:
        self._by_sequence[drive.name] = self._tracking.add(drive, results, frames)
        self._frames += len(frames)

    def add_cases(self, cases: Cases, forecaster: Forecaster) -> None:
        if len(cases.truths):
            self._scores.append(score_forecasts(forecaster.paths, cases))
            self._baseline.append(score_forecasts(_constant_speed, cases))

    def add_run(self, drive: Drive, tracked: TrackerResults, forecaster: Forecaster) -> None:
        """Score a tracker's results and, where the drive has poses, its forecasts."""
        self.add_results(drive, tracked.online, list(tracked.run))
        self._offline = self._offline or TrackingScores()
        self._offline.add(drive, tracked.offline, list(tracked.run))
        if drive.poses is not None:
            self.add_cases(forecast_cases(Trajectories.labelled(drive), tracked.run), forecaster)

    def report(self, title: str, summary: str) -> Report:
        metrics: dict[str, Any] = {"frames": self._frames}
        sections: list[Section] = []
        if self._by_sequence:
            metrics |= {"tracking": self._tracking.total(), "sequences": dict(sorted(self._by_sequence.items()))}
            summary += f" Tracks are scored in {counted(self._frames, 'frame')}."
            sections.append(_tracking_table("Tracks", [], {(): metrics["tracking"]}, _RULES))
        if self._offline:
            metrics["hindsight"] = self._offline.total()
            sections.append(_tracking_table("Offline tracks", [], {(): metrics["hindsight"]}, _OFFLINE))
        if self._scores:
            scores, baseline = ForecastScores.join(self._scores), ForecastScores.join(self._baseline)
            metrics |= {"forecasts": scores.table(), "constant_speed": baseline.table()}
            moving, still = (_forecast_table(state, metrics) for state in ("moving", "still"))
            note = "Honest regions lie on the diagonal. Dashes are the constant-speed predictor at 3 s."
            sections += [moving, Picture("Reliability", reliability_figure(scores, baseline), note), still]
        if len(self._by_sequence) > 1:
            by_sequence = {(name,): classes for name, classes in metrics["sequences"].items()}
            sections.append(_tracking_table("Tracks by sequence", ["Sequence"], by_sequence))
        return Report(title, summary, metrics | self.notes, sections)


def _tracking_table(
    title: str, heads: list[str], scores: dict[Any, dict[str, dict[str, float]]], note: str = ""
) -> Table:
    rows = [
        [*first, name, *(found[key] for key in _TRACKING_COLUMNS)]
        for first, classes in scores.items()
        for name, found in classes.items()
        if found["labels"]
    ]
    return Table(title, [*heads, "Class", *_TRACKING_COLUMNS.values()], rows, note, printed=not heads)


def _forecast_table(state: str, metrics: dict[str, Any]) -> Table:
    rows = []
    for kind, states in metrics["forecasts"].items():
        for seconds, found in states.get(state, {}).items():
            plain = metrics["constant_speed"][kind][state][seconds]
            held = [f"{100 * share:.1f}" for share in found["coverage"].values()]
            beside = f"{100 * plain['coverage']['95']:.1f} / {plain['nll']:.2f} / {plain['error']:.2f}"
            counts = found["cases"], found["objects"]
            rows.append([kind, seconds, *counts, *held, f"{found['nll']:.2f}", f"{found['error']:.2f}", beside])
    columns = ["Kind", "Seconds", "Cases", "Objects", *(f"In {level}%" for level in LEVELS), "NLL", "Error (m)"]
    note = (
        "A case is a track within 1.5 m of a label, every half second. Moving is over 1 m/s, or 0.5 m/s for a person. "
        "A region is the smallest that holds its share of the mixture. NLL is in nats, and the error is the mean's."
    )
    columns.append("Constant speed: 95% / NLL / error")
    return Table(f"Forecasts of {state} road users", columns, rows, note * (state == "moving"), state == "moving")


def reliability_figure(scores: ForecastScores, baseline: ForecastScores) -> Figure:
    figure, axes = new_figure(2, len(KINDS), height=2.9)
    claimed = np.linspace(0, 1, 101)
    panels = {
        (kind, state): axes[row * len(KINDS) + column]
        for row, state in enumerate(("moving", "still"))
        for column, kind in enumerate(KINDS)
    }
    for (kind, state), axis in panels.items():
        axis.plot([0, 100], [0, 100], color="#bbbbbb", linewidth=1)
        axis.set(title=f"{state.capitalize()} {kind}", xlabel="Region (%)", ylabel="Held (%)")
    for source, horizons, style in ((scores, _PLOTTED, "-"), (baseline, (3.0,), "--")):
        for kind, state, seconds, part in source.groups():
            if seconds in horizons and len(part) >= _FEWEST_PLOTTED:
                held = (part.levels[:, None] <= claimed.clip(max=0.999)).mean(axis=0)
                label = f"{seconds:g} s, {len(part):,} cases" if source is scores else "constant speed, 3 s"
                colour = COLOURS[_PLOTTED.index(seconds)]
                panels[kind, state].plot(100 * claimed, 100 * held, style, color=colour, label=label)
    for axis in axes:
        if len(axis.lines) > 1:
            axis.legend(frameon=False, fontsize=8)
        else:
            axis.text(50, 80, "too few cases", ha="center", color="#555555")
    return figure
