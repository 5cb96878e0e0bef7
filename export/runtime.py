"""Exported models behind a NumPy interface."""

import torch

from ..core.boxes import Array
from ..core.errors import require
from .archive import Exported
from .loaded_detector import Detector as Detector
from .loaded_snow_remover import SnowRemover as SnowRemover


class ParkingPolicy:
    """An exported imitation network."""

    def __init__(self, exported: Exported) -> None:
        self.exported = exported
        require(hasattr(exported.module, "controls"), f"{exported.origin} is not a parking policy: it has no controls.")

    def __call__(self, image: Array, state: Array) -> tuple[int, float]:
        """The action for one bird's-eye image and state, and the entropy of that choice."""
        outputs = self.exported(torch.from_numpy(image[None]), torch.from_numpy(state[None]))
        return int(outputs["action"]), float(outputs["entropy"])
