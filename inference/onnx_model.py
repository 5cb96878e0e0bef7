"""An ONNX file in ONNX Runtime, called as the TorchScript module of the same model is."""

import json
import os
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..core.errors import WideberthError, require
from ..core.geometry.boxes import Array
from ..core.io.files import expecting

ATTRIBUTES = ("format_version", "class_names", "tail_quantiles", "levels", "controls", "input_version")
"""What a TorchScript file holds as attributes, an ONNX file holds as JSON in its metadata."""

_CUDA = "CUDAExecutionProvider"
_CPU = "CPUExecutionProvider"
_ONLY_FATAL = 4  # ONNX Runtime's log level.


def import_runtime() -> ModuleType:
    """ONNX Runtime, which would otherwise store an identifier and report its use over the network."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    return onnxruntime


def attributes_of(model: nn.Module) -> dict[str, Any]:
    return {name: getattr(model, name) for name in ATTRIBUTES if hasattr(model, name)}


def _as_input(value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype == np.uint8:  # An image. TorchScript takes bytes too, and an ONNX input has one type.
        return array / np.float32(255)
    return array if array.dtype == bool else array.astype(np.float32, copy=False)


class OnnxModel:
    """It uses as many threads as torch does, so that one setting governs both formats.

    A graph that was stored without its weights is given them by name, as a `state`.
    """

    def __init__(
        self, content: bytes, origin: str, device: torch.device, state: dict[str, Tensor] | None = None
    ) -> None:
        self._content, self._origin, self._device = content, origin, device
        self._state = {name: value.numpy() for name, value in (state or {}).items() if value.is_floating_point()}
        self._sessions: dict[int, Any] = {}  # By their number of threads.

    def read_metadata(self) -> dict[str, str]:
        """It also sets the `ATTRIBUTES` that are there."""
        metadata = self._session(torch.get_num_threads()).get_modelmeta().custom_metadata_map
        with expecting(self._origin, "an exported model with readable metadata"):
            vars(self).update({name: json.loads(metadata[name]) for name in ATTRIBUTES if name in metadata})
        return metadata

    def _session(self, threads: int) -> Any:
        if threads not in self._sessions:
            self._sessions[threads] = self._started(threads)
        return self._sessions[threads]

    def _started(self, threads: int) -> Any:
        runtime, on_cpu = import_runtime(), self._device.type == "cpu"
        unavailable = (
            f"ONNX Runtime cannot run {self._origin} on {self._device}. For cuda, install onnxruntime-gpu in place of "
            "onnxruntime; or use a TorchScript file."
        )
        require(on_cpu or (self._device.type == "cuda" and _CUDA in runtime.get_available_providers()), unavailable)
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads, _ONLY_FATAL
        options.enable_mem_pattern = False  # It would keep a plan for every size of cloud.
        # Threads that spin between calls take the cores from the rest of perception.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        weights = [runtime.OrtValue.ortvalue_from_numpy(value) for value in self._state.values()]
        options.add_external_initializers(list(self._state), weights)
        providers = [_CPU] if on_cpu else [(_CUDA, {"device_id": self._device.index or 0}), _CPU]
        try:
            session = runtime.InferenceSession(self._content, options, providers, enable_fallback=False)
        except Exception as error:  # ONNX Runtime's errors share no narrower class.
            raise WideberthError(
                f"{self._origin} is not a whole ONNX file that ONNX Runtime {runtime.__version__} can run. "
                f"Make one with `wideberth export`. {' '.join(str(error).split())[:200]}"
            ) from error
        require(on_cpu or _CUDA in session.get_providers(), unavailable)
        return session

    def __call__(self, *inputs: Any, threads: int | None = None, **named: Any) -> dict[str, Tensor]:
        session = self._session(threads or torch.get_num_threads())
        names = [each.name for each in session.get_inputs() + session.get_overridable_initializers()]
        if len(inputs) > len(names):
            raise RuntimeError(f"It takes only {', '.join(names)}.")
        given = dict(zip(names, inputs, strict=False)) | named
        try:
            outputs = session.run(None, {name: _as_input(value) for name, value in given.items()})
            return {
                each.name: torch.from_numpy(value) for each, value in zip(session.get_outputs(), outputs, strict=True)
            }
        except Exception as error:
            raise RuntimeError(" ".join(str(error).split())[:300]) from error
