"""Exported models behind a NumPy interface."""

import torch

from ..core.boxes import Array
from ..core.errors import require
from ..core.files import expecting
from .archive import Exported, as_cloud
from .loaded_detector import Detector as Detector


class SnowRemover:
    """An exported DeSnowNet."""

    def __init__(self, exported: Exported) -> None:
        self.exported = exported

    def _output(self, name: str, cloud: Array, gates: bool) -> Array:
        outputs = self.exported(as_cloud(cloud), *(() if gates else (None, None, False)))
        with expecting(f"the output of {self.exported.origin}", "a snow filter's"):
            return outputs[name].numpy()

    def __call__(self, cloud: Array, gates: bool = True) -> Array:
        """Which points of a cloud `[N, 4]` are snow."""
        return self._output("snow", cloud, gates)

    def probability(self, cloud: Array, gates: bool = True) -> Array:
        return self._output("probability", cloud, gates)


class ParkingPolicy:
    """An exported imitation network."""

    def __init__(self, exported: Exported) -> None:
        self.exported = exported
        require(hasattr(exported.module, "controls"), f"{exported.origin} is not a parking policy: it has no controls.")

    def __call__(self, image: Array, state: Array) -> tuple[int, float]:
        """The action for one bird's-eye image and state, and the entropy of that choice."""
        outputs = self.exported(torch.from_numpy(image[None]), torch.from_numpy(state[None]))
        return int(outputs["action"]), float(outputs["entropy"])
