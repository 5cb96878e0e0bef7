"""The small multi-level wavelet CNN that cleans a range image (section 4.3.2)."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...core.errors import require
from .range_image import wrap_columns


@dataclass(frozen=True)
class DeSnowConfig:
    """DeSnowNet.

    Args:
        columns: The range image's width.
        widths: Channels at each level. Each level halves the image.
        dropout: The share dropped within each residual block, in training.
        head: The width of the learnt head that judges each point. 0 leaves it out, for the thesis's network, with a
            row for each beam, and a hand-made rule that needs labels to do well.
        rows: The range image's height, under a learnt head. A sensor with more beams puts several in a row.
    """

    columns: int = 1024
    widths: tuple[int, ...] = (16, 24, 32)
    dropout: float = 0.0
    head: int = 24
    rows: int = 64

    def __post_init__(self) -> None:
        require(1 <= len(self.widths) <= 4, "DeSnowNet takes one to four widths.")
        require(
            self.columns >= 256 and self.columns % 2 ** len(self.widths) == 0,
            "columns must be 256 or more, and divide evenly by 2 at each level.",
        )
        require(self.head >= 0, "head cannot be negative.")
        require(
            not self.head or (self.rows > 0 and self.rows % 16 == 0 and self.columns % 16 == 0),
            "rows and columns must be multiples of 16.",
        )


def _haar(channels: int) -> Tensor:
    """The orthonormal Haar transform as a convolution's weights `[4 C, C, 2, 2]`."""
    bands = torch.tensor([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]).view(4, 1, 1, 2, 2) / 2
    return (bands * torch.eye(channels)[None, :, :, None, None]).flatten(0, 1)


class WaveletStep(nn.Module):
    """A Haar DWT, then a mix of its bands into `coarse` channels; or, going `up`, such a mix and then the inverse DWT.

    Both maps are linear, so they run as one strided convolution.
    """

    haar: Tensor

    def __init__(self, fine: int, coarse: int, up: bool) -> None:
        super().__init__()
        self.up = up
        self.mix = nn.Parameter(torch.randn(coarse, 4 * fine) / (coarse if up else 4 * fine) ** 0.5)
        self.register_buffer("haar", _haar(fine), persistent=False)

    def forward(self, image: Tensor) -> Tensor:
        weight = (self.mix @ self.haar.flatten(1)).view(self.mix.shape[0], -1, 2, 2)
        return (
            functional.conv_transpose2d(image, weight, stride=2)
            if self.up
            else functional.conv2d(image, weight, stride=2)
        )


class ResidualBlock(nn.Module):
    def __init__(self, channels: int, dropout: float) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv2d(channels, channels, 3, padding=1) for _ in range(2))
        self.dropout = nn.Dropout(dropout)

    def forward(self, image: Tensor) -> Tensor:
        return self.second(self.dropout(self.first(image).relu_())).add_(image)


class DeSnowNet(nn.Module):
    """Gives the residual, clean minus input, of filled range images `[B, 2, H, W]` of any height."""

    def __init__(self, config: DeSnowConfig) -> None:
        super().__init__()
        steps = list(zip((2, *config.widths), config.widths, strict=False))
        self.down = nn.ModuleList(
            nn.Sequential(WaveletStep(fine, coarse, up=False), ResidualBlock(coarse, config.dropout))
            for fine, coarse in steps
        )
        self.up = nn.ModuleList(
            nn.Sequential(ResidualBlock(coarse, config.dropout), WaveletStep(fine, coarse, up=True))
            for fine, coarse in steps[::-1]
        )
        self.stride = 2 ** len(steps)
        self.margin = 9 * self.stride  # No less than an output pixel can see.
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, image: Tensor, circular: bool = True) -> Tensor:
        """Wrapping the input once, as far as the network sees, makes every convolution `circular`."""
        height, margin = image.shape[2], self.margin if circular else 0
        features = wrap_columns(image, margin) if circular else image
        features = torch.stack([features[:, 0] - 2.5, 4 * features[:, 1] - 1.5], dim=3).permute(0, 3, 1, 2)
        if height % self.stride:
            features = functional.pad(features, (0, 0, 0, (-height) % self.stride), mode="replicate")
        skips: list[Tensor] = []
        for level in self.down:
            features = level(features)
            skips.append(features)
        skips.pop()
        for level in self.up:
            features = level(features)
            if len(skips) > 0:
                features = features + skips.pop()
        return 0.25 * features[:, :, :height, margin : features.shape[3] - margin]
