"""An exported detector behind a NumPy interface."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..calibration.detector import DetectorCalibration
from ..core.detections import Detections
from ..core.errors import require
from ..core.geometry.boxes import SENSOR_HEIGHT, Array
from ..core.io.files import expecting
from . import archive
from .archive import Exported, as_cloud
from .calibrated_detector import build_detector
from .devices import find_device
from .input_ranges import require_unit_scale
from .onnx_model import OnnxModel, attributes_of
from .weights import Weights, is_weights, model_file, read_weights

SHIPPED_GRAPH = Path(__file__).with_name("detector_graph.onnx")
"""The shipped detector's ONNX graph, without its weights. `python -m wideberth.export.shipped_graph` writes it."""

_OUTPUTS = ("boxes", "scores", "covariance", "aleatoric", "epistemic", "entropy", "mutual_information")


def _lift(sensor_height: float | None) -> float:
    """What puts a level cloud's road where the model expects it."""
    return 0.0 if sensor_height is None else sensor_height - SENSOR_HEIGHT


class Detector:
    """Any TorchScript or ONNX detector that keeps the contract of docs/export.md."""

    def __init__(self, exported: Exported) -> None:
        self.exported = exported
        require(hasattr(exported.module, "class_names"), f"{exported.origin} is not a detector: it has no class_names.")
        with expecting(exported.origin, "a detector"):
            self.class_names = list(exported.module.class_names)
            self.static_classes = list(map(str, exported.config.get("static", ())))
            tails = getattr(exported.module, "tail_quantiles", {})
            self.tail_quantiles = {float(probability): float(multiple) for probability, multiple in tails.items()}
        self._levels = bool(getattr(exported.module, "levels", False))

    def __call__(self, cloud: Array, sensor_height: float | None = None) -> Detections:
        """Detect in a cloud `[N, 4]`. Boxes are in the cloud's frame.

        The model finds the ground, and warns if it cannot. A `sensor_height` says instead that the cloud is level,
        with the road that far below its origin.
        """
        found, notes = self.with_warnings(cloud, sensor_height)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return found

    def with_warnings(self, cloud: Array, sensor_height: float | None = None) -> tuple[Detections, tuple[str, ...]]:
        """The same, with the warnings handed back instead of raised."""
        inputs = self._inputs(cloud, sensor_height)
        return self._answer(self.exported(*inputs), len(cloud), sensor_height)

    @property
    def runs_aside(self) -> bool:
        """Whether it can `begin`. TorchScript cannot be held to some of the threads."""
        return isinstance(self.exported.module, OnnxModel)

    def begin(self, cloud: Array, sensor_height: float, executor: Executor, threads: int) -> Callable[[], Detections]:
        """Start on a level cloud, and return what waits for the detections.

        Only the runtime goes to the `executor`, since anything else would queue there for Python's lock.
        """
        outputs = executor.submit(self.exported, *self._inputs(cloud, sensor_height), threads=threads)
        return lambda: self._answer(outputs.result(), len(cloud), sensor_height)[0]

    def _inputs(self, cloud: Array, sensor_height: float | None) -> list[Tensor | float]:
        points = as_cloud(cloud)
        require_unit_scale(points[:, 3], "a cloud's intensity")
        if lift := _lift(sensor_height):
            points[:, 2] += lift
        return [points, SENSOR_HEIGHT] if sensor_height is not None and self._levels else [points]

    def _answer(
        self, outputs: dict[str, Tensor], points: int, sensor_height: float | None
    ) -> tuple[Detections, tuple[str, ...]]:
        with expecting(f"the output of {self.exported.origin}", "a detector's"):
            classes = np.array(self.class_names)[outputs["labels"].long().numpy()]
            found = Detections(classes=classes, **{name: outputs[name].numpy().astype(float) for name in _OUTPUTS})
            found.boxes[:, 2] -= _lift(sensor_height)
        if "ground" not in outputs or not points:
            return found, ()
        if not outputs["ground_found"]:
            return found, (
                f"the scan shows no ground within 25° of level, so its road is taken to be at z = -{SENSOR_HEIGHT}. "
                "Check its axes and units, or give the sensor's height",
            )
        return found, ("the scan is upside down, and was turned over",) if outputs["ground"][2] < 0 else ()


def script_detector(
    weights: Weights, origin: str = "the detector", device: str | torch.device = "cpu"
) -> archive.Exported:
    return archive.script(build_detector(weights), weights, origin, device)


def _in_shipped_graph(weights: Weights, origin: str) -> archive.Exported:
    """On a CPU, ONNX Runtime takes two thirds of TorchScript's time, and less to load."""
    model = build_detector(weights)
    module = OnnxModel(SHIPPED_GRAPH.read_bytes(), origin, torch.device("cpu"), model.state_dict(prefix="model."))
    vars(module).update(attributes_of(model))
    return Exported(module, weights.config, weights.calibration or {}, origin, seen=weights.seen)


def load_detector(path: str | Path | None = None, device: str | torch.device = "cpu") -> Detector:
    """An exported detector, a run's folder, or weights; or, without a `path`, the shipped one."""
    if path is None:
        weights, origin = read_weights(None, "detector"), "the shipped detector"
        on_cpu = find_device(device).type == "cpu"
        return Detector(_in_shipped_graph(weights, origin) if on_cpu else script_detector(weights, origin, device))
    path = model_file(Path(path), "detector")
    if is_weights(path):
        return Detector(script_detector(read_weights(path, "detector"), str(path), device))
    return Detector(archive.load(path, device))


def calibration_of(detector: Detector) -> DetectorCalibration:
    return DetectorCalibration.of_record(detector.exported.calibration, detector.exported.origin)
