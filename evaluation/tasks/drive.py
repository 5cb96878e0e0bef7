"""The whole stack in falling snow, and what each part of it buys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ...core.mission import Observation
from ...core.timing import short_collections
from ...core.vehicle import Command
from ...perception.tracking import TrackerOptions
from ...planning.interface import Planner
from ...planning.stack import Stack, StackOptions
from ...simulation.backends.built_in import Scenario
from ...simulation.scenarios.snowy_junction import snowy_junction
from ...simulation.sensing.snow import SNOWFALL
from ..episodes.episode import Episode, Watcher, stream
from ..episodes.experiment import Experiment, Job, PlanningOptions
from ..episodes.models import shared_detector, shared_snow_remover
from ..episodes.observers import SCAN_PERIOD
from ..episodes.stack_perception import StackPerception
from ..reports.report import Report
from ..scoring.summary import figure_of, summarise, timing_table

_SCENARIO = "snowy-junction"
_STAGES_NOTE = (
    "A cycle runs from a scan to the last command before the next, and leaves out the simulator's cast. "
    "An untimed cycle comes first, but the first episode after installing also compiles code. "
    "Plan is occlusion, trajectory and control together."
)


@dataclass(frozen=True, kw_only=True)
class DriveOptions(PlanningOptions):
    """The whole stack. An episode takes about half a minute of one core.

    Args:
        snow: How hard it snows: 0, 2 or 10% of each scan's points.
        episodes: Episodes for each method.
        model: The exported detector. The default is the shipped one.
        desnow_model: The exported DeSnowNet. The default is the shipped one.
        stack: The driver.
        tracker: The tracker. It starts tracks only from sure detections, since stray flakes can pass for a doubtful
            car.
    """

    snow: Literal["none", "light", "heavy"] = "heavy"
    episodes: int = 4
    players: int = 2
    model: Path | None = None
    desnow_model: Path | None = None
    stack: StackOptions = field(default_factory=StackOptions)
    tracker: TrackerOptions = field(default_factory=lambda: TrackerOptions(min_score=0.6, max_new_entropy=0.08))


def _cycle_seconds(seconds: Mapping[str, list[float]], period: float) -> list[float]:
    """From each scan to the last command before the next one. Casting the scan is the simulator's time."""
    driving = np.add.reduceat(seconds["plan"], np.arange(0, len(seconds["plan"]), round(SCAN_PERIOD / period)))
    return list(
        driving + np.sum([seconds[stage] for stage in ("desnow", "detect", "track") if stage in seconds], axis=0)
    )


class Drive(Experiment[DriveOptions]):
    built_in = ("full", "no-desnow", "no-uncertainty", "plain", "blind")

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        # A discarded cycle comes first, so that loading compiled code is not timed.
        self._play(job, replace(snowy_junction(stream(job.seed, job.scenario)), time_limit=SCAN_PERIOD), ())
        with short_collections():
            return self._play(job, snowy_junction(stream(job.seed, job.scenario)), watchers)

    def _play(self, job: Job, scenario: Scenario, watchers: Sequence[Watcher]) -> Episode:
        options, detector = self.options, shared_detector(self.options.model)
        uncertainty = job.method not in ("no-uncertainty", "plain")
        remover = None if job.method in ("no-desnow", "plain") else shared_snow_remover(options.desnow_model)
        sensor = stream(job.seed, job.scenario, "sensor")
        perception = StackPerception(
            remover,
            None if job.method == "blind" else detector,
            SNOWFALL[options.snow],
            uncertainty,
            options.tracker,
            sensor,
        )

        def time_stages(scenario: Scenario, observation: Observation, planner: Planner, command: Command) -> None:
            if isinstance(planner, Stack):
                perception.clock.seconds.update(planner.seconds)

        stack = partial(Stack, options=options.stack, uncertainty=uncertainty, tail_quantiles=detector.tail_quantiles)
        episode = self.drive(job, scenario, perception, stack, [time_stages, *watchers])
        if perception.shares:
            perception.clock.seconds["cycle"] = _cycle_seconds(
                perception.clock.seconds, episode.scenario.mission.period
            )
            episode.figures |= {"timing": perception.clock.summary(), "snow_share": float(np.mean(perception.shares))}
        return episode


def evaluate(options: DriveOptions) -> Report:
    task = Drive(options)
    shared_detector(options.model), shared_snow_remover(options.desnow_model)  # A bad file is named before any episode.
    records = task.run(task.jobs([_SCENARIO], options.episodes))
    metrics, sections = summarise(records)
    metrics["timing"], timing = timing_table(records)
    timing = replace(timing, note=f"{timing.note} {_STAGES_NOTE}")
    metrics["snow_share"] = np.nan_to_num(figure_of(records, "snow_share"))
    summary = (
        f"Simulated: {options.seeds_text(options.episodes)}, with {options.stack.planner}. Snow was "
        f"{100 * metrics['snow_share']:.1f}% of the points. The paired differences show what each part buys."
    )
    return Report("The whole stack", summary, metrics, [*sections, timing, *task.player(records)])
