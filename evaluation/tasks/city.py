"""Routes through a city among traffic that reacts, and what each method pays in time for its safety."""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ...core.errors import require
from ...core.vehicle import Command, Vehicle
from ...driving.driver import DRIVING_TRACKER
from ...maps.city import City, load_city
from ...maps.city_routes import random_route
from ...maps.lane_map import LaneMap
from ...perception.tracking.tracker import TrackerOptions
from ...planning.interface import Planner
from ...planning.options import PlannerOptions
from ...planning.planner import VERSION
from ...simulation.backends.carla_city import carla_simulator, carla_town
from ...simulation.backends.carla_session import CarlaOptions
from ...simulation.backends.city import CitySimulator
from ...simulation.backends.sumo import sumo_simulator
from ...simulation.seeding import stream
from ..episodes.episode import Episode, Watcher
from ..episodes.experiment import Experiment, Job, PlanningOptions
from ..episodes.methods import constant_beliefs, default_planner, one_covariance, point_beliefs, stage_times
from ..episodes.observers import Observer
from ..episodes.sensing import Sensing, SensingOptions
from ..reports.city_report import city_scores, cross_check, failure_sections, frontier
from ..reports.report import Report
from ..reports.results import SWEEP_FILE
from ..scoring.driving_scores import driving_scores
from ..scoring.summary import summarise, timing_table

_SWEEPS = {
    "full": ("caution", (0.1, 0.3, 1.0, 3.0)),
    "constant": ("caution", (0.1, 0.3, 1.0, 3.0)),
    "plain": ("clearance", (0.0, 0.15, 0.3, 0.45)),
}
_BELIEFS = {"constant": constant_beliefs, "plain": point_beliefs}


@dataclass(frozen=True, kw_only=True)
class CityOptions(PlanningOptions, SensingOptions):
    """Routes of 300 to 600 m through a city.

    Args:
        map: An OpenStreetMap extract (XML or PBF), an OpenDRIVE map or a SUMO network. The default is a
            generated town.
        left_hand: Traffic keeps to the left. A SUMO network says so itself.
        radius: Of an OpenStreetMap extract, the square that reaches this many metres from the centre is used.
        centre: That centre, as [longitude, latitude]. The default is the middle of the extract's junctions.
        vehicle: The ego's sizes and limits that differ from the default, such as {length: 6.5, max_speed: 8}.
        simulator: sumo is started for each episode. carla needs a running server, and drives in the town it has loaded.
        snow: How hard it snows: 0, 2 or 10% of each scan's points.
        density: A multiple of the usual number of vehicles and people.
        episodes: Routes for each method.
        sweep: Routes for each point of the frontier, on which each method runs over its own margin. 0 leaves it out.
        constant_sigma: The σ along its heading that the method constant gives every detection, in metres.
        planner: The planner.
        tracker: The tracker.
        carla: The CARLA server.
    """

    map: Path | None = None
    left_hand: bool = False
    radius: float = 1500.0
    centre: tuple[float, float] | None = None
    vehicle: dict[str, float] = field(default_factory=dict)
    simulator: Literal["sumo", "carla"] = "sumo"
    snow: Literal["none", "light", "heavy"] = "none"
    density: float = 1.0
    episodes: int = 10
    sweep: int = 0
    constant_sigma: float = 0.12
    planner: PlannerOptions = field(default_factory=PlannerOptions)
    tracker: TrackerOptions = field(default_factory=lambda: DRIVING_TRACKER)
    carla: CarlaOptions = field(default_factory=CarlaOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(200 <= self.radius <= 5000, "--radius must be from 200 to 5,000 m.")
        require(0 <= self.density <= 5, "--density must be from 0 to 5.")
        require(0 < self.constant_sigma <= 5, "--constant_sigma must be above 0 and at most 5 m.")
        vehicle = Vehicle.stated(self.vehicle)
        require(vehicle.wheelbase < vehicle.length, "--vehicle has a wheelbase that exceeds its length.")
        if self.simulator == "carla":
            is_own = self.map or self.left_hand or self.vehicle
            require(not is_own, "CARLA drives its own car in its own town: leave out --map, --left_hand and --vehicle.")
            require(not self.scheduler and self.workers in (None, 1), "a CARLA server runs one episode at a time.")
            require(self.snow == "none" or self.perception != "lidar", "CARLA's LiDAR sees no snow. Leave out --snow.")


class _Passenger(Planner):
    """SUMO's own driver has the wheel."""

    def act(self, observation: object) -> Command:
        return Command(0.0, 0.0)


class CityRoutes(Experiment[CityOptions]):
    built_in = ("full", "constant", "plain", "blind", "sumo")
    played_seconds = 25.0
    planner_version = VERSION

    def __init__(self, options: CityOptions) -> None:
        super().__init__(replace(options, workers=1) if options.simulator == "carla" else options)
        if options.simulator == "carla" and "sumo" in self.methods:
            require(options.methods is None, "the method sumo needs --simulator sumo.")
            self.methods.remove("sumo")
        self._sensing = Sensing(options)
        self._sensing.check_weather(options.snow)

    def _city(self) -> City:
        return load_city(self.options.map, self.options.radius, self.options.centre, self.options.left_hand)

    def place(self) -> tuple[str, LaneMap]:
        if self.options.simulator == "carla":
            return carla_town(self.options.carla)
        return self._city().name, self._city().network.lane_map

    def _simulator(self, job: Job) -> AbstractContextManager[CitySimulator]:
        options, rng = self.options, stream(job.seed, "world")
        if options.simulator == "carla":
            return carla_simulator(options.carla, rng, options.density, with_lidar=options.perception == "lidar")
        vehicle = Vehicle.stated(options.vehicle)
        route = random_route(self._city().network.lane_map, rng, vehicle)
        return sumo_simulator(self._city(), route, rng, options.density, job.method == "sumo", vehicle)

    def _drive(self, job: Job, simulator: CitySimulator, watchers: Sequence[Watcher]) -> Episode:
        options, (name, _, value) = self.options, job.setting.partition("=")
        margin: dict[str, Any] = {name: float(value)} if name else {}
        beliefs = _BELIEFS.get(job.method, lambda same: same)(replace(options.planner, **margin))
        planner = default_planner(beliefs, self._sensing.tails)
        if job.method in ("sumo", "blind"):
            return self.drive(job, simulator, Observer(), _Passenger if job.method == "sumo" else planner, watchers)
        edit = partial(one_covariance, sigma=options.constant_sigma) if job.method in _BELIEFS else None
        rng = stream(job.seed, "sensor")
        driver, observer = self._sensing.driver(
            simulator.mission, rng, options.snow, options.tracker, edit=edit, planner=planner
        )
        episode = self.drive(job, simulator, observer, lambda mission, rng: driver, watchers)
        episode.figures["timing"] |= stage_times(driver)
        return episode

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        if self.options.simulator == "sumo":
            self._city()  # Building it is no part of an episode's cost.
        started = time.thread_time()
        with self._simulator(job) as simulator:
            episode = self._drive(job, simulator, watchers)
        episode.figures |= driving_scores(episode)
        spent = round(1000 * (time.thread_time() - started + simulator.outside_seconds), 3)
        episode.figures["timing"]["cpu"] = {"calls": 1} | dict.fromkeys(("median", "max", "total"), spent)
        return episode

    def sweep_jobs(self, scenario: str) -> list[Job]:
        return [
            job._replace(setting=f"{_SWEEPS[job.method][0]}={value}")
            for job in self.jobs([scenario], self.options.sweep)
            if job.method in _SWEEPS
            for value in _SWEEPS[job.method][1]
        ]


def evaluate(options: CityOptions) -> Report:
    task = CityRoutes(options)
    name, lanes = task.place()
    # A map without a route is refused at once.
    random_route(lanes, stream(options.seed, "world"), Vehicle.stated(options.vehicle))
    records = task.run(task.jobs([name], options.episodes))
    metrics, (outcomes, *comparisons) = summarise(records)
    scores, tables = city_scores(records)
    metrics["methods"] = {method: own | scores[method] for method, own in metrics["methods"].items()}
    metrics["sumo_check"], check = cross_check(records)
    credit = "Map data © OpenStreetMap contributors, if that is where it came from." if options.map else ""
    sections = [outcomes, *tables, *failure_sections(records, lanes, credit), *task.player(records)]
    if sweep := task.sweep_jobs(name):
        metrics["sweep"], curves = frontier(task.run(sweep, SWEEP_FILE))
        sections += curves
    metrics["timing"], timing = timing_table(records)
    summary = (
        f"Simulated by {options.simulator.upper()}: {options.seeds_text(options.episodes)} in {name}, a route each, "
        f"with --perception {options.perception} and --snow {options.snow}."
    )
    return Report("Through a city", summary, metrics, [*sections, *comparisons, *check, timing])
