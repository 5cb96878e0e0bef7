"""Many episodes: run in parallel, streamed to a file, and continued after an interruption."""

import json
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ...core.errors import require
from ...core.io.files import check_version, expecting
from ...core.io.progress import progress
from ...core.io.words import counted
from ...core.io.writing import plain
from ...planning.interface import Planner
from ...simulation.backends.interface import Simulator, SimulatorFailure
from ...simulation.seeding import stream
from ..reports.report import Links, Player, Section
from ..reports.results import EPISODES_FILE, RESULTS_VERSION, SWEEP_FILE, TaskOptions, choose_methods
from .episode import Episode, Watcher, run_episode
from .observers import Observer
from .plugins import CustomPlanner, planner_class
from .recording import EpisodeRecorder
from .workers import in_parallel

Record = dict[str, Any]
Planners = Mapping[str, Callable[..., Planner]]

_MOST_EPISODES = 5_000_000
_FAILURES_IN_A_ROW = 3  # Of a simulator, after which a run stops.
_PLAYER_NOTE = (
    "Blue: the ego. Black: its plan. Grey: true road users. Orange outlines and pale ellipses: what the planner was "
    "told, at 2σ. Pale green: its view. Red dots: phantoms. Yellow: the goal. An RRT's tree runs from green (risk "
    "0.00001 or less) to red (0.05 or more). Failures come first."
)


@dataclass(frozen=True, kw_only=True)
class PlanningOptions(TaskOptions):
    """Options of every planning task.

    Args:
        methods: The methods to run, separated by commas. The default is all.
        seed: The first episode's seed. Later episodes count up from it.
        workers: Local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run the episodes on a cluster instead.
        threads: Threads for each process's networks. Their last digits, and so the episodes, can depend on it.
        trajectories: Keep every episode's trajectory in episodes.jsonl.
        players: How many episodes the report plays back.
        planners: Your own planners, by the method name to give each.
    """

    methods: str | None = None
    seed: int = 0
    workers: int | None = None
    scheduler: str | None = None
    threads: int = 1
    trajectories: bool = False
    players: int = 4
    planners: dict[str, CustomPlanner] = field(default_factory=dict)

    free_to_change: ClassVar[tuple[str, ...]] = ("methods", "workers", "scheduler", "players", "episodes", "sweep")

    def __post_init__(self) -> None:
        for name in ("workers", "threads", "episodes", "intersections"):
            value = getattr(self, name, None)
            require(value is None or 1 <= value <= _MOST_EPISODES, f"--{name} must be from 1 to {_MOST_EPISODES:,}.")
        require(
            min(self.seed, self.players, getattr(self, "sweep", 0)) >= 0,
            "--seed, --players and --sweep cannot be negative.",
        )

    def own_files(self) -> list[str]:
        return [EPISODES_FILE, SWEEP_FILE] if hasattr(self, "sweep") else [EPISODES_FILE]

    def seeds_text(self, count: int) -> str:
        return f"seed {self.seed}" if count == 1 else f"{count:,} seeds from {self.seed}"


class Job(NamedTuple):
    """One episode. `setting` names a point of a sweep."""

    scenario: str
    method: str
    seed: int
    setting: str = ""


def require_few_enough(episodes: int) -> None:
    require(episodes <= _MOST_EPISODES, f"that is {episodes:,} episodes; the limit for one run is {_MOST_EPISODES:,}.")


def job_of(record: Record) -> Job:
    return Job(record["scenario"], record["method"], record["seed"], record.get("setting", ""))


def read_episodes(path: Path) -> list[Record]:
    """The whole lines of an episodes file. A last line that a kill cut short is removed from it."""
    records, whole = [], 0
    if path.exists():
        with path.open("rb+") as file:
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    file.truncate(whole)
                    break
                whole += len(line)
                with expecting(f"{path}, line {number},", "an episode"):
                    record = json.loads(line)
                    check_version(record["format_version"], RESULTS_VERSION, path)
                    hash(job_of(record))
                record.pop("trajectory", None)
                records.append(record)
    return records


def _append(results: Iterable[list[str | SimulatorFailure]], path: Path) -> list[SimulatorFailure]:
    """Write each batch's lines as they come. A simulator's failure stops nothing, unless it keeps failing."""
    failures, in_a_row = [], 0
    with path.open("a", encoding="utf-8") as file:
        for lines in results:
            failed = [line for line in lines if isinstance(line, SimulatorFailure)]
            file.writelines(line for line in lines if isinstance(line, str))
            file.flush()
            failures += failed
            in_a_row = in_a_row + 1 if failed else 0
            if in_a_row == _FAILURES_IN_A_ROW:
                break
    return failures


Options = TypeVar("Options", bound=PlanningOptions)


class Experiment(ABC, Generic[Options]):
    """A planning task. It is sent to the workers, so it holds only options and small data."""

    built_in: ClassVar[tuple[str, ...]]
    on_request: ClassVar[tuple[str, ...]] = ()
    """Further methods, which run only where `--methods` names them."""
    batch_size = 1
    played_seconds = math.inf
    """The report plays this much of the end of an episode."""
    planner_version: ClassVar[str | None] = None
    """That of the default planner, where it drives. Another version's episodes are reported, but never continued."""

    def __init__(self, options: Options, classes: Planners | None = None) -> None:
        """`classes` are those of the options' planners that were given in Python, and need no importing."""
        self.options, self._classes = options, classes or {}
        usual = [*self.built_in, *options.planners]
        self.methods = choose_methods(options.methods, usual + list(self.on_request) if options.methods else usual)
        for name in self.methods:
            if name in options.planners and name not in self._classes:
                planner_class(options.planners[name].source)

    @abstractmethod
    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        """Set one episode up and `drive` it. The result may depend on the job and the options alone."""

    def version_of(self, scenario: str) -> str | None:
        """What else than the options a scenario's episodes depend on. Those of two versions are never mixed."""
        return None

    def severity(self, record: Record) -> float:
        """The report plays the most severe of the failures first."""
        return 0.0

    def planner_of(self, job: Job, built_in: Callable[..., Planner]) -> Callable[..., Planner]:
        """What makes the planner from a mission and a generator: `built_in`, unless the method is one of the user's."""
        if job.method in self._classes:
            return self._classes[job.method]
        custom = self.options.planners.get(job.method)
        return partial(planner_class(custom.source), **custom.options) if custom else built_in

    def drive(
        self,
        job: Job,
        scenario: Simulator,
        observer: Observer,
        built_in: Callable[..., Planner],
        watchers: Sequence[Watcher],
    ) -> Episode:
        return self.drive_with(job, scenario, observer, self.planner_of(job, built_in), watchers)

    def drive_with(
        self,
        job: Job,
        scenario: Simulator,
        observer: Observer,
        planner: Callable[..., Planner],
        watchers: Sequence[Watcher],
    ) -> Episode:
        make = partial(planner, scenario.mission, stream(job.seed, job.scenario, "planner"))
        return run_episode(scenario, observer, make, watchers)

    def jobs(self, scenarios: Sequence[str], episodes: int) -> list[Job]:
        require_few_enough(len(scenarios) * episodes * len(self.methods))
        seeds = range(self.options.seed, self.options.seed + episodes)
        return [Job(scenario, method, seed) for scenario in scenarios for seed in seeds for method in self.methods]

    def _is_current(self, record: Record) -> bool:
        return record.get("planner_version") == self.planner_version

    def _limit_threads(self) -> None:
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(self.options.threads)

    def _lines(self, jobs: Sequence[Job]) -> list[str | SimulatorFailure]:
        self._limit_threads()
        lines: list[str | SimulatorFailure] = []
        for job in jobs:
            try:
                episode = self.play(job)
            except SimulatorFailure as failure:
                lines.append(SimulatorFailure(f"in {job.method}, seed {job.seed}, {failure}"))
                continue
            record = {"scenario": job.scenario, "method": job.method, "seed": job.seed, "outcome": episode.outcome}
            record |= {"setting": job.setting} if job.setting else {}
            record |= {"planner_version": self.planner_version} if self.planner_version else {}
            record |= {"version": version} if (version := self.version_of(job.scenario)) else {}
            record |= {name: value for name, value in episode.figures.items() if name not in record}
            if self.options.trajectories:
                record["trajectory"] = (episode.trajectory() + np.r_[0, episode.scenario.origin, 0, 0]).round(6)
            lines.append(json.dumps(plain(record | {"format_version": RESULTS_VERSION}), default=str) + "\n")
        return lines

    def run(self, jobs: Sequence[Job], file_name: str = EPISODES_FILE) -> list[Record]:
        """The jobs' records, without trajectories. Those already in the file are not run again."""
        path, options = self.options.claim(file_name), self.options
        earlier = read_episodes(path)
        for record in earlier:
            require(
                self.version_of(record["scenario"]) in (None, record.get("version")),
                f"{path} holds episodes of {record['scenario']} from before it changed. "
                "Choose another --out, or pass --overwrite.",
            )
        done = set(map(job_of, earlier))
        waiting = [job for job in jobs if job not in done]
        require(
            not waiting or all(map(self._is_current, earlier)),
            f"{path} holds episodes that an earlier planner drove, and cannot be continued. "
            "Choose another --out, or pass --overwrite.",
        )
        if len(waiting) < len(jobs):
            print(
                f"Continuing: {len(jobs) - len(waiting):,} of {len(jobs):,} episodes are in {path} already.", flush=True
            )
        batches = [waiting[start : start + self.batch_size] for start in range(0, len(waiting), self.batch_size)]
        results = in_parallel(self._lines, batches, options.workers, options.scheduler)
        failures = _append(progress(results, "Episodes", len(batches)), path)
        records = {job_of(record): record for record in read_episodes(path)}
        if failures:
            raise SimulatorFailure(
                f"{failures[0]} {path} keeps {counted(len(records), 'finished episode')}. "
                "Run the command again to continue."
            )
        return [records[job] for job in jobs]

    def _recorded(self, job: Job) -> dict[str, Any]:
        self._limit_threads()
        recording = EpisodeRecorder(self.played_seconds)
        episode = self.play(job, [recording])
        return recording.to_data(episode.scenario, f"{job.method}, {job.scenario}, seed {job.seed}: {episode.outcome}")

    def player(self, records: Sequence[Record]) -> list[Section]:
        """Run some episodes again, recorded: failures first, and always a success of the first method."""
        if not all(map(self._is_current, records)):
            return [Links("Episodes", [], "An earlier planner drove these episodes, so they cannot be played back.")]
        count, rank = self.options.players, {method: place for place, method in enumerate(self.methods)}
        seeing = [record for record in records if record["method"] != "blind"] or records
        ordered = sorted(
            seeing,
            key=lambda record: (
                record["outcome"] == "goal",
                record["time"] == 0,
                rank[record["method"]],
                -self.severity(record),
            ),
        )
        successes = [record for record in ordered if record["outcome"] == "goal"]
        chosen = ordered[:count]
        if count > 1 and successes and successes[0] not in chosen:
            chosen[-1] = successes[0]
        recorded = in_parallel(self._recorded, [job_of(record) for record in chosen], self.options.workers)
        episodes = list(progress(recorded, "Replaying for the report", len(chosen)))
        return [Player("Episodes", episodes, _PLAYER_NOTE)] if episodes else []
