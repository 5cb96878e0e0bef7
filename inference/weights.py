"""Trained weights with their config: from a training checkpoint, a safetensors file, or the shipped models."""

import json
import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import safetensors.torch
import torch
from torch import Tensor, nn

from ..core.errors import WideberthError, require
from ..core.io.files import check_version, expecting, file_size
from ..core.io.records import from_record, to_record
from ..core.io.writing import atomic
from ..core.seen import Seen

Network = Literal["detector", "desnownet", "parking"]

FORMAT_VERSION = 1
UNNAMED_BACKBONE = (
    "has the custom backbone {}, and loading weights imports no code by itself. If you trust that class, name it "
    "with {}."
)
SHIPPED = Path(__file__).parents[1] / "weights"
_NAMED = {"detector-pointnet": SHIPPED / "detector-pointnet.safetensors"}


@dataclass(frozen=True)
class Weights:
    """`config` and `calibration` are plain records. A checkpoint has a calibration once its run has exported it."""

    network: Network
    config: dict[str, Any]
    state: dict[str, Tensor]
    calibration: dict[str, Any] | None = None
    seen: Seen = field(default_factory=Seen)
    backbone_path: str | None = None  # Of a custom backbone's class, as the user's options give it. No file sets it.

    def record(self) -> dict[str, Any]:
        """All but the tensors, as files hold it."""
        own = {"config": self.config, "calibration": self.calibration, "seen": to_record(self.seen)}
        return {"format_version": FORMAT_VERSION, "network": self.network} | own

    def load_into(self, module: nn.Module, advice: str = "") -> None:
        try:
            module.load_state_dict(self.state)
        except RuntimeError as error:
            cause = str(error).splitlines()[1].strip()[:200]
            raise WideberthError(
                f"these weights are of a {self.network} with other sizes: {cause} {advice}".strip()
            ) from error


def is_weights(path: Path) -> bool:
    return path.suffix.lower() in (".ckpt", ".safetensors")


def _by_name(path: Path) -> Path:
    """A file or folder of the user's comes before a shipped model of the same name."""
    return path if path.exists() else _NAMED.get(str(path), path)


def model_file(path: Path, network: Network) -> Path:
    """A run's folder stands for the model that it exported or, until it has, for its best checkpoint."""
    if not path.is_dir():
        return _by_name(path)
    files = [path / name for name in (f"{network}.pt", "checkpoints/best.ckpt", "checkpoints/last.ckpt")]
    require(any(map(Path.exists, files)), f"{path} is not the folder of a {network}'s run: it has no {network}.pt.")
    return next(filter(Path.exists, files))


def read_checkpoint(path: Path) -> dict[str, Any]:
    file_size(path)
    try:
        with path.open("rb") as file:
            checkpoint = torch.load(file, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, LookupError, ValueError) as error:
        raise WideberthError(
            f"{path} is not a checkpoint of plain tensors, or is cut short. Give a .ckpt or .safetensors file from "
            "`wideberth train`."
        ) from error
    with expecting(path, "a wideberth checkpoint"):
        check_version(checkpoint["wideberth"]["format_version"], FORMAT_VERSION, path)
    return checkpoint


def read_weights(path: Path | None, network: Network) -> Weights:
    """Without a `path`, the shipped model."""
    path = _by_name(path) if path else SHIPPED / f"{network}.safetensors"
    file_size(path)
    with expecting(path, "a wideberth model"):
        if path.suffix.lower() == ".safetensors":
            try:
                content = path.read_bytes()  # safetensors opens only paths that are UTF-8.
                state = safetensors.torch.load(content)
            except safetensors.SafetensorError as error:
                raise WideberthError(f"{path} is not a whole safetensors file: {error}.") from error
            header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
            record = json.loads(header["__metadata__"]["wideberth"])
            check_version(record["format_version"], FORMAT_VERSION, path)
        else:
            checkpoint = read_checkpoint(path)
            record = checkpoint["wideberth"]
            state = {
                name.removeprefix("network."): value
                for name, value in checkpoint["state_dict"].items()
                if name.startswith("network.")
            }
        require(record["network"] == network, f"{path} holds a {record['network']} model, not a {network} one.")
        seen = from_record(Seen, record.get("seen", {}), path)
        return Weights(network, record["config"], state, record.get("calibration"), seen)


def write_weights(path: Path, weights: Weights) -> None:
    state = {name: value.contiguous() for name, value in weights.state.items()}
    with atomic(path) as partial:
        partial.write_bytes(safetensors.torch.save(state, {"wideberth": json.dumps(weights.record())}))
