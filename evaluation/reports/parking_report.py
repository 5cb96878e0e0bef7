"""The tables and plots of the parking task."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.geometry.boxes import Array
from ..episodes.episode import Episode
from ..episodes.experiment import Job, Record
from ..scoring.statistics import percentages, rate, rate_text
from ..scoring.summary import ended_in, figure_of, group_by, values_of
from .overview import draw_map, frame_on
from .plots import COLOURS, draw_footprints, literal, new_figure
from .report import Picture, Table

_FEWEST_DRAWN = 10  # Decisions in a bin of confidence that is plotted.


def episode_picture(job: Job, episode: Episode, rows: list[list[float]], reading: str) -> Picture:
    """The path by mode, with what the switch read and the commands over time (figures 6 and 7).

    Each step's row is whether imitation drove, that `reading`, and the control.
    """
    track, steps = episode.trajectory()[: len(rows)], np.reshape(rows, (-1, 6))
    figure, (scene, switch, commands) = new_figure(3, 1, height=2.1)
    draw_map(scene, episode.scenario)
    draw_footprints(scene, np.concatenate(episode.traffic[::15]), "#777", fill=True, alpha=0.4, linewidths=0)
    draw_footprints(scene, episode.scenario.footprint, COLOURS[0])
    for mode, name, colour in ((1, "IL", COLOURS[2]), (0, "CO", COLOURS[1])):
        scene.plot(*track[steps[:, 0] == mode, 1:3].T, ".", ms=3, color=colour, label=name)
        switch.fill_between(
            track[:, 0],
            0,
            1,
            where=steps[:, 0] == mode,
            color=colour,
            alpha=0.2,
            lw=0,
            transform=switch.get_xaxis_transform(),
        )
    frame_on(scene, episode.trajectory()[:, 1:3], 4)
    scene.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    switch.plot(track[:, 0], steps[:, 1], "k")
    switch.set(ylabel=reading)
    commands.plot(track[:, 0], steps[:, 2:], label=["throttle", "brake", "steer", "reverse"])
    commands.set(xlabel="time (s)")
    commands.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return Picture(f"{job.method}, {job.scenario}, seed {job.seed}: {episode.outcome}", figure)


def _mean_cpu(records: Sequence[Record]) -> float:
    """In milliseconds an episode. Episodes from before it was recorded have none."""
    totals = [record["timing"]["cpu"]["total"] for record in records if "cpu" in record["timing"]]
    return float(np.mean(totals)) if totals else np.nan


def _imitation_percent(records: Sequence[Record]) -> float:
    share = figure_of(records, "imitation_steps", how=np.sum) / max(figure_of(records, "steps", how=np.sum), 1)
    return 100 * {"il": 1.0, "co": 0.0}.get(records[0]["method"], share)


def _share_of_optimiser(records: Sequence[Record], everyones: Sequence[Record]) -> float:
    """Processor time over `co`'s, on the episodes that both drove."""
    optimised = {(record["scenario"], record["seed"]): record for record in everyones if record["method"] == "co"}
    shared = [record for record in records if (record["scenario"], record["seed"]) in optimised]
    return _mean_cpu(shared) / _mean_cpu([optimised[record["scenario"], record["seed"]] for record in shared])


def table_two(records: Sequence[Record]) -> tuple[dict[str, Any], Table]:
    metrics: dict[str, Any] = {}
    rows = []
    for level, runs in group_by(records, "scenario").items():
        for method, own in group_by(runs, "method").items():
            summaries: dict[str, Any] = {"mean": np.mean, "max": np.max, "min": np.min}
            found = {name: figure_of(own, "time", "goal", how) for name, how in summaries.items()}
            found["imitation_percent"] = _imitation_percent(own)
            found["cpu_ms"], found["cpu_over_co"] = _mean_cpu(own), _share_of_optimiser(own, runs)
            parked = rate(ended_in(own, "goal"))
            rows.append([level, method, rate_text(parked), *found.values()])
            stages = ([record["timing"].get(stage, {"total": 0}) for stage in ("detect", "plan")] for record in own)
            found["compute_ms"] = float(np.median([detect["total"] + plan["total"] for detect, plan in stages]))
            metrics.setdefault(level, {})[method] = found | {"parked": parked}
    columns = ["Level", "Method", "Parked %", "Mean time (s)", "Max", "Min", "Steps by imitation %", "CPU (ms)", "÷ co"]
    note = "CPU is the mean processor time of an episode, from each image to its command."
    return metrics, Table("The paper's table II", columns, rows, note, printed=True)


def trade_off(points: dict[str, list[Record]], title: str) -> tuple[dict[str, Any], Picture]:
    """Success against compute. The `points` run from `il`, through iCOIL at each threshold, to `co`."""
    metrics: dict[str, Any] = {
        name: {
            "parked": rate(ended_in(own, "goal")),
            "cpu_over_co": _share_of_optimiser(own, points["co"]),
            "imitation_percent": _imitation_percent(own),
        }
        for name, own in points.items()
    }
    cost = [found["cpu_over_co"] for found in metrics.values()]
    parked, low, high = percentages(found["parked"] for found in metrics.values())
    figure, (axis,) = new_figure(width=7)
    axis.errorbar(cost, parked, [(parked - low).clip(0), (high - parked).clip(0)], fmt="o-", elinewidth=0.6, ms=4)
    for number, name in enumerate(metrics):
        lift = (0, 8 + 11 * (number % 2))
        axis.annotate(name, (cost[number], high[number]), lift, textcoords="offset points", ha="center", fontsize=9)
    axis.set(xlabel="processor time, as a share of co's", ylabel="parked (%)", xlim=(0, None))
    axis.set_title(title, pad=28)
    note = "Points are labelled with the switch's threshold. Bars are 95% Wilson intervals."
    return metrics, Picture("Success against compute", figure, note)


def reliability(bins: Array) -> tuple[dict[str, Any], Picture]:
    """From the sum of the episodes' `Reliability.bins`."""
    counts, claimed, sound = bins.T
    metrics = {
        "decisions": int(counts.sum()),
        "mean_confidence": claimed.sum() / counts.sum(),
        "sound": sound.sum() / counts.sum(),
        "calibration_error": np.abs(claimed - sound).sum() / counts.sum(),
        "bins": bins,
    }
    counts, claimed, sound = bins[counts >= _FEWEST_DRAWN].T
    figure, (curve, spread) = new_figure(1, 2)
    curve.plot([0, 1], [0, 1], color="#999", lw=0.8)
    curve.plot(claimed / counts, sound / counts, "o-")
    curve.set(xlabel="confidence", ylabel="share that was safe and made progress")
    spread.bar(np.arange(0.5, len(bins)) / len(bins), bins[:, 0], 0.9 / len(bins), log=True)
    spread.set(xlabel="confidence", ylabel="decisions")
    note = f"Of {metrics['decisions']:,} decisions by il. The calibration error is {metrics['calibration_error']:.3f}."
    return metrics, Picture("Is the confidence right?", figure, note)


def sweep_picture(records: Sequence[Record], starts: Sequence[str], counts: Sequence[int]) -> Picture:
    """Figures 8 and 9."""
    figure, axes = new_figure(1, len(starts))
    settings = group_by(records, "setting")
    for axis, start in zip(axes, starts, strict=True):
        times = [values_of(settings[f"{start}/{count}"], "time", "goal") for count in counts]
        axis.boxplot(
            times,
            tick_labels=[f"{count}\n({len(own)} parked)" for count, own in zip(counts, times, strict=True)],
        )
        axis.set(
            title=literal(f"{records[0]['method']}, {start} start"),
            xlabel="static obstacles",
            ylabel="parking time (s)",
            ylim=(0, 50),
        )
    return Picture("Parking time by start and number of obstacles", figure)
