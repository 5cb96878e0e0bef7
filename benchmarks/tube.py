"""Control steps, with the filter, the Gaussian process, IRIS and the QP, beside nominal MPC's."""

from pathlib import Path

from benchmarks.common import spread
from wideberth.evaluation.episodes.experiment import Job
from wideberth.evaluation.tasks.tube import Tube, TubeTaskOptions
from wideberth.simulation.scenarios.highway import SCENARIOS


def control_seconds(task: Tube, job: Job) -> list[float]:
    drivers = []
    task.play(job, [lambda scenario, observation, planner, command: drivers.append(planner)])
    return drivers[0].control_seconds


def run(scan: Path | None) -> None:
    task = Tube(TubeTaskOptions())
    for method in ("tube", "nominal"):
        task.play(Job("overtake", method, 99))
        jobs = [Job(scenario, method, seed) for scenario in SCENARIOS for seed in range(3)]
        spread(method, [seconds for job in jobs for seconds in control_seconds(task, job)])
