"""The imitation network's DataModule. An episode is wholly for training or wholly held out."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.errors import require
from ..simulation.sensing.lot_views import corrupt
from .collections.carla_driving import CONTROLS_FILE, CarlaRecording
from .formats.demonstrations import Demonstration, Steps, read_demonstration
from .loading import LoaderOptions, SeededDataModule

_HELD_OUT_EVERY, _MOST_HELD_OUT = 10, 100
_STEPS_PER_SAMPLE, _VALIDATION_STEPS = 48, 64
_CORRUPTED_SAMPLES, _CORRUPTED_PIXELS = 0.3, 0.1


def find_episodes(root: Path) -> list[Path]:
    """Demonstration files, and the folders of CARLA recordings."""
    require(root.is_dir(), f"{root} is not a folder.")
    episodes = sorted([*root.rglob("[!.]*.npz"), *(log.parent for log in root.rglob(CONTROLS_FILE))])
    require(episodes, f"{root} holds no demonstrations (.npz) and no CARLA recordings ({CONTROLS_FILE}).")
    return episodes


def _open(path: Path) -> Demonstration | CarlaRecording:
    return CarlaRecording(path) if path.is_dir() else read_demonstration(path)


class _Episodes:
    """With a `seed`, an endless run of random steps from random episodes; without, even steps of each in turn."""

    def __init__(self, paths: Sequence[Path], length: int, seed: int | None = None) -> None:
        self._paths, self._length, self._seed = paths, length, seed

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, number: int) -> Steps:
        if self._seed is None:
            episode = _open(self._paths[number])
            return episode[np.unique(np.linspace(0, len(episode) - 1, _VALIDATION_STEPS).astype(int))].to_steps(
                self._paths[number].name
            )
        rng = np.random.default_rng([self._seed, number])
        path = self._paths[int(rng.integers(len(self._paths)))]
        episode = _open(path)
        steps = episode[rng.integers(len(episode), size=_STEPS_PER_SAMPLE)]
        for image in steps.images[: round(_CORRUPTED_SAMPLES * len(steps))]:
            image[:] = corrupt(image, _CORRUPTED_PIXELS, rng)
        return steps.to_steps(path.name)


class ImitationData(SeededDataModule):
    """A sample is 48 steps of one episode. An episode's name decides its side, so it keeps it as others are added."""

    def __init__(
        self,
        episodes: Sequence[Path],
        loader: LoaderOptions | None = None,
        samples_per_epoch: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(loader or LoaderOptions(), list)
        require(len(episodes) > 1, "imitation needs at least two episodes, as one is held out.")
        ranked = sorted(episodes, key=lambda path: zlib.crc32(path.name.encode()) % _HELD_OUT_EVERY)
        count = min(
            max(sum(zlib.crc32(path.name.encode()) % _HELD_OUT_EVERY == 0 for path in ranked), 1), len(ranked) - 1
        )
        held_out, training = ranked[:count], ranked[count:]
        held_out = held_out[:: len(held_out) // (_MOST_HELD_OUT + 1) + 1]
        self.training = _Episodes(training, samples_per_epoch or 4 * len(training), seed)
        self.validation = _Episodes(held_out, len(held_out))
