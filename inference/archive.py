"""Scripting a model, and loading TorchScript or ONNX files."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import fuse_linear_bn_eval

from ..core.errors import WideberthError, require
from ..core.geometry.boxes import Array
from ..core.io.files import check_version, expecting, file_size
from ..core.io.records import from_record, to_record
from ..core.seen import Seen
from .devices import find_device
from .onnx_model import OnnxModel
from .weights import Weights

FORMAT_VERSION = 1

RECORDS = ("config.json", "calibration.json", "seen.json")
_CPU = torch.device("cpu")


def _moved(value: Any, device: torch.device) -> Any:
    if isinstance(value, dict):
        return {name: _moved(item, device) for name, item in value.items()}
    return value.to(device) if isinstance(value, Tensor) else value


@dataclass(frozen=True)
class Exported:
    """A TorchScript or ONNX `module` and the records stored beside it, which are empty in other people's files.

    It takes and returns tensors on the CPU, and hands them to the module on `device`.
    """

    module: Any
    config: dict[str, Any]
    calibration: dict[str, Any]
    origin: str
    device: torch.device = _CPU
    seen: Seen = field(default_factory=Seen)

    def __call__(self, *inputs: Any, **switches: int) -> dict[str, Tensor]:
        # The profiling executor spends seconds re-specialising on each new cloud size, and gains nothing here.
        with torch.inference_mode(), torch.jit.optimized_execution(False):
            try:
                if self.device == _CPU:
                    return self.module(*inputs, **switches)
                return _moved(self.module(*(_moved(each, self.device) for each in inputs), **switches), _CPU)
            except (RuntimeError, torch.jit.Error) as error:
                cause = str(error).strip().splitlines()[-1]
                raise WideberthError(
                    f"{self.origin} failed on this input; is it the right kind of model? {cause}"
                ) from error


def as_cloud(cloud: Array) -> Tensor:
    """A copy of a cloud, as the exported models take it."""
    require(np.ndim(cloud) == 2 and np.shape(cloud)[1] == 4, f"a cloud has shape [N, 4], not {list(np.shape(cloud))}.")
    return torch.from_numpy(np.array(cloud, dtype=np.float32))


@contextmanager
def undeprecated() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*torch.jit.*deprecated")
        yield


def fold_batch_norms(network: nn.Module) -> None:
    """Merge each batch normalisation into the linear layer just before it, in a network that is done training."""
    for layers in [module for module in network.modules() if isinstance(module, nn.Sequential)]:
        for index in reversed(range(1, len(layers))):
            linear, norm = layers[index - 1], layers[index]
            if isinstance(linear, nn.Linear) and isinstance(norm, nn.BatchNorm1d):
                layers[index - 1] = fuse_linear_bn_eval(linear, norm)
                del layers[index]


def script(module: nn.Module, weights: Weights, origin: str, device: str | torch.device = "cpu") -> Exported:
    device = find_device(device)
    module.format_version = FORMAT_VERSION  # type: ignore[assignment]
    with undeprecated():
        scripted = torch.jit.script(module.eval().requires_grad_(False).to(device))
    return Exported(scripted, weights.config, weights.calibration or {}, origin, device, weights.seen)


def records_of(model: Weights | Exported) -> dict[str, Any]:
    return dict(zip(RECORDS, (model.config, model.calibration or {}, to_record(model.seen)), strict=True))


def _with_records(module: Any, records: dict[str, Any], origin: str, device: torch.device) -> Exported:
    check_version(getattr(module, "format_version", 1), FORMAT_VERSION, origin)
    with expecting(origin, "an exported model with readable records"):
        config, calibration, seen = (dict(json.loads(records.get(name) or "{}")) for name in RECORDS)
    return Exported(module, config, calibration, origin, device, from_record(Seen, seen, origin))


def from_torchscript(file: Any, origin: str, device: torch.device = _CPU) -> Exported:
    records: dict[str, Any] = dict.fromkeys(RECORDS, "")
    try:
        with undeprecated():
            module = torch.jit.load(file, map_location=device, _extra_files=records)
    except (RuntimeError, ValueError, IndexError) as error:
        raise WideberthError(f"{origin} is not a whole TorchScript file. Make one with `wideberth export`.") from error
    return _with_records(module.eval(), records, origin, device)


def from_onnx(content: bytes, origin: str, device: torch.device = _CPU) -> Exported:
    module = OnnxModel(content, origin, device)
    return _with_records(module, module.read_metadata(), origin, _CPU)  # ONNX Runtime copies to its device by itself.


def is_onnx(path: Path) -> bool:
    return path.suffix.lower() == ".onnx"


def load(path: Path, device: str | torch.device = "cpu") -> Exported:
    """A zip archive is TorchScript, whatever its name."""
    device, size = find_device(device), file_size(path)
    with path.open("rb") as file:
        if is_onnx(path) and not file.peek(2).startswith(b"PK"):
            require(size < 2**31, f"{path} is over the limit of 2 GiB for an ONNX file.")
            return from_onnx(file.read(), str(path), device)
        return from_torchscript(file, str(path), device)
