"""The detector's DataModule: any labelled dataset, or a weighted mixture of several."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..core.boxes import Array
from ..core.errors import require
from ..core.labels import Labels
from .augmentations.pasting import Cutout, cut_out, paste
from .augmentations.whole_scan import AugmentationOptions, augment
from .batches import ScanBatch, join_batches, to_batch
from .collections.frames import Frame, Frames, Joined
from .collections.kitti import labelled_points
from .collections.sources import Source, split_holdout
from .loading import LoaderOptions, SeededDataModule

_MOST_BANK_FRAMES = 1500


def _labelled(frame: Frame) -> tuple[Array, Labels]:
    cloud = labelled_points(frame)
    return cloud if np.isfinite(cloud).all() else cloud[np.isfinite(cloud).all(axis=1)], frame.labels


class TrainingScans:
    """An endless run of augmented scans. Sample `n` depends on `n` and the seed alone."""

    def __init__(
        self,
        parts: list[Frames],
        weights: Array,
        classes: Sequence[str],
        options: AugmentationOptions,
        epoch: int,
        seed: int,
    ) -> None:
        self._parts, self._shares = parts, weights / weights.sum()
        self._classes, self._options, self._epoch, self._seed = classes, options, epoch, seed

    def __len__(self) -> int:
        return self._epoch

    @cached_property
    def _banks(self) -> list[dict[str, list[Cutout]]]:
        banks = []
        for frames in self._parts:
            order = np.random.default_rng(self._seed).permutation(len(frames))[:_MOST_BANK_FRAMES]
            scans = (_labelled(frames[index]) for index in order)
            banks.append(cut_out(scans, self._options.paste, self._options.bank_size))
        return banks

    def _frame(self, number: int, rng: np.random.Generator) -> Frame:
        if len(self._parts) > 1:
            frames = self._parts[rng.choice(len(self._parts), p=self._shares)]
            return frames[int(rng.integers(len(frames)))]
        lap, place = divmod(number, len(self._parts[0]))
        return self._parts[0][np.random.default_rng([self._seed, lap, 1]).permutation(len(self._parts[0]))[place]]

    def _cutouts(self, present: Array, rng: np.random.Generator) -> list[Cutout]:
        """Enough to bring each class up to its wanted number, and at least a third of that."""
        cutouts = []
        for kind, wanted in self._options.paste.items():
            for part in rng.choice(
                len(self._parts), max(wanted - (present == kind).sum(), wanted // 3), p=self._shares
            ):
                if bank := self._banks[part][kind]:
                    cutouts.append(bank[rng.integers(len(bank))])
        return cutouts

    def __getitem__(self, number: int) -> ScanBatch:
        rng = np.random.default_rng([self._seed, number])
        frame = self._frame(number, rng)
        cutouts = self._cutouts(frame.labels.classes, rng)
        cloud, labels = paste(*_labelled(frame), cutouts, self._options.paste_further, rng)
        return to_batch(frame.name, *augment(cloud, labels, self._options, rng), self._classes)


class ValidationScans:
    def __init__(self, frames: Frames, classes: Sequence[str]) -> None:
        self._frames, self._classes = frames, classes

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, index: int) -> ScanBatch:
        frame = self._frames[index]
        return to_batch(frame.name, *_labelled(frame), self._classes)


class DetectionData(SeededDataModule):
    """Trains on each source's train split, less the frames `held_out` for validation and calibration."""

    def __init__(
        self,
        sources: Sequence[Source],
        classes: Sequence[str],
        augmentation: AugmentationOptions,
        loader: LoaderOptions,
        scans_per_epoch: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(loader, join_batches)
        weights = np.array([source.weight for source in sources])
        require((weights > 0).all(), "every dataset of a mixture needs a weight above 0.")
        parts, held_out = zip(*map(split_holdout, sources), strict=True)
        self.held_out = Joined(list(held_out))
        require(len(self.held_out), "no frames are held out for calibration. Give some dataset a holdout above 0.")
        epoch = scans_per_epoch or sum(map(len, parts))
        self.training = TrainingScans(list(parts), weights, classes, augmentation, epoch, seed)
        self.validation = ValidationScans(self.held_out, classes)
