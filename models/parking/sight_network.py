"""The network that reads a sight: the room about the car, and the places and velocities of what moves."""

import torch
from torch import Tensor, nn

from ...core.pedals import ACTIONS, STEERS
from ...planning.parking import sight as columns

_POSE_VALUES, _MOVER_VALUES = 13, 11
_SCALES = (0.12, 0.6, 3.0)


class SightNet(nn.Module):
    """From sights `[B, 94]` and states `[B, 5]`, two logits `[B, 104]`: of the action to take, and that each is sound.

    A sight always has the bay on the right, so the network learns one side and mirrors its answer for the other.
    """

    scales: Tensor

    def __init__(self, widths: tuple[int, int, int]) -> None:
        super().__init__()
        per_mover, second, third = widths
        self.corridor, self.ring, self.motion = columns.CORRIDOR, columns.RING, columns.MOTION
        self.slots, self.steers, self.actions = columns.MOVERS, len(STEERS), len(ACTIONS)
        self.register_buffer("scales", torch.tensor(_SCALES), persistent=False)
        self.mover = nn.Sequential(
            nn.Linear(_MOVER_VALUES * len(_SCALES), per_mover), nn.SiLU(), nn.Linear(per_mover, per_mover), nn.ReLU()
        )
        self.decision = nn.Sequential(
            nn.Linear(_POSE_VALUES * len(_SCALES) + self.motion - self.corridor + per_mover, second),
            nn.SiLU(),
            nn.Linear(second, third),
            nn.SiLU(),
            nn.Linear(third, third),
            nn.SiLU(),
            nn.Linear(third, 2 * len(ACTIONS)),
        )

    def _at_each_scale(self, values: Tensor) -> Tensor:
        """Centimetres matter near the bay, and only metres far from it."""
        return 1.5 * (values.unsqueeze(-1) * self.scales).tanh().flatten(-2)

    def _pose(self, sight: Tensor, state: Tensor) -> Tensor:
        x, y, yaw, goal_y, slant = sight[:, 1:6].unbind(1)
        cos, sin, above = slant.cos(), slant.sin(), y - goal_y
        in_aisle = [x, x - 4, x - 7, x - 10, 2 * y, 4 * yaw]
        in_bay = [cos * x + sin * above, 2 * (cos * above - sin * x), 4 * (yaw - slant)]
        rest = [3 * slant - 3, 2 * goal_y + 11, 2 * state[:, 3], 4 * state[:, 4] - 2]
        return self._at_each_scale(torch.stack(in_aisle + in_bay + rest, dim=1))

    def _movers(self, sight: Tensor, state: Tensor) -> Tensor:
        """The same layers read each mover, so their order and number do not matter."""
        x, y, vx, vy, doubt, present = sight[:, self.motion :].unflatten(1, (self.slots, -1)).unbind(2)
        past = y * (3 * vy).tanh()  # Negative until it has crossed the car's line.
        yaw, speed = sight[:, 3:4].expand_as(x), state[:, 3:4].expand_as(x)
        values = [x, x - 4, x - 6, y, past, past - 2, vx, 2 * vy, 2 * doubt, 3 * yaw, 2 * speed]
        return (self.mover(self._at_each_scale(torch.stack(values, dim=2))) * present.unsqueeze(2)).amax(dim=1)

    def forward(self, sight: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        sight, state = sight.float(), state.float()
        narrowness = (2.8 - sight[:, self.corridor : self.ring]).clamp(min=-0.7)
        nearness = (-2 * sight[:, self.ring : self.motion].clamp(min=0)).exp()
        features = torch.cat([self._pose(sight, state), narrowness, nearness, self._movers(sight, state)], dim=1)
        logits = self.decision(features).unflatten(1, (-1, self.steers))
        logits = torch.where(sight[:, :1].unsqueeze(2) < 0, logits.flip(2), logits).flatten(1)
        return logits[:, : self.actions], logits[:, self.actions :]
