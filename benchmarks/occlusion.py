"""The occlusion planners on one core: whole episodes, and single steps as more of the lanes is hidden."""

import time
from pathlib import Path

import numpy as np

from benchmarks.common import race
from wideberth.core.mission import View
from wideberth.evaluation.episodes.experiment import Job
from wideberth.evaluation.episodes.observers import line_of_sight
from wideberth.evaluation.tasks.occlusion import Occlusion, OcclusionOptions
from wideberth.maps.junctions import SYNTHETIC, Layout, build_junction
from wideberth.planning.occlusion.bidirectional import BidirectionalPlanner
from wideberth.planning.occlusion.particles import ParticleOptions, ParticlePlanner
from wideberth.simulation.scenarios.left_turn import left_turn_at

EPISODES = 200


def run(scan: Path | None) -> None:
    task = Occlusion(OcclusionOptions(), {"synthetic": Layout(SYNTHETIC)})
    for method in task.methods:
        task.play(Job("synthetic", method, EPISODES))
        started = time.perf_counter()
        for seed in range(EPISODES):
            task.play(Job("synthetic", method, seed))
        print(f"  {method:<52}{EPISODES / (time.perf_counter() - started):9.1f} episodes a second  (of {EPISODES})")

    rng = np.random.default_rng(0)
    scenario = left_turn_at(build_junction(SYNTHETIC), rng)
    seen = line_of_sight(60).observe(scenario)
    planners = {
        "bidirectional": BidirectionalPlanner(scenario.mission, rng),
        "sampled particles": ParticlePlanner(scenario.mission, rng, ParticleOptions(sampled=True)),
    }
    for name, planner in planners.items():
        steps = {}
        for reach in (70.0, 45.0, 25.0, 5.0):
            observation = seen._replace(view=View(seen.view.origin, np.full_like(seen.view.ranges, reach)))
            title = f"a step of {name}, {planner.hidden(observation).mean():.0%} hidden"
            steps[title] = lambda act=planner.act, observation=observation: act(observation)
        race(steps, repeats=101)
