import numpy as np
import pytest

from benchmarks.planner import crowd
from tests.planning.driving import street
from wideberth import Observation
from wideberth.planning.harm_search import RULED_OUT, Tally, cheapest
from wideberth.planning.planner import RiskPlanner

pytestmark = pytest.mark.xdist_group("tube")


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_what_scoring_every_candidate_finds(seed):
    rng, mission = np.random.default_rng(seed), street(13.9)
    state, planner = np.array([0, 0, 0, rng.uniform(3, 13.9), 0]), RiskPlanner(mission, rng)
    planner.plan(Observation(0.0, state, crowd(rng)), mission.vehicle.to_rear(state))
    chooser = planner._chooser
    problem, count = (chooser._candidates, chooser._agents, chooser._harm_model), len(chooser._reach)
    whole, lazy = (Tally(*map(np.zeros_like, chooser._tally)) for _ in range(2))
    for row in range(count):
        cheapest(*problem, RULED_OUT * (np.arange(count) != row), 1e9, whole)
    costs = rng.uniform(0, whole.cost.std(), count)

    assert cheapest(*problem, costs, 1e9, lazy) == (costs + whole.cost).argmin()
    assert whole.cost.std() > 0
    assert cheapest(*problem, costs + RULED_OUT, 1e9, lazy) == -1
