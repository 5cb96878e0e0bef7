"""Calibrate, export and load the imitation network."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn
from torch.nn import functional

from ..core.cameras import BEV_SIZE
from ..core.pedals import ACTIONS
from ..core.records import from_record, to_record
from ..datasets.formats.demonstrations import Steps
from ..models.parking.network import ParkingNet, PolicyConfig
from . import archive
from .runtime import ParkingPolicy
from .weights import Weights, read_weights


@dataclass(frozen=True)
class Temperature:
    """What the logits are divided by, and the number of held-out steps that it was fitted on."""

    temperature: float = 1.0
    steps: int = 0

    def summary(self) -> str:
        return (
            f"The temperature is {self.temperature:.2f}, fitted on {self.steps:,} steps."
            if self.steps
            else "The temperature is not fitted."
        )


class CalibratedPolicy(nn.Module):
    """What is exported. Row `action` of the attribute `controls` is its throttle, brake, steer and reverse."""

    def __init__(self, network: ParkingNet, temperature: float) -> None:
        super().__init__()
        self.network, self.temperature = network, float(temperature)
        self.register_buffer("controls", torch.tensor(ACTIONS, dtype=torch.float32))

    def forward(self, image: Tensor, state: Tensor) -> dict[str, Tensor]:
        probabilities = (self.network(image, state) / self.temperature).softmax(dim=1)
        entropy = -torch.xlogy(probabilities, probabilities).sum(dim=1)
        return {"probabilities": probabilities, "entropy": entropy, "action": probabilities.argmax(dim=1)}


def build_policy(weights: Weights) -> CalibratedPolicy:
    network = ParkingNet(from_record(PolicyConfig, weights.config, "the model's config"))
    weights.load_into(network)
    return CalibratedPolicy(
        network, from_record(Temperature, weights.calibration or {}, "the model's calibration").temperature
    ).eval()


def calibrate_policy(weights: Weights, held_out: Iterable[Steps]) -> Weights:
    """The temperature with the least cross-entropy."""
    network = build_policy(weights).network
    with torch.no_grad():
        logits, actions = map(
            torch.cat, zip(*((network(steps.images, steps.states), steps.actions) for steps in held_out), strict=True)
        )
    best = minimize_scalar(
        lambda temperature: float(functional.cross_entropy(logits / temperature, actions)), bounds=(0.05, 20)
    )
    return replace(weights, calibration=to_record(Temperature(float(best.x), len(actions))))


def script_policy(weights: Weights, origin: str = "the parking policy") -> archive.Exported:
    return archive.script(build_policy(weights), weights.config, weights.calibration or {}, origin)


def export_policy(weights: Weights, path: Path) -> None:
    """Write the TorchScript file, checked against the eager model."""
    generator = torch.Generator().manual_seed(0)
    inputs = (torch.rand(4, 3, BEV_SIZE, BEV_SIZE, generator=generator), torch.randn(4, 5, generator=generator))
    archive.save(script_policy(weights), path, build_policy(weights), [inputs])


def load_parking_policy(path: str | Path | None = None) -> ParkingPolicy:
    """An exported imitation network or, without a `path`, the shipped one."""
    if path is None:
        return ParkingPolicy(script_policy(read_weights(None, "parking"), "the shipped parking policy"))
    return ParkingPolicy(archive.load(Path(path)))
