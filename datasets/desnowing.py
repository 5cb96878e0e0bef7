"""DeSnowNet's DataModule. It reads clouds and nothing else."""

from collections.abc import Sequence

import numpy as np
import torch

from .collections.snow import SnowDataset, SnowScans, open_snow_scans
from .loading import LoaderOptions, SeededDataModule

_MOST_HELD_OUT = 20


class _Clouds:
    """With a `seed`, an endless run of scans drawn at random; without, each scan in turn."""

    def __init__(self, scans: list[tuple[SnowScans, str]], length: int, seed: int | None = None) -> None:
        self._scans, self._length, self._seed = scans, length, seed

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, number: int) -> tuple[str, torch.Tensor]:
        if self._seed is not None:
            number = int(np.random.default_rng([self._seed, number]).integers(len(self._scans)))
        scans, name = self._scans[number]
        return name, torch.from_numpy(scans.cloud(name))


class DeSnowData(SeededDataModule):
    """The last tenth of each dataset's scans is held out, to choose the checkpoint by its loss."""

    def __init__(
        self, datasets: Sequence[SnowDataset], loader: LoaderOptions, scans_per_epoch: int | None, seed: int = 0
    ) -> None:
        super().__init__(loader, list)
        training, validation = [], []
        for scans in map(open_snow_scans, datasets):
            held_out = min(max(len(scans.names) // 10, 1), _MOST_HELD_OUT)
            training += [(scans, name) for name in scans.names[:-held_out] or scans.names]
            validation += [(scans, name) for name in scans.names[-held_out:]]
        self.training = _Clouds(training, scans_per_epoch or len(training), seed)
        self.validation = _Clouds(validation, len(validation))
