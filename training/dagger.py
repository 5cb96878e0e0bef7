"""Collecting demonstrations: the optimiser says what to do in the states that it, or the pupil, drives into."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from ..core.mission import Mission, Observation
from ..core.pedals import ACTIONS, nearest_actions, to_command
from ..core.vehicle import SPEED, Command
from ..datasets.formats.demonstrations import Demonstration, write_demonstration
from ..evaluation.episodes.episode import run_episode, stream
from ..evaluation.episodes.lot_observer import LotObserver
from ..evaluation.episodes.models import shared_parking_policy
from ..planning.interface import NoPlan, Planner
from ..planning.parking.icoil import Imitator
from ..planning.parking.optimiser import Optimiser
from ..simulation.scenarios.parking_lot import parking_scenario

_MOVING_SHARE, _SPELL, _LONGEST = 0.3, 15, 40.0


@dataclass(frozen=True)
class Lesson:
    """One episode to collect into `path`. The policy in the file `pupil` drives `pupil_share` of the time."""

    path: Path
    seed: int
    pupil: Path | None
    pupil_share: float


class _Teacher(Planner):
    """With no pupil, the steering is disturbed in spells instead, so that there are mistakes to recover from."""

    def __init__(self, mission: Mission, rng: np.random.Generator, lesson: Lesson) -> None:
        super().__init__(mission, rng)
        self._lesson, self._optimiser = lesson, Optimiser(mission, rng)
        self._imitator = Imitator(mission, rng, lambda image, state: shared_parking_policy(lesson.pupil)(image, state))
        self._pupil_drives, self._wobble = False, 0.0
        self.steps: list[tuple] = []

    def act(self, observation: Observation) -> Command:
        if len(self.steps) % _SPELL == 0:
            self._pupil_drives = self._lesson.pupil is not None and self.rng.random() < self._lesson.pupil_share
            self._wobble = self.rng.normal(0, 0.15) * (self.rng.random() < 0.4)
        self._optimiser.act(observation)
        if self._optimiser.is_free_form:
            raise NoPlan("what the teacher does from here depends on its plan, which the pupil cannot see")
        self.steps.append((observation.image, self._imitator.look(observation), self._optimiser.intent))
        if self._pupil_drives:
            return self._imitator.act(observation)
        control = ACTIONS[nearest_actions(self._optimiser.intent[None])[0]] + np.array([0, 0, self._wobble, 0])
        return to_command(control, observation.state[SPEED], self.mission.vehicle, self.mission.period)


def collect(lesson: Lesson) -> str:
    """Returns the episode's outcome. These seeds' streams are apart from those of every evaluation."""
    torch.set_num_threads(1)
    rng = stream(lesson.seed, "lesson", lesson.path.stem)
    distance = rng.uniform(6, 19) if rng.random() < 0.25 else None
    scenario = parking_scenario(
        "normal" if rng.random() < _MOVING_SHARE else "easy", rng, int(rng.integers(2, 5)), distance
    )
    scenario.time_limit = _LONGEST
    teacher = _Teacher(scenario.mission, rng, lesson)
    episode = run_episode(scenario, LotObserver("raster", noisy=False, rng=rng), lambda: teacher)
    if teacher.steps:
        write_demonstration(lesson.path, Demonstration(*map(np.array, zip(*teacher.steps, strict=True))))
    return "cut short" if episode.outcome == "no_plan" else episode.outcome
