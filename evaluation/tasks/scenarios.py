"""Scenarios that users write, and the shipped suites of them, scored by harm."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...core.detections import Detections
from ...core.errors import require
from ...core.io.records import from_record
from ...core.io.words import counted
from ...core.mission import Mission
from ...core.vehicle import SPEED
from ...driving.driver import DRIVING_TRACKER
from ...perception.tracking.existence import Existence
from ...perception.tracking.tracker import TrackerOptions
from ...planning.interface import Planner
from ...planning.options import PlannerOptions
from ...planning.planner import VERSION
from ...simulation.seeding import stream
from ...simulation.sensing.sensors import SensorName
from ...simulation.specs.schema import Snowfall
from ...simulation.specs.spec import ScenarioSpec, find_specs
from ...simulation.specs.world import SpecScenario, build_scenario
from ..episodes.episode import Episode, Watcher
from ..episodes.experiment import Experiment, Job, Planners, PlanningOptions, Record, require_few_enough
from ..episodes.margins import MARGINS, middle_of, with_margin
from ..episodes.methods import ABLATIONS, METHODS, Method, default_planner, one_covariance, stage_times, uncalibrated
from ..episodes.observers import Observer
from ..episodes.plugins import CustomPlanner
from ..episodes.sensing import Sensing, SensingOptions
from ..reports.frontier_report import frontier_sections
from ..reports.plots import save_figure
from ..reports.report import Report, Section
from ..reports.results import SWEEP_FILE, run_task
from ..reports.scenario_report import scenario_sections
from ..scoring.driving_scores import comfort, fault_scores, harm_scores
from ..scoring.summary import summarise, timing_table
from ..scoring.survival import escape_of

_FRONTIER_FILE = "frontier.png"
_TWINS_IN_A_SWEEP = 4  # A sweep drives one twin in so many, since their times vary far less than harm.
_RAW_EXISTENCE = Existence(0.0, 0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class ScenariosOptions(PlanningOptions, SensingOptions):
    """Scenario files, driven by the public Driver.

    Args:
        scenarios: A scenario file, a folder of them, or shipped suites: ncap, urban, or one file as in ncap/CPNA-25.
        split: Those that are not marked held_out (tuning), those that are, or all.
        episodes: Episodes of each scenario, for each method.
        sweep: Seeds for each margin of each method, to compare their harm at equal travel time. 0 leaves that out.
        margins: Your own for the sweep, by method, as in {point: [speed_share=0.8 clearance=0.4, speed_share=0.7]}.
        snow: The snowfall, in place of each scenario's own.
        sensor: The LiDAR, in place of each scenario's own.
        planner: The default planner.
        tracker: The tracker.
    """

    scenarios: str = "urban"
    split: Literal["all", "tuning", "held-out"] = "all"
    episodes: int = 10
    sweep: int = 0
    margins: dict[str, list[str]] = field(default_factory=dict)
    snow: Snowfall | None = None
    sensor: SensorName | None = None
    planner: PlannerOptions = field(default_factory=PlannerOptions)
    tracker: TrackerOptions = field(default_factory=lambda: DRIVING_TRACKER)

    free_to_change = (*PlanningOptions.free_to_change, "scenarios", "split", "margins")

    def own_files(self) -> list[str]:
        return [*super().own_files(), _FRONTIER_FILE]


class Scenarios(Experiment[ScenariosOptions]):
    built_in = (*METHODS, "blind")
    on_request = tuple(ABLATIONS)
    planner_version = VERSION
    played_seconds = 20.0

    def __init__(self, options: ScenariosOptions, specs: Sequence[ScenarioSpec], classes: Planners) -> None:
        super().__init__(options, classes)
        self.batch_size = 1 if options.perception == "lidar" else 8
        self._sensing, self.specs = Sensing(options), {spec.name: spec for spec in specs}
        require(len(self.specs) == len(specs), "two of the scenarios have one name. Rename one.")
        for spec in specs:
            self._sensing.check_weather(options.snow or spec.lowest.weather.snow)
            is_modelled = options.perception != "errors" or (options.sensor or spec.lowest.sensor) == "hdl-64e"
            spec.require(is_modelled, "the error model is of the hdl-64e; another needs --perception lidar", "sensor")
            self._build(spec.name, options.seed)  # What cannot be built is refused before any episode.

    def version_of(self, scenario: str) -> str | None:
        return self.specs[scenario].digest if scenario in self.specs else None

    def severity(self, record: Record) -> float:
        return record["harm"]

    def _build(self, scenario: str, seed: int) -> SpecScenario:
        return build_scenario(self.specs[scenario], stream(seed, scenario))

    def _arms(self) -> list[tuple[str, str]]:
        """Each method with each of its margins. Truth and the ablations have the middle one of full's."""
        options, margins = self.options, MARGINS | self.options.margins
        for method, own in options.margins.items():
            require(method in METHODS | ABLATIONS, f"--margins names {method}, which is no built-in method.")
            require(own, f"--margins has no margin for {method}.")
            for margin in own:
                with_margin(options.planner, margin)
        margins |= {method: [""] for method in options.planners}
        middle = middle_of(margins["full"])
        methods = [method for method in self.methods if method != "blind"] + ([] if options.methods else [*ABLATIONS])
        return [(method, each) for method in methods for each in dict.fromkeys(margins.get(method, [middle]))]

    def sweep_jobs(self) -> list[Job]:
        options, arms = self.options, self._arms()
        require_few_enough(len(self.specs) * options.sweep * len(arms))
        instances, twins = [], Counter[str]()
        for seed, scenario in product(range(options.seed, options.seed + options.sweep), self.specs):
            is_hazard = self._build(scenario, seed).is_hazard
            if is_hazard or twins[scenario] % _TWINS_IN_A_SWEEP == 0:
                instances.append((scenario, seed))
            twins[scenario] += not is_hazard
        require(
            not options.sweep or 0 < twins.total() < options.sweep * len(self.specs),
            "--sweep needs episodes with a hazard, for harm, and harmless twins, for travel time. "
            "Give an actor a `chance`, or sweep more seeds.",
        )
        return [Job(scenario, method, seed, margin) for scenario, seed in instances for method, margin in arms]

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        options, scenario = self.options, self._build(job.scenario, job.seed)
        escape = None if job.setting else escape_of(scenario, float(scenario.state[SPEED]))
        method = Method() if job.method in options.planners else (METHODS | ABLATIONS).get(job.method, Method())
        edits: dict[str, Callable[[Detections], Detections]] = {
            "one-covariance": one_covariance,
            "uncalibrated": partial(uncalibrated, sigma_scale=self._sensing.sigma_scale),
        }
        is_raw = method.detections == "uncalibrated"
        driver, observer = self._sensing.driver(
            scenario.mission,
            stream(job.seed, job.scenario, "sensor"),
            options.snow or scenario.instance.weather.snow,
            replace(options.tracker, existence=_RAW_EXISTENCE) if is_raw else options.tracker,
            sensor=options.sensor or scenario.instance.sensor,
            occluders=scenario.occluders,
            edit=edits.get(method.detections),
            sees_all=method.detections == "true",
            planner=Planner,
        )
        believed = method.believes(with_margin(options.planner, job.setting))
        planner = self.planner_of(
            job, default_planner(believed, None if method.detections == "true" else self._sensing.tails)
        )

        def driving(mission: Mission, rng: np.random.Generator) -> Planner:
            driver.planner = planner(mission, rng)
            return driver.planner if job.method == "blind" else driver

        episode = self.drive_with(job, scenario, Observer() if job.method == "blind" else observer, driving, watchers)
        episode.figures |= {"hazard": scenario.is_hazard, "escape": escape, "held_out": scenario.instance.held_out}
        episode.figures["timing"] |= stage_times(driver)
        episode.figures |= fault_scores(episode) | harm_scores(episode)
        episode.figures |= comfort(np.array(episode.states), scenario.mission.period)
        return episode


def _evaluate(options: ScenariosOptions, specs: Sequence[ScenarioSpec], classes: Planners) -> Report:
    chosen = [spec for spec in specs if options.split in ("all", "held-out" if spec.lowest.held_out else "tuning")]
    require(chosen, f"none of the scenarios is in --split {options.split}.")
    task = Scenarios(options, chosen, classes)
    sweep = task.sweep_jobs()
    records = task.run(task.jobs(list(task.specs), options.episodes))
    metrics, outcomes = summarise(records)
    scores, sections = scenario_sections(records, {spec.name: spec.lowest.description for spec in chosen})
    metrics["timing"], timing = timing_table(records)
    summary = (
        f"Simulated: {options.seeds_text(options.episodes)} of {counted(len(chosen), 'scenario')}, "
        f"with --perception {options.perception}{f' and --snow {options.snow}' if options.snow else ''}."
    )
    curves: list[Section] = []
    if sweep:
        metrics["sweep"], figure, curves = frontier_sections(task.run(sweep, SWEEP_FILE))
        save_figure(figure, options.claim(_FRONTIER_FILE))
        summary += f" The sweep has {options.seeds_text(options.sweep)}."
    return Report(
        "Scenarios", summary, metrics | scores, [*curves, *sections, *task.player(records), *outcomes, timing]
    )


def evaluate(options: ScenariosOptions) -> Report:
    return _evaluate(options, find_specs(options.scenarios), {})


def run_scenarios(
    scenarios: Sequence[ScenarioSpec] | ScenarioSpec | str | Path,
    out: str | Path,
    planners: Planners | None = None,
    **options: Any,
) -> dict[str, Any]:
    """`wideberth eval scenarios` from Python, with its options by name. It returns what `metrics.json` holds.

    `planners` are your own classes, by the method name to give each.
    """
    if isinstance(scenarios, str | Path):
        scenarios = find_specs(str(scenarios))
    specs = [scenarios] if isinstance(scenarios, ScenarioSpec) else list(scenarios)
    classes = dict(planners or {})
    custom = {name: CustomPlanner(getattr(each, "__qualname__", name)) for name, each in classes.items()}
    unknown = sorted(options.keys() - {each.name for each in fields(ScenariosOptions)})
    require(not unknown, f"run_scenarios has no option {', '.join(unknown)}. See `wideberth eval scenarios --help`.")
    chosen = from_record(
        ScenariosOptions, options | {"out": out, "scenarios": ",".join(spec.name for spec in specs)}, "options"
    )
    return run_task(
        "scenarios", partial(_evaluate, specs=specs, classes=classes), replace(chosen, planners=custom)
    ).metrics
