"""Parking demonstrations: one .npz file an episode. docs/parking.md describes the format."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.boxes import Array
from ...core.cameras import BEV_SIZE
from ...core.errors import WideberthError, require
from ...core.files import atomic, check_version, expecting, file_size
from ...core.labels import Rows
from ...core.pedals import nearest_actions

FORMAT_VERSION = 1
MAX_STEPS = 20_000


class Steps(NamedTuple):
    """Steps of one episode as tensors, with the teacher's `actions`."""

    name: str
    images: Tensor
    states: Tensor
    actions: Tensor

    @classmethod
    def join(cls, parts: list["Steps"]) -> "Steps":
        _, *columns = zip(*parts, strict=True)
        return cls("", *map(torch.cat, columns))


@dataclass(frozen=True)
class Demonstration(Rows):
    """Bird's-eye `images [T, 3, 96, 96]`, the policy's `states [T, 5]` and the teacher's `controls [T, 4]`."""

    images: Array
    states: Array
    controls: Array

    def to_steps(self, name: str) -> Steps:
        return Steps(
            name, *map(torch.from_numpy, (self.images, self.states.astype(np.float32), nearest_actions(self.controls)))
        )


def write_demonstration(path: Path, demonstration: Demonstration) -> None:
    with atomic(path) as partial:
        np.savez_compressed(partial, format_version=FORMAT_VERSION, **vars(demonstration))


def read_demonstration(path: Path) -> Demonstration:
    file_size(path)
    try:
        with zipfile.ZipFile(path) as archive, expecting(path, "a demonstration"):
            unpacked = sum(member.file_size for member in archive.infolist())
            require(
                unpacked <= MAX_STEPS * 4 * BEV_SIZE**2,
                f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_STEPS:,} steps.",
            )
            with np.load(path) as stored:
                check_version(int(stored["format_version"]), FORMAT_VERSION, path)
                found = Demonstration(
                    stored["images"], stored["states"].astype(float), stored["controls"].astype(float)
                )
                shapes = [(len(found), 3, BEV_SIZE, BEV_SIZE), (len(found), 5), (len(found), 4)]
    except (zipfile.BadZipFile, zlib.error, EOFError, MemoryError, NotImplementedError, OSError, RuntimeError) as error:
        raise WideberthError(f"{path} is not a whole .npz file: {error}.") from error
    fits = len(found) and [column.shape for column in vars(found).values()] == shapes and found.images.dtype == np.uint8
    require(fits, f"{path} needs uint8 images [T, 3, {BEV_SIZE}, {BEV_SIZE}], states [T, 5] and controls [T, 4].")
    require(
        np.isfinite(found.states).all() and np.isfinite(found.controls).all(),
        f"{path} holds a number that is not finite.",
    )
    return found
