"""Exported models behind a NumPy interface."""

import numpy as np
import torch

from ..core.boxes import SENSOR_HEIGHT, Array
from ..core.detections import Detections
from ..core.errors import require
from ..core.files import expecting
from .archive import Exported

_DETECTOR_OUTPUTS = ("boxes", "scores", "covariance", "aleatoric", "epistemic", "entropy", "mutual_information")


def _as_cloud(cloud: Array) -> torch.Tensor:
    require(np.ndim(cloud) == 2 and np.shape(cloud)[1] == 4, f"a cloud has shape [N, 4], not {list(np.shape(cloud))}.")
    return torch.from_numpy(np.array(cloud, dtype=np.float32))


class Detector:
    """Any TorchScript detector that keeps the contract of docs/export.md."""

    def __init__(self, exported: Exported) -> None:
        self.exported = exported
        require(hasattr(exported.module, "class_names"), f"{exported.origin} is not a detector: it has no class_names.")
        self.class_names = list(exported.module.class_names)
        self.tail_quantiles = {float(p): float(q) for p, q in getattr(exported.module, "tail_quantiles", {}).items()}

    def __call__(self, cloud: Array, sensor_height: float = SENSOR_HEIGHT) -> Detections:
        """Detect in a cloud `[N, 4]` from a sensor that is `sensor_height` above the road."""
        points, lift = _as_cloud(cloud), sensor_height - SENSOR_HEIGHT
        points[:, 2] += lift
        outputs = self.exported(points)
        with expecting(f"the output of {self.exported.origin}", "a detector's"):
            classes = np.array(self.class_names)[outputs["labels"].long().numpy()]
            found = Detections(
                classes=classes, **{name: outputs[name].numpy().astype(float) for name in _DETECTOR_OUTPUTS}
            )
            found.boxes[:, 2] -= lift
        return found


class SnowRemover:
    """An exported DeSnowNet."""

    def __init__(self, exported: Exported) -> None:
        self.exported = exported

    def _output(self, name: str, cloud: Array, gates: bool) -> Array:
        outputs = self.exported(_as_cloud(cloud), *(() if gates else (None, None, False)))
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
