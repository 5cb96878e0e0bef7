"""The imitation network as it is exported, with its calibration."""

import torch
from torch import Tensor, nn

from ..calibration.parking import Temperature
from ..core.io.records import from_record
from ..core.pedals import ACTIONS, STEERS
from ..models.parking.network import ParkingNet, PolicyConfig, build_network
from ..models.parking.sight_network import SightNet
from ..planning.parking.sight import SIGHT_VERSION
from .input_ranges import scale_check
from .weights import Weights


def choice_of(logits: Tensor) -> dict[str, Tensor]:
    logs = logits.log_softmax(dim=1)
    probabilities = logs.exp()
    return {"probabilities": probabilities, "entropy": -(probabilities * logs).sum(dim=1), "action": logs.argmax(dim=1)}


class CalibratedPolicy(nn.Module):
    """What is exported. Row `action` of the attribute `controls` is its throttle, brake, steer and reverse."""

    def __init__(self, network: ParkingNet, calibration: Temperature) -> None:
        super().__init__()
        self.network, self.temperature = network, float(calibration.temperature)
        self.register_buffer("controls", torch.tensor(ACTIONS, dtype=torch.float32))

    def forward(self, image: Tensor, state: Tensor) -> dict[str, Tensor]:
        if image.is_floating_point():
            image = image * scale_check(image, "an image of floats")
        return choice_of(self.network(image, state) / self.temperature)


class CalibratedSightPolicy(nn.Module):
    """The same for sights. It adds the `confidence` that the action is safe and makes progress."""

    scaling: Tensor

    def __init__(self, network: SightNet, calibration: Temperature) -> None:
        super().__init__()
        self.network, self.temperature = network, float(calibration.temperature)
        self.input_version, self.steers, self.throttles = SIGHT_VERSION, len(STEERS), len(ACTIONS) // len(STEERS)
        self.register_buffer("controls", torch.tensor(ACTIONS, dtype=torch.float32))
        self.register_buffer("scaling", torch.tensor(calibration.confidence, dtype=torch.float32))

    def evidence(self, choice: dict[str, Tensor], soundness: Tensor) -> Tensor:
        """`[B, 2]`: the network's own logit that its action is sound, and the log-probability of its throttle."""
        by_throttle = choice["probabilities"].unflatten(1, (self.throttles, self.steers))
        throttle = by_throttle.sum(dim=2).amax(dim=1, keepdim=True)
        return torch.cat([soundness.gather(1, choice["action"].unsqueeze(1)), throttle.log()], dim=1)

    def forward(self, sight: Tensor, state: Tensor) -> dict[str, Tensor]:
        logits, soundness = self.network(sight, state)
        choice = choice_of(logits / self.temperature)
        choice["confidence"] = (
            (self.evidence(choice, soundness) * self.scaling[:2]).sum(1) + self.scaling[2]
        ).sigmoid()
        return choice


def policy_config(weights: Weights) -> PolicyConfig:
    return from_record(PolicyConfig, weights.config, "the model's config")


def build_policy(weights: Weights) -> CalibratedPolicy | CalibratedSightPolicy:
    network = build_network(policy_config(weights))
    weights.load_into(network)
    calibration = from_record(Temperature, weights.calibration or {}, "the model's calibration")
    if isinstance(network, SightNet):
        return CalibratedSightPolicy(network, calibration).eval()
    return CalibratedPolicy(network, calibration).eval()
