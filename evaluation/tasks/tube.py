"""Frenet planning and tube MPC under noise (Khaitan et al., section V)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...simulation.scenarios.highway import SCENARIOS
from ...simulation.seeding import stream
from ..episodes.episode import Episode, Watcher
from ..episodes.experiment import Job, Record
from ..episodes.recording import EpisodeRecorder
from ..reports.overview import overview_figure
from ..reports.plots import literal, new_figure
from ..reports.report import Picture, Report, Section, Table
from ..reports.results import SWEEP_FILE
from ..scoring.statistics import percentages, rate_text
from ..scoring.summary import group_by, outcome_rates, summarise, timing_table
from ..scoring.tube_scoring import NoisyOptions, TubeExperiment, controller_table

_NOISE_LEVELS = (0, 1, 2, 3, 4, 6)  # Multiples of the paper's noise, in the sweep.


@dataclass(frozen=True, kw_only=True)
class TubeTaskOptions(NoisyOptions):
    """Tube MPC against nominal MPC.

    Args:
        scenario: The scenario. The default is all three.
        episodes: Episodes for each method and scenario.
        sweep: Episodes for each level of a sweep of the noise. 0 leaves it out.
    """

    scenario: Literal["overtake", "intersection", "curve"] | None = None
    episodes: int = 20
    sweep: int = 0


class Tube(TubeExperiment[TubeTaskOptions]):
    built_in = ("tube", "nominal", "blind")
    batch_size = 2

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        noise = float(job.setting.removeprefix("noise=")) if job.setting else self.options.noise
        return self.drive_noisily(job, SCENARIOS[job.scenario](stream(job.seed, job.scenario), noise), noise, watchers)

    def picture(self, job: Job) -> Picture:
        """As in figures 3 to 6."""
        recording = EpisodeRecorder()
        episode = self.play(job, [recording])
        note = "Cars fade with age. Green outlines are IRIS regions, for the car's centre."
        return Picture(
            f"{job.method}, {job.scenario}, seed {job.seed}: {episode.outcome}",
            overview_figure(episode, recording),
            note,
        )


def _sweep_sections(records: Sequence[Record]) -> tuple[dict[str, Any], list[Section]]:
    figure, axes = new_figure(1, 2)
    metrics: dict[str, Any] = {}
    rows = []
    for method, own in group_by(records, "method").items():
        metrics[method] = levels = {setting: outcome_rates(runs) for setting, runs in group_by(own, "setting").items()}
        for axis, outcome in zip(axes, ("collision", "goal"), strict=True):
            rate, low, high = percentages(found[outcome] for found in levels.values())
            axis.plot(_NOISE_LEVELS, rate, "o-", label=literal(method))
            axis.fill_between(_NOISE_LEVELS, low, high, alpha=0.15)
            axis.set(xlabel="noise, as a multiple of the paper's", ylabel=f"{outcome} (%)")
        rows += [
            [
                method,
                level,
                found["episodes"],
                *(rate_text(found[key]) for key in ("goal", "collision", "off_road", "timeout")),
            ]
            for level, found in levels.items()
        ]
    axes[0].legend(frameon=False)
    columns = ["Method", "Setting", "Episodes", "Goal %", "Collision %", "Off road %", "Timeout %"]
    return metrics, [Picture("Where each breaks", figure), Table("Sweep of the noise", columns, rows, printed=True)]


def evaluate(options: TubeTaskOptions) -> Report:
    task = Tube(options)
    scenarios = [options.scenario] if options.scenario else list(SCENARIOS)
    records = task.run(task.jobs(scenarios, options.episodes))
    metrics, sections = summarise(records, each_scenario=True)
    metrics["controller"], controller = controller_table(records)
    sections.append(controller)
    seeing = [job for job in task.jobs(scenarios, options.sweep) if job.method != "blind"]
    if sweep := [job._replace(setting=f"noise={level}") for level in _NOISE_LEVELS for job in seeing]:
        metrics["sweep"], curves = _sweep_sections(task.run(sweep, SWEEP_FILE))
        sections += curves
    metrics["timing"], timing = timing_table(records)
    pictures = [task.picture(Job(scenario, task.methods[0], options.seed)) for scenario in scenarios]
    summary = (
        f"Simulated: {options.seeds_text(options.episodes)} of {', '.join(scenarios)}, at "
        f"{options.noise:.0%} of the paper's noise."
    )
    return Report("Tube MPC", summary, metrics, [*sections, *pictures, *task.player(records), timing])
