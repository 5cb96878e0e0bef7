"""iCOIL against imitation alone and optimisation alone (Huang et al., section V)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.mission import Observation
from ...core.pedals import RESPONSE, to_control
from ...core.vehicle import SPEED, Command
from ...planning.interface import Planner
from ...planning.parking.icoil import Icoil, Imitator, SwitchOptions
from ...planning.parking.optimiser import Optimiser
from ...simulation.backends.built_in import Scenario
from ...simulation.scenarios.parking_lot import VEHICLE, Level, parking_scenario
from ..episodes.episode import Episode, Watcher, stream
from ..episodes.experiment import Experiment, Job, PlanningOptions, Record
from ..episodes.lot_observer import Imaging, LotObserver
from ..episodes.models import shared_parking_policy
from ..reports.overview import draw_map, frame_on
from ..reports.plots import COLOURS, draw_footprints, literal, new_figure
from ..reports.report import Picture, Report, Section, Table
from ..reports.results import SWEEP_FILE
from ..scoring.statistics import rate, rate_text
from ..scoring.summary import ended_in, figure_of, group_by, summarise, timing_table, values_of

_LEVELS = ("easy", "normal", "hard")
_STARTS, _OBSTACLE_COUNTS = {"close": (8, 12), "remote": (28, 32), "random": (8, 32)}, (1, 3, 5)


@dataclass(frozen=True, kw_only=True)
class ParkingOptions(PlanningOptions):
    """Parking in the simulated lot.

    Args:
        level: The level. The default is all three.
        episodes: Episodes for each method and level.
        sweep: Episodes for each start and number of static obstacles, by the first method. 0 leaves them out.
        model: The exported imitation network. The default is the shipped one.
        imaging: raster draws the bird's-eye image directly; cameras stitches it from four rendered views.
        switch: How iCOIL chooses its mode.
    """

    level: Level | None = None
    episodes: int = 20
    sweep: int = 0
    model: Path | None = None
    imaging: Imaging = "raster"
    switch: SwitchOptions = field(default_factory=SwitchOptions)


class Parking(Experiment[ParkingOptions]):
    built_in = ("icoil", "il", "co")
    batch_size = 3

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        level: Any = job.scenario
        rng, options = stream(job.seed, job.scenario), self.options
        if job.setting:
            start, count = job.setting.split("/")
            scenario = parking_scenario(level, rng, int(count), rng.uniform(*_STARTS[start]))
        else:
            scenario = parking_scenario(level, rng)
        planner: Any = Optimiser
        if job.method in ("icoil", "il"):
            policy = shared_parking_policy(options.model)
            planner = (
                partial(Imitator, policy=policy)
                if job.method == "il"
                else partial(Icoil, policy=policy, options=options.switch)
            )
        observer = LotObserver(options.imaging, level == "hard", stream(job.seed, job.scenario, "sensor"))
        return self.drive(job, scenario, observer, planner, watchers)

    def picture(self, job: Job) -> Picture:
        """The path by mode, with the uncertainty and the commands over time (figures 6 and 7)."""
        rows = []

        def watch(scenario: Scenario, observation: Observation, planner: Planner, command: Command) -> None:
            mode = (
                planner.history[-1]
                if isinstance(planner, Icoil)
                else (isinstance(planner, Imitator), getattr(planner, "entropy", np.nan))
            )
            rows.append(
                [*mode, *to_control(observation.state[SPEED] + command.acceleration / RESPONSE, command.steer, VEHICLE)]
            )

        episode = self.play(job, [watch])
        track, steps = episode.trajectory()[: len(rows)], np.reshape(rows, (-1, 6))
        figure, (scene, doubt, commands) = new_figure(3, 1, height=2.1)
        draw_map(scene, episode.scenario)
        draw_footprints(scene, np.concatenate(episode.traffic[::15]), "#777", fill=True, alpha=0.4, linewidths=0)
        draw_footprints(scene, episode.scenario.footprint, COLOURS[0])
        for mode, name, colour in ((1, "IL", COLOURS[2]), (0, "CO", COLOURS[1])):
            scene.plot(*track[steps[:, 0] == mode, 1:3].T, ".", ms=3, color=colour, label=name)
            doubt.fill_between(
                track[:, 0],
                0,
                1,
                where=steps[:, 0] == mode,
                color=colour,
                alpha=0.2,
                lw=0,
                transform=doubt.get_xaxis_transform(),
            )
        frame_on(scene, episode.trajectory()[:, 1:3], 4)
        scene.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        doubt.plot(track[:, 0], steps[:, 1], "k")
        doubt.set(ylabel="uncertainty U (nats)")
        commands.plot(track[:, 0], steps[:, 2:], label=["throttle", "brake", "steer", "reverse"])
        commands.set(xlabel="time (s)")
        commands.legend(frameon=False, ncols=4)
        return Picture(f"{job.method}, {job.scenario}, seed {job.seed}: {episode.outcome}", figure)


def _table_two(records: Sequence[Record]) -> tuple[dict[str, Any], Table]:
    metrics: dict[str, Any] = {}
    rows = []
    for level, runs in group_by(records, "scenario").items():
        for method, own in group_by(runs, "method").items():
            found = {
                name: figure_of(own, "time", "goal", how)
                for name, how in (("mean", np.mean), ("max", np.max), ("min", np.min))
            }
            share = figure_of(own, "imitation_steps", how=np.sum) / max(figure_of(own, "steps", how=np.sum), 1)
            found["imitation_percent"] = 100 * {"il": 1.0, "co": 0.0}.get(method, share)
            found["compute_ms"] = float(
                np.median([sum(stage["total"] for stage in record["timing"].values()) for record in own])
            )
            metrics.setdefault(level, {})[method] = found | {"parked": rate(ended_in(own, "goal"))}
            rows.append([level, method, rate_text(metrics[level][method]["parked"]), *found.values()])
    columns = [
        "Level",
        "Method",
        "Parked %",
        "Mean time (s)",
        "Max",
        "Min",
        "Steps by imitation %",
        "Median compute (ms)",
    ]
    return metrics, Table(
        "The paper's table II", columns, rows, "Compute is an episode's detection and planning.", printed=True
    )


def _sweep_picture(records: Sequence[Record]) -> Picture:
    """Figures 8 and 9."""
    figure, axes = new_figure(1, len(_STARTS))
    settings = group_by(records, "setting")
    for axis, start in zip(axes, _STARTS, strict=True):
        times = [values_of(settings[f"{start}/{count}"], "time", "goal") for count in _OBSTACLE_COUNTS]
        axis.boxplot(
            times,
            tick_labels=[f"{count}\n({len(own)} parked)" for count, own in zip(_OBSTACLE_COUNTS, times, strict=True)],
        )
        axis.set(
            title=literal(f"{records[0]['method']}, {start} start"),
            xlabel="static obstacles",
            ylabel="parking time (s)",
            ylim=(0, 50),
        )
    return Picture("Parking time by start and number of obstacles", figure)


def evaluate(options: ParkingOptions) -> Report:
    task = Parking(options)
    if {"icoil", "il"} & set(task.methods):
        shared_parking_policy(options.model)
    levels = [options.level] if options.level else list(_LEVELS)
    records = task.run(task.jobs(levels, options.episodes))
    metrics, sections = summarise(records)
    metrics["table_2"], table = _table_two(records)
    pictures: list[Section] = [task.picture(Job(level, task.methods[0], options.seed)) for level in levels]
    first = [job for job in task.jobs(levels[:1], options.sweep) if job.method == task.methods[0]]
    if sweep := [
        job._replace(setting=f"{start}/{count}") for start in _STARTS for count in _OBSTACLE_COUNTS for job in first
    ]:
        pictures.append(_sweep_picture(task.run(sweep, SWEEP_FILE)))
    metrics["timing"], timing = timing_table(records)
    summary = (
        f"Simulated: {options.seeds_text(options.episodes)} of {', '.join(levels)}, with {options.imaging} images."
    )
    return Report("Parking", summary, metrics, [table, *sections, *pictures, *task.player(records), timing])
