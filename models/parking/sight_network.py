"""The network that reads a sight: the room about the ego, and the places and velocities of what moves."""

from collections.abc import Mapping
from itertools import pairwise

import torch
from torch import Tensor, nn

from ...core.pedals import ACTIONS, STEERS
from ...planning.parking import sight as columns

_SCALES = (0.12, 0.6, 3.0)

# For each quantity, in the order given to `_MultiScaleEncoding`: a gain, and the offsets at which to read it.
_POSE = {
    "x": (1, [0, -4, -7, -10]),
    "y": (2, [0]),
    "yaw": (4, [0]),
    "along the bay": (1, [0]),
    "across the bay": (2, [0]),
    "yaw from the bay's": (4, [0]),
    "the bay's slant": (3, [-3]),
    "the bay's y": (2, [11]),
    "speed": (2, [0]),
    "gear": (4, [-2]),
}
_MOVER = {
    "x": (1, [0, -4, -6]),
    "y": (1, [0]),
    "how far past the car's line": (1, [0, -2]),
    "velocity along": (1, [0]),
    "velocity across": (2, [0]),
    "its deviation": (2, [0]),
    "the car's yaw": (3, [0]),
    "the car's speed": (2, [0]),
}


class _MultiScaleEncoding(nn.Module):
    """Reads quantities at several scales, since centimetres matter near the bay, and only metres far from it.

    It does so in a few operations, as their number, and not their size, sets the time of one decision.
    """

    sources: Tensor
    gains: Tensor
    offsets: Tensor

    def __init__(self, quantities: Mapping[str, tuple[int, list[int]]]) -> None:
        super().__init__()
        readings = [
            (source, gain * scale, offset * scale)
            for source, (gain, offsets) in enumerate(quantities.values())
            for offset in offsets
            for scale in _SCALES
        ]
        self.width = len(readings)
        for name, column in zip(("sources", "gains", "offsets"), zip(*readings, strict=True), strict=True):
            self.register_buffer(name, torch.tensor(column), persistent=False)

    def forward(self, quantities: list[Tensor]) -> Tensor:
        values = torch.stack(quantities, dim=-1).index_select(-1, self.sources)
        return 1.5 * torch.addcmul(self.offsets, values, self.gains).tanh()


class SightNet(nn.Module):
    """From sights `[B, 94]` and states `[B, 5]`, two logits `[B, 104]`: of the action to take, and that each is sound.

    A sight always has the bay on the right, so the network learns one side and mirrors its answer for the other.
    """

    def __init__(self, widths: tuple[int, int, int]) -> None:
        super().__init__()
        per_mover, second, third = widths
        edges = (0, columns.CORRIDOR, columns.RING, columns.MOTION, columns.SIGHT_SIZE)
        self.parts = [last - first for first, last in pairwise(edges)]
        self.slots, self.steers, self.actions = columns.MOVERS, len(STEERS), len(ACTIONS)
        self.pose_rulers, self.mover_rulers = _MultiScaleEncoding(_POSE), _MultiScaleEncoding(_MOVER)
        self.mover = nn.Sequential(
            nn.Linear(self.mover_rulers.width, per_mover), nn.SiLU(), nn.Linear(per_mover, per_mover), nn.ReLU()
        )
        self.decision = nn.Sequential(
            nn.Linear(self.pose_rulers.width + columns.MOTION - columns.CORRIDOR + per_mover, second),
            nn.SiLU(),
            nn.Linear(second, third),
            nn.SiLU(),
            nn.Linear(third, third),
            nn.SiLU(),
            nn.Linear(third, 2 * len(ACTIONS)),
        )

    def _movers(self, movers: Tensor, yaw: Tensor, speed: Tensor) -> Tensor:
        """The same layers read each mover, so their order and number do not matter."""
        x, y, vx, vy, uncertainty, present = movers.unflatten(1, (self.slots, 6)).unbind(2)
        past = y * (3 * vy).tanh()
        yaw, speed = yaw.unsqueeze(1).expand_as(x), speed.unsqueeze(1).expand_as(x)
        each = self.mover(self.mover_rulers([x, y, past, vx, vy, uncertainty, yaw, speed]))
        return (each * present.unsqueeze(2)).amax(dim=1)

    def forward(self, sight: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        places, corridor, ring, movers = sight.float().split(self.parts, dim=1)
        side, x, y, yaw, goal_y, slant = places.unbind(1)
        speed, gear = state.float().unbind(1)[3:]
        cos, sin, above = slant.cos(), slant.sin(), y - goal_y
        along, across = cos * x + sin * above, cos * above - sin * x
        pose = self.pose_rulers([x, y, yaw, along, across, yaw - slant, slant, goal_y, speed, gear])
        narrowness = (2.8 - corridor).clamp(min=-0.7)
        nearness = (-2 * ring.relu()).exp()
        features = torch.cat([pose, narrowness, nearness, self._movers(movers, yaw, speed)], dim=1)
        logits = self.decision(features).unflatten(1, (2 * self.actions // self.steers, self.steers))
        logits = torch.where(side.view(-1, 1, 1) < 0, logits.flip(2), logits).flatten(1)
        choices, soundness = logits.split([self.actions, self.actions], dim=1)
        return choices, soundness
