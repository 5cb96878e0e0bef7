"""Left turns at junctions where buildings hide the traffic (Yu 2022, chapters 2 and 3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import require
from ...core.geometry.boxes import Array
from ...core.io.words import counted
from ...maps.junctions import KINDS, SYNTHETIC, Layout, find_junctions, kind_of
from ...maps.osm import read_street_map
from ...planning.interface import Planner
from ...planning.occlusion.bidirectional import SIDES, BidirectionalOptions, BidirectionalPlanner
from ...planning.occlusion.particles import ParticleOptions, ParticlePlanner
from ...planning.occlusion.set_based import SetBasedOptions, SetBasedPlanner
from ...prediction.paths import CONSTANT_SPEED, FITTED, PredictionOptions
from ...simulation.backends.built_in import Scenario
from ...simulation.backends.speed_changes import Speeds
from ...simulation.scenarios.left_turn import TRAFFIC_REACH, blind_corner, left_turn_at
from ...simulation.seeding import stream
from ..episodes.episode import Episode, Watcher
from ..episodes.experiment import Experiment, Job, PlanningOptions, Record
from ..episodes.observers import line_of_sight
from ..reports.plots import literal, new_figure
from ..reports.report import Picture, Report, Section, Table
from ..reports.street_routes import map_section
from ..scoring.summary import ended_in, figure_of, group_by, summarise

_COMFORT_LIMIT = 4.0  # m/s². Discomfort is the mean acceleration beyond it.
_PROFILE_EPISODES = 60  # The most whose profiles are plotted.
_PROFILE_SECONDS = 12.0  # The length of that plot.


@dataclass(frozen=True, kw_only=True)
class OcclusionOptions(PlanningOptions):
    """Planning for what the sensor cannot see.

    Args:
        map: An OpenStreetMap file, XML or PBF. Without one, the synthetic junction is used.
        intersections: How many of its junctions to use, from the middle of the map outwards.
        synthetic: Use the synthetic junction as well as the map's.
        episodes: Episodes for each method and junction.
        sensor_range: How far the sensor sees.
        traffic_reach: Cars start at most this far from the junction.
        route: The OpenStreetMap nodes between which to find the least risky route.
        particles: The methods particles and unaware.
        bidirectional: The method bidirectional.
        set_based: The method set-based.
        kinds: Which of the map's junctions to use: any of four-way, three-way and one-way, with commas between.
            The default is its four-way ones or, if it has none, the others.
        traffic: Whether other drivers hold their speed as in the thesis, or change it as real ones do.
        forecaster: For seen cars: `fitted`, the file of your own, or `constant-speed` for each method's rule in the
            thesis. The default is the one that suits the traffic.
    """

    map: Path | None = None
    intersections: int = 10
    synthetic: bool = False
    episodes: int = 100
    sensor_range: float = 60.0
    traffic_reach: float = TRAFFIC_REACH
    route: tuple[int, int] | None = None
    particles: ParticleOptions = field(default_factory=ParticleOptions)
    bidirectional: BidirectionalOptions = field(default_factory=BidirectionalOptions)
    set_based: SetBasedOptions = field(default_factory=SetBasedOptions)
    kinds: str | None = None
    traffic: Speeds = "constant"
    forecaster: str | None = None

    free_to_change = (*PlanningOptions.free_to_change, "intersections", "synthetic", "route", "kinds")


def accelerations(episode: Episode) -> Array:
    return np.diff(episode.trajectory()[:, 4]) / episode.scenario.mission.period


def discomfort(accelerations: Array) -> float:
    """The mean excess over half of full braking (section 2.4.3)."""
    return float((np.abs(accelerations) - _COMFORT_LIMIT).clip(0).sum() / max(len(accelerations), 1))


class Occlusion(Experiment[OcclusionOptions]):
    built_in = ("unaware", "particles", "bidirectional", "set-based")
    batch_size = 200

    def __init__(self, options: OcclusionOptions, junctions: dict[str, Layout]) -> None:
        super().__init__(options)
        self.junctions = junctions

    def _planner(self, method: str) -> Callable[..., Planner]:
        options, suited = self.options, FITTED if self.options.traffic == "real" else CONSTANT_SPEED
        prediction = PredictionOptions(forecaster=options.forecaster or suited)
        if method == "bidirectional":
            return partial(BidirectionalPlanner, options=options.bidirectional, prediction=prediction)
        if method == "set-based":
            return partial(SetBasedPlanner, options=options.set_based, prediction=prediction)
        return partial(ParticlePlanner, options=options.particles, aware=method == "particles", prediction=prediction)

    def play_in(self, scenario: Scenario, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        episode = self.drive(
            job, scenario, line_of_sight(self.options.sensor_range), self._planner(job.method), watchers
        )
        episode.figures["discomfort"] = round(discomfort(accelerations(episode)), 6)
        return episode

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        junction, rng = self.junctions[job.scenario].build(), stream(job.seed, job.scenario)
        scenario = left_turn_at(junction, rng, self.options.traffic_reach, self.options.traffic)
        return self.play_in(scenario, job, watchers)


def _over_junctions(records: Sequence[Record]) -> dict[str, dict[str, dict[str, float]]]:
    """`[method][figure][junction]`."""
    figures: dict[str, Callable[[Sequence[Record]], float]] = {
        "collisions (%)": lambda own: 100 * float(ended_in(own, "collision").mean()),
        "discomfort": lambda own: figure_of(own, "discomfort"),
        "time to goal (s)": lambda own: figure_of(own, "time", "goal"),
        "timeouts (%)": lambda own: 100 * float(ended_in(own, "timeout").mean()),
    }
    grouped = {method: group_by(own, "scenario") for method, own in group_by(records, "method").items()}
    return {
        method: {
            name: {junction: figure(own) for junction, own in junctions.items()} for name, figure in figures.items()
        }
        for method, junctions in grouped.items()
    }


def _distributions(found: dict[str, dict[str, dict[str, float]]]) -> tuple[dict[str, Any], list[Section]]:
    figure, axes = new_figure(1, 4, height=2.8)
    metrics: dict[str, Any] = {}
    for method, figures in found.items():
        metrics[method] = {}
        for axis, (name, by_junction) in zip(axes, figures.items(), strict=True):
            values = np.array([value for value in by_junction.values() if np.isfinite(value)])
            metrics[method][f"median {name}"] = float(np.median(values)) if len(values) else np.nan
            if len(values):
                axis.ecdf(values, label=literal(method))
            axis.set(xlabel=name, ylabel="share of junctions")
        collisions = np.array(list(figures["collisions (%)"].values()))
        metrics[method] |= {"95th percentile of collisions (%)": float(np.quantile(collisions, 0.95))}
        metrics[method] |= {"junctions free of collisions": int((collisions == 0).sum())}
    axes[0].legend(frameon=False)
    columns = ["Method", *(name.capitalize() for name in next(iter(metrics.values())))]
    table = Table(
        "Over junctions", columns, [[method, *values.values()] for method, values in metrics.items()], printed=True
    )
    return metrics, [table, Picture("Distributions over junctions", figure)] if len(collisions) > 1 else [table]


def _by_kind(records: Sequence[Record], junctions: dict[str, Layout]) -> tuple[dict[str, Any], Table]:
    metrics: dict[str, Any] = {}
    for kind in KINDS:
        names = {name for name, layout in junctions.items() if kind_of(layout.flows) == kind}
        for method, own in group_by([record for record in records if record["scenario"] in names], "method").items():
            metrics.setdefault(kind, {})[method] = {
                "junctions": len(names),
                "episodes": len(own),
                "collisions (%)": 100 * float(ended_in(own, "collision").mean()),
                "timeouts (%)": 100 * float(ended_in(own, "timeout").mean()),
                "time to goal (s)": figure_of(own, "time", "goal"),
            }
    rows = [[kind, method, *figures.values()] for kind in metrics for method, figures in metrics[kind].items()]
    columns = ["Kind", "Method", "Junctions", "Episodes", "Collisions (%)", "Timeouts (%)", "Time to goal (s)"]
    return metrics, Table("By kind of junction", columns, rows, printed=True)


def _profiles(task: Occlusion) -> Picture:
    """Figure 2.7."""
    name, count = next(iter(task.junctions)), min(task.options.episodes, _PROFILE_EPISODES)
    figure, axes = new_figure(2, len(task.methods), height=2.1)
    times = np.arange(0, _PROFILE_SECONDS, 0.1)
    for column, method in enumerate(task.methods):
        tracks = [task.play(job).trajectory() for job in task.jobs([name], count) if job.method == method]
        speeds = np.array([np.interp(times, track[:, 0], track[:, 4], right=np.nan) for track in tracks])
        speeds = speeds[:, np.isfinite(speeds).sum(axis=0) >= max(count / 5, 1)]
        for axis, values in zip(axes[column :: len(task.methods)], (speeds, np.diff(speeds) / 0.1), strict=True):
            for share in (0.45, 0.3, 0.15) if values.size else ():
                axis.fill_between(
                    times[: values.shape[1]],
                    *np.nanquantile(values, [0.5 - share, 0.5 + share], axis=0),
                    alpha=0.25,
                    color="C0",
                    lw=0,
                )
            axis.plot(times[: values.shape[1]], np.nanmedian(values, axis=0), "k")
        axes[column].set(title=literal(method), ylabel="speed (m/s)", ylim=(0, 12.5))
        axes[column + len(task.methods)].set(xlabel="time (s)", ylabel="acceleration (m/s²)", ylim=(-8.5, 3))
    return Picture(
        f"Speed and acceleration at {name}",
        figure,
        f"The median, and the middle 30, 60 and 90% of {counted(count, 'episode')}.",
    )


def _blind_corners(task: Occlusion) -> Picture:
    """Figure 3.3."""
    figure, axes = new_figure(2, 2, height=2.2)
    for row, title in enumerate(("No traffic", "A car from the left")):
        for method in ("bidirectional", "set-based"):
            episode = task.play_in(blind_corner(with_traffic=bool(row)), Job(title, method, task.options.seed))
            times, speeds = episode.trajectory()[:, [0, 4]].T
            axes[2 * row].plot(times, speeds, label=f"{method}: {episode.outcome}")
            axes[2 * row + 1].plot(times[1:], accelerations(episode))
        axes[2 * row].set(title=title, xlabel="time (s)", ylabel="speed (m/s)", ylim=(0, 10))
        axes[2 * row + 1].set(title=title, xlabel="time (s)", ylabel="acceleration (m/s²)")
        axes[2 * row].legend(frameon=False)
    return Picture("Straight across, past a blind corner", figure)


def evaluate(options: OcclusionOptions) -> Report:
    streets = read_street_map(options.map) if options.map else None
    kinds = [kind.strip() for kind in (options.kinds or ",".join(KINDS)).split(",")]
    require(set(kinds) <= set(KINDS), f"--kinds takes any of {', '.join(KINDS)}, not {options.kinds}.")
    if streets and not options.kinds and find_junctions(streets, 1, ["four-way"])[0]:
        kinds = ["four-way"]
    nodes, skipped = find_junctions(streets, options.intersections, kinds) if streets else ({}, {})
    reasons = "; ".join(f"{count} because {reason}" for reason, count in skipped.items())
    lack = f"{options.map} has no {' or '.join(kinds)} junction{reasons and ' that can be built: '}{reasons}."
    require(nodes or not streets, lack)
    for node in options.route or ():
        require(streets and node in streets.places, f"--route: node {node} is on no street of the --map.")
    junctions = {"synthetic": Layout(SYNTHETIC)} if options.synthetic or not streets else {}
    task = Occlusion(options, junctions | {f"node-{node}": layout for node, layout in nodes.items()})
    records = task.run(task.jobs(list(task.junctions), options.episodes))

    metrics, sections = summarise(records)
    metrics["junctions"] = found = _over_junctions(records)
    metrics["over_junctions"], distributions = _distributions(found)
    sections += distributions
    where = f"each of {len(task.junctions)} junctions" if len(task.junctions) > 1 else "one junction"
    summary = f"Simulated traffic with {options.traffic} speeds: {options.seeds_text(options.episodes)} at {where}."
    if streets:
        method = "particles" if "particles" in found else task.methods[0]
        rates = {node: found[method]["collisions (%)"][f"node-{node}"] / 100 for node in nodes}
        metrics["routes"], picture = map_section(streets, rates, method, options.route)
        metrics |= {"skipped": dict(skipped), "ways_with_missing_nodes": streets.broken_ways}
        metrics["kinds"], by_kind = _by_kind(records, task.junctions)
        sections += [by_kind, picture]
        summary += (
            f" {options.map} gave {counted(len(nodes), 'junction')}. Skipped: {reasons or 'none'}. "
            f"Ways with missing nodes: {streets.broken_ways}."
        )
    if "bidirectional" in task.methods:
        metrics["risk_sources"] = {side: figure_of(records, f"risk_from_{side}") for side in SIDES}
        note = "Mean seconds for which risk from each arm stood against the wanted action, weighed by that risk."
        sections.append(
            Table("Where bidirectional's risk came from", SIDES, [list(metrics["risk_sources"].values())], note)
        )
    return Report(
        "Occlusion", summary, metrics, [*sections, _profiles(task), _blind_corners(task), *task.player(records)]
    )
