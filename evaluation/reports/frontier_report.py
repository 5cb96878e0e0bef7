"""The main result of `eval scenarios --sweep`: what each belief buys at equal travel time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...core.io.words import counted
from ..episodes.experiment import Record
from ..episodes.methods import ABLATIONS
from ..scoring.frontier import BASELINES, Point, ablations, curves_of, equal_times, interval
from .plots import COLOURS, literal, new_figure
from .report import Picture, Section, Table

_METHODS = ("full", *BASELINES)
_NOT_DRAWN = ABLATIONS.keys() - {"untuned"}
_INTERVALS = "Brackets and bars are 95% intervals, from resampling each scenario's instances, alike for all methods."
_PICTURE_NOTE = f"Each line joins one method's margins. Lower and further left is better. {_INTERVALS}"
_EQUAL_TIME_NOTE = (
    "A baseline's harm is read off its line at the time that full took. The difference and the ratio are to "
    f"whichever baseline has less harm at each time, so under 0 and 1 is a gain. {_INTERVALS}"
)
_ABLATION_NOTE = (
    "Each is at one margin, and its changes are from full at that margin. Its harm is then divided by that of full's "
    "line, and of the best baseline's, at the time that it took. Over full, more than 1 means that the part which was "
    f"taken away buys something. A time that a line does not span has no ratio. {_INTERVALS}"
)


def _text(found: dict[str, float], scale: float = 1.0, digits: int = 2) -> str | None:
    if np.isnan(found["value"]):
        return None
    value, low, high = (f"{scale * found[key]:.{digits}f}" for key in ("value", "low", "high"))
    # Resampling a sample without a collision finds none, which is no interval.
    return value if found["low"] == found["high"] else f"{value} [{low}, {high}]"


def _scores(point: Point) -> dict[str, Any]:
    counts = {name: getattr(point, name) for name in ("collisions", "twin_collisions", "not_arrived")}
    return {"time": interval(point.time), "harm": interval(point.harm)} | counts


def _draw(axis: Any, title: str, found: dict[str, Any]) -> None:
    drawn = {method: points for method, points in found["points"].items() if method not in _NOT_DRAWN}
    for number, (method, points) in enumerate(drawn.items()):
        ordered = sorted(points.values(), key=lambda each: each["time"]["value"])
        harm, low, high = (100 * np.array([each["harm"][key] for each in ordered]) for key in ("value", "low", "high"))
        bars = np.array([harm - low, high - harm]).clip(0)
        style = {"color": COLOURS[number % len(COLOURS)], "marker": "o", "markersize": 4, "elinewidth": 0.6}
        axis.errorbar([each["time"]["value"] for each in ordered], harm, bars, label=literal(method), **style)
    sample = f"{counted(found['hazards'], 'hazard')} and {counted(found['twins'], 'twin')}"
    axis.set_title(f"{title}: {sample} a point", fontsize=10)
    axis.set(xlabel="Travel time without a hazard (s)", ylabel="Chance of severe injury with one (%)", ylim=(0, None))
    axis.legend(frameon=False)


def _analysed(records: Sequence[Record]) -> dict[str, Any]:
    curves, instances = curves_of(records), {(each["scenario"], each["seed"]): each["hazard"] for each in records}
    return {
        "hazards": sum(instances.values()),
        "twins": len(instances) - sum(instances.values()),
        "points": {method: {each.setting: _scores(each) for each in own} for method, own in curves.items()},
        "equal_time": equal_times(curves),
        "ablations": ablations(curves),
    }


def _tables(title: str, found: dict[str, Any]) -> list[Section]:
    equal = [
        [
            label,
            own["time"],
            *(100 * own["harm"].get(name, np.nan) for name in _METHODS),
            _text(own["difference"], 100, 3),
            _text(own["ratio"]),
        ]
        for label, own in found["equal_time"].items()
    ]
    ablations = [
        [method, _text(own["harm_change"], 100, 3), _text(own["time_change"])]
        + [_text(own[name]) for name in ("over_full", "over_baseline")]
        for method, own in found["ablations"].items()
    ]
    points = [
        [
            method,
            setting,
            _text(own["time"]),
            _text(own["harm"], 100, 3),
            own["collisions"],
            own["twin_collisions"],
            own["not_arrived"],
        ]
        for method, settings in found["points"].items()
        for setting, own in settings.items()
    ]
    harms = [f"{name} (%)" for name in _METHODS]
    counts = ["Collisions", "Twins' collisions", "Not arrived"]
    tables = [
        Table(
            f"Harm at equal time: {title}",
            ["Margin of full", "Time (s)", *harms, "Difference (points)", "Ratio"],
            equal,
            _EQUAL_TIME_NOTE,
            True,
        ),
        Table(
            f"Against full: {title}",
            ["Method", "Harm (points)", "Time (s)", "Over full", "Over the best baseline"],
            ablations,
            _ABLATION_NOTE,
            True,
        ),
        Table(f"Each margin: {title}", ["Method", "Margin", "Time (s)", "Harm (%)", *counts], points, printed=True),
    ]
    return [table for table in tables if table.rows]


def frontier_sections(records: Sequence[Record]) -> tuple[dict[str, Any], Figure, list[Section]]:
    """The held-out scenarios also stand apart, where there are both kinds."""
    metrics, held_out = {"all": _analysed(records)}, [each for each in records if each["held_out"]]
    if 0 < len(held_out) < len(records):
        metrics["held_out"] = _analysed(held_out)
    figure, axes = new_figure(columns=len(metrics), height=3.8)
    tables: list[Section] = []
    for axis, title, found in zip(axes, ("all scenarios", "held-out scenarios"), metrics.values(), strict=False):
        _draw(axis, title.capitalize(), found)
        tables += _tables(title, found)
    return metrics, figure, [Picture("Harm against travel time", figure, _PICTURE_NOTE), *tables]
