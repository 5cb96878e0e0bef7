"""Plan on recorded scans with the exported detector, and score the paths against the labelled boxes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...core.boxes import FOOTPRINT, Array, footprint_covariance
from ...core.detections import Detections
from ...core.errors import require
from ...core.labels import Labels
from ...core.mission import Observation
from ...core.obstacles import Obstacles
from ...core.polygons import footprint_gaps
from ...core.progress import progress
from ...core.vehicle import Command, Vehicle
from ...datasets.collections.frames import Split
from ...datasets.collections.sources import Dataset, open_frames
from ...export.detector import calibration_of, load_detector
from ...planning.interface import Planner
from ...planning.risk import tail_table
from ...planning.rrt import RISK_MODELS, RrtOptions, RrtPlanner
from ...simulation.backends.built_in import Scenario
from ...simulation.scenarios.replay import choose_goals, replay_scenario
from ..episodes.episode import Episode, Watcher, stream
from ..episodes.experiment import Experiment, Job, PlanningOptions
from ..episodes.observers import Snapshot
from ..reports.birds_eye import draw_cloud, draw_detections
from ..reports.plots import COLOURS, draw_footprints, literal, new_figure
from ..reports.report import Picture, Report
from ..reports.rrt_report import table_one, uncalibrated
from ..scoring.audit import Tally, audit_sections, probes
from ..scoring.summary import summarise


@dataclass(frozen=True, kw_only=True)
class ReplayOptions(PlanningOptions, Dataset):
    """Plan to two goals on each scan.

    Args:
        model: The exported detector. The default is the shipped one.
        split: The frames to plan on.
        limit: Use only this many frames, evenly spaced.
        min_score: Detections with a lower score are not obstacles.
        rrt: The planners.
    """

    model: Path | None = None
    split: Split = "val"
    limit: int | None = None
    min_score: float = 0.1
    rrt: RrtOptions = field(default_factory=lambda: RrtOptions(iterations=600, horizon=20.0, replan=None))


@dataclass(frozen=True)
class _Problem:
    labels: Labels
    goals: list[Array]
    detections: Detections


def _obstacles(found: Detections, min_score: float) -> Detections:
    """Whichever detector is given, a box on the start is the sensor's own car."""
    gaps = footprint_gaps(Vehicle().footprint(np.zeros(5))[None], found.boxes[:, FOOTPRINT])[0]
    return found[(found.scores >= min_score) & (gaps > 0)]


def _standing(detections: Detections) -> Obstacles:
    covariance = np.zeros((len(detections), 7, 7))
    covariance[:, :5, :5] = footprint_covariance(detections.covariance)
    still = Obstacles.exact(detections.boxes[:, FOOTPRINT])
    return replace(
        still, covariance=covariance, entropy=detections.entropy, mutual_information=detections.mutual_information
    )


class Replay(Experiment[ReplayOptions]):
    """Each scan is detected once, here. Episodes then need only its boxes."""

    built_in = (*RISK_MODELS, "blind")
    batch_size = 16

    def __init__(self, options: ReplayOptions) -> None:
        super().__init__(options)
        self.frames = open_frames(options, options.split).at_most(options.limit)
        detector = load_detector(options.model)
        self.origin, self._tails = detector.exported.origin, detector.tail_quantiles
        self._sigma_scale = calibration_of(detector).sigma_scale
        self.problems = {}
        for index in progress(range(len(self.frames)), "Detecting"):
            frame = self.frames[index]
            found, goals = detector(frame.cloud), choose_goals(frame.labels, stream(options.seed, frame.name, "goals"))
            self.problems[frame.name] = _Problem(frame.labels, goals, _obstacles(found, options.min_score))

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        problem, tally = self.problems[job.scenario], Tally()
        scenario = replay_scenario(problem.labels, problem.goals[job.seed - self.options.seed])
        obstacles = Obstacles.none() if job.method == "blind" else _standing(problem.detections)

        def audit(scenario: Scenario, observation: Observation, planner: Planner, command: Command) -> None:
            if job.method == "pu-rrt" and scenario.steps == 0 and isinstance(planner, RrtPlanner):
                raw = planner.perceived_hazards(
                    _standing(uncalibrated(problem.detections, self._sigma_scale)), tail_table()
                )
                path = planner.footprints()
                paths = {"planned": [path], "probes": probes(path, stream(job.seed, job.scenario, "probes"))}
                truth = np.tile(scenario.traffic.footprints, (len(path), 1, 1))
                tally.add({"calibrated": planner.perceived_hazards(obstacles), "raw": raw}, paths, truth)

        risk_model = RISK_MODELS.get(job.method, "perceived")
        planner = partial(RrtPlanner, options=self.options.rrt, risk_model=risk_model, tail_quantiles=self._tails)
        episode = self.drive(job, scenario, Snapshot(obstacles), planner, [audit, *watchers])
        episode.figures |= {"goal": scenario.mission.goal.pose[:2]} | (
            {"audit": tally.record()} if tally.counts else {}
        )
        return episode

    def example(self, job: Job) -> Figure:
        """Every method's path to one goal."""
        problem = self.problems[job.scenario]
        figure, (axis,) = new_figure(height=5)
        draw_cloud(axis, self.frames[self.frames.names.index(job.scenario)].cloud, size=1.2)
        draw_footprints(axis, problem.labels.boxes[:, FOOTPRINT], COLOURS[2], linewidths=0.9, label="label")
        draw_detections(axis, problem.detections, named=False)
        for method, colour in zip(self.methods, ("k", *COLOURS[3:]), strict=False):
            episode = self.play(job._replace(method=method))
            axis.plot(*episode.trajectory()[:, 1:3].T, color=colour, label=literal(f"{method}: {episode.outcome}"))
        goal = problem.goals[job.seed - self.options.seed]
        axis.plot(*goal, "*", color=COLOURS[4], ms=14, mec="k")
        axis.set(xlim=(-2, 52), ylim=(goal[1] / 2 - 12, goal[1] / 2 + 12))
        figure.legend(loc="outside upper center", ncols=7, frameon=False)
        return figure


def evaluate(options: ReplayOptions) -> Report:
    task = Replay(options)
    jobs = [job for name, problem in task.problems.items() for job in task.jobs([name], len(problem.goals))]
    require(jobs, "no frame has a goal that can be reached.")
    records = task.run(jobs)
    metrics, sections = summarise(records)
    metrics["table_1"], table = table_one(records, options.rrt.p_safe)
    metrics["audit"], audit = audit_sections(records, cluster_by="scenario")
    examples = [jobs[len(jobs) * third // 3] for third in range(3)]
    pictures = [Picture(f"Frame {job.scenario}", task.example(job)) for job in examples]
    summary = (
        f"{len(jobs) // len(task.methods)} goals on {len(task.problems)} {options.origin} scans "
        f"({options.split}), planned once each "
        f"with the detections of {task.origin} under the {options.rrt.bound} bound at p_safe "
        f"{options.rrt.p_safe}, and scored against "
        "the labelled boxes. Walls and other unlabelled things are not obstacles."
    )
    return Report("Replay", summary, metrics, [*sections, table, *pictures, *audit, *task.player(records)])
