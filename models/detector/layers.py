"""Building blocks that act on rows `[N, C]`."""

import itertools
from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn import functional


class RowNorm(nn.BatchNorm1d):
    """Batch normalisation that falls back on its running statistics where a batch has next to no rows."""

    def forward(self, rows: Tensor) -> Tensor:
        learn = self.training and rows.shape[0] > 3
        return functional.batch_norm(rows, self.running_mean, self.running_var, self.weight, self.bias, learn, 0.03)


def activation(width: int) -> list[nn.Module]:
    return [RowNorm(width), nn.ReLU(inplace=True)]


def mlp(inputs: int, widths: Sequence[int]) -> nn.Sequential:
    layers: list[nn.Module] = []
    for before, after in zip([inputs, *widths], widths, strict=False):
        layers += [nn.Linear(before, after, bias=False), *activation(after)]
    return nn.Sequential(*layers)


def pooled_mlp(widths: Sequence[int]) -> nn.Sequential:
    """What lies between an MLP's first linear map and the pooling. The last activation comes after the pooling."""
    layers: list[nn.Module] = []
    for before, after in itertools.pairwise(widths):
        layers += [*activation(before), nn.Linear(before, after, bias=False)]
    return nn.Sequential(*layers)
