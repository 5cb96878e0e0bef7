"""Compile the planner on a second core, while the first compiles perception. Numba's cache carries it across."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache

import joblib
import numpy as np
from numba.core import event

from ..core.geometry.visibility import RAYS
from ..core.mission import Mission, MissRates, Observation, Sight, View
from ..core.obstacles import Obstacles
from ..core.solids import Solids
from ..planning.ego import Ego
from ..planning.manoeuvre import Surroundings, way_out
from ..planning.planner import RiskPlanner
from ..planning.risk import hazards_of, tail_table
from ..planning.risk_bound import risk_bound_of
from ..planning.tube.model import LISTENING_STEPS

_AS_CHILD = "--as-child"
_CAR_AND_PERSON = np.array([[14.0, 0.0, 4.2, 1.8, 0.0], [8.0, -2.0, 0.6, 0.6, 0.0]])  # Footprints.


class _SecondCore(event.Listener):
    """It starts only if something has to be compiled, which is seldom."""

    process: subprocess.Popen[bytes] | None = None

    def on_start(self, compilation: event.Event) -> None:
        if self.process is None and joblib.cpu_count() > 1:
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-P", "-m", __name__, _AS_CHILD]
            self.process = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)

    def on_end(self, compilation: event.Event) -> None:
        pass


@contextmanager
def planner_compiling_aside(is_wanted: bool) -> Iterator[None]:
    """The end of the block waits for it. If it fails, this process compiles the planner when it needs it."""
    second_core = _SecondCore()
    try:
        with event.install_listener("numba:compile", second_core) if is_wanted else nullcontext():
            yield
        if second_core.process:
            second_core.process.wait()
    finally:
        if second_core.process:
            second_core.process.communicate()  # Closing its input ends it.


@cache
def warm_up_planner() -> None:
    """Plan a few steps past a parked car and a person, so that the usual inner loops have run."""
    mission, state = Mission.along([[0, 0], [60, 0]]), np.array([0.0, 0.0, 0.0, 3.0, 0.0])
    mission = replace(mission, road=replace(mission.road, lanes=(mission.route,)))
    footprints = _CAR_AND_PERSON
    view, rates = View(state[:2], np.full(RAYS, 12.0)), MissRates(np.zeros(1), np.zeros(1), np.zeros(1))
    seen = Observation(
        0.0, state, Obstacles.exact(footprints, np.zeros((2, 2))), view, sight=Sight(0.0, view, view, rates)
    )
    seen = seen._replace(solids=Solids.of_shapes(footprints, state, 20.0))
    planner = RiskPlanner(mission, np.random.default_rng(0))
    for step in range(LISTENING_STEPS + 2):  # The state filter listens before it corrects.
        planner.act(seen._replace(time=step * mission.period))


@cache
def warm_up_close_calls() -> None:
    """The loops that a plan seldom needs. They fall to the first core, whose perception compiles sooner."""
    mission, footprints = Mission.along([[0, 0], [60, 0]]), _CAR_AND_PERSON
    hazards = hazards_of(footprints[None], np.tile(np.eye(5), (1, 2, 1, 1)), tail_table())
    risk_bound_of(hazards, footprints)
    ego = Ego(mission.vehicle, *np.zeros(7).tolist())
    way_out(ego, Surroundings(mission.route.table, np.zeros((1, 2)), footprints, Solids.none(), footprints), 0.1)


if __name__ == "__main__":
    warm_up_planner()
