"""The three sparsity losses (eqs. 4.6 and 4.7), as means over pixels. None of them needs a label."""

import ptwt
import torch
from torch import Tensor


def fourier_loss(clean: Tensor) -> Tensor:
    return torch.fft.rfft2(clean.float(), norm="ortho").abs().log1p().mean()


def wavelet_loss(clean: Tensor, levels: int = 2) -> Tensor:
    """Of the detail bands. The coarsest band is the scene itself, which is not sparse."""
    _, *details = ptwt.wavedec2(clean.float(), "haar", level=levels, mode="constant")
    return torch.stack([band.abs().sum() for level in details for band in level]).sum() / clean.numel()


def sparsity_losses(image: Tensor, residual: Tensor, alpha: float) -> dict[str, Tensor]:
    """The weighted terms of eq. 4.7."""
    clean = image + residual
    return {
        "fourier": alpha / 2 * fourier_loss(clean),
        "wavelet": alpha / 2 * wavelet_loss(clean),
        "residual": (1 - alpha) * residual.abs().mean(),
    }
