"""The `Driver`, and the papers' Frenet planner, on CommonRoad scenarios, most of which replay recorded traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from ...core.errors import require
from ...core.io.files import files_by_stem
from ...core.io.words import counted
from ...core.mission import Mission
from ...driving.driver import DRIVING_TRACKER
from ...maps.commonroad_file import CommonRoadFile, read_commonroad
from ...planning.options import PlannerOptions
from ...planning.planner import VERSION
from ...planning.tube.driver import TubeOptions
from ...planning.tube.frenet_planner import FrenetOptions
from ...simulation.scenarios.commonroad import (
    commonroad_mission,
    commonroad_scenario,
    for_frenet_planning,
    without_priorities,
)
from ...simulation.seeding import stream
from ..episodes.episode import Episode, Watcher
from ..episodes.experiment import Job
from ..episodes.methods import default_planner
from ..episodes.sensing import Sensing, SensingOptions
from ..reports.report import Report
from ..scoring.summary import scenario_table, summarise, timing_table
from ..scoring.tube_scoring import NoisyOptions, TubeExperiment, controller_table

# Some goals allow nothing gentler. They are where a recorded driver was, close behind the next.
_BRISK = FrenetOptions(max_acceleration=4.2, max_lateral_acceleration=7.0)
_BRISK_PLANNER = PlannerOptions(caution=0.3, acceleration=4.2, braking=4.0, cornering=6.0, headway=0.4)


@dataclass(frozen=True, kw_only=True)
class CommonRoadOptions(NoisyOptions, SensingOptions):
    """Drive CommonRoad scenarios.

    Args:
        scenarios: A CommonRoad 2020a or 2018b file, or a folder of them.
        noise: A multiple of the paper's noise on measurements and controls.
        perception: What the method full is told: truth is every road user's exact box, errors samples from a model
            of the detector, and lidar runs the networks on simulated scans.
        occlusion: Road users hide whatever is wholly behind them.
        rules: The method full also keeps to the map's priorities and speed limits. The traffic does not wait for it.
        planner: The planner of the method full.
        tube: The planner and the controller of the methods tube and nominal.
    """

    scenarios: Path | None = None
    noise: float = 0.0
    perception: Literal["lidar", "errors", "truth"] = "truth"
    occlusion: bool = False
    rules: bool = False
    planner: PlannerOptions = field(default_factory=lambda: _BRISK_PLANNER)
    tube: TubeOptions = field(default_factory=lambda: TubeOptions(frenet=_BRISK))


@lru_cache(maxsize=2)
def _prepared(path: Path, problem: int, modified: int) -> tuple[CommonRoadFile, Mission]:
    file = read_commonroad(path, problem)
    return file, commonroad_mission(file)


class CommonRoad(TubeExperiment[CommonRoadOptions]):
    built_in = ("full", "tube", "nominal")
    planner_version = VERSION
    batch_size = 2

    def __init__(self, options: CommonRoadOptions) -> None:
        super().__init__(options)
        self._sensing = Sensing(options)
        self.problems: dict[str, tuple[Path, int]] = {}
        for name, path in files_by_stem(options.scenarios, ".xml", "--scenarios").items():
            self.problems[name] = (path.resolve(), 0)
            ids = read_commonroad(path).problems
            require(len(set(ids)) == len(ids), f"{path}: two of its planning problems have the same id.")
            for number in range(1, len(ids)):
                read_commonroad(path, number)
                self.problems[f"{name}-problem-{ids[number]}"] = (path.resolve(), number)

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        path, problem = self.problems[job.scenario]
        file, mission = _prepared(path, problem, path.stat().st_mtime_ns)
        options, rng = self.options, stream(job.seed, job.scenario)
        mission = mission if options.rules else without_priorities(mission, file)
        if job.method != "full":
            mission = for_frenet_planning(mission, file) if job.method in self.built_in else mission
            return self.drive_noisily(
                job, commonroad_scenario(file, mission, options.noise, rng), options.noise, watchers
            )
        scenario = commonroad_scenario(file, mission, options.noise, rng)
        planner = options.planner
        if options.perception == "truth" and not options.occlusion:  # Nobody is hidden or missed.
            planner = replace(planner, beliefs=replace(planner.beliefs, phantoms="none"))
        driver, observer = self._sensing.driver(
            mission,
            stream(job.seed, job.scenario, "sensor"),
            "none",
            DRIVING_TRACKER,
            occluders=np.zeros((0, 7)) if options.occlusion else None,
            planner=default_planner(planner, self._sensing.tails),
        )
        for _ in scenario.lead_in():
            observer.observe(scenario)
        return self.drive(job, scenario, observer, lambda mission, rng: driver, watchers)


def evaluate(options: CommonRoadOptions) -> Report:
    task = CommonRoad(options)
    records = task.run(task.jobs(list(task.problems), 1))
    metrics, sections = summarise(records)
    metrics["controller"], controller = controller_table(records)
    metrics["timing"], timing = timing_table(records)
    summary = (
        f"{counted(len(task.problems), 'planning problem')} from {options.scenarios}, with a simulated car at "
        f"{options.noise:.0%} of the paper's noise. The traffic does not react, and a planner sees only its "
        f"present. The method full drives with --perception {options.perception}"
        f"{' and occlusion' * options.occlusion}, {'with' if options.rules else 'without'} priorities and "
        "limits; tube and nominal obey no signs or lights."
    )
    return Report(
        "CommonRoad", summary, metrics, [*sections, controller, scenario_table(records), *task.player(records), timing]
    )
