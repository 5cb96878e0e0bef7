"""From T dropout samples to uncertainties (Li et al. 2023, eqs. 6 to 13)."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from .coder import wrap


def entropy(probabilities: Tensor) -> Tensor:
    """Shannon entropy over the last axis, in nats (eq. 9)."""
    last = probabilities.dim() - 1  # Before 1.32, ONNX Runtime ignores a negative axis of an empty tensor.
    return -(probabilities * probabilities.clamp(min=1e-30).log()).sum(dim=last)


def mutual_information(samples: Tensor) -> Tensor:
    """`[K]` from class probabilities `[T, K, C]` (eq. 10)."""
    return (entropy(samples.mean(dim=0)) - entropy(samples).mean(dim=0)).clamp(min=0)


def mean_and_covariance(samples: Tensor) -> tuple[Tensor, Tensor]:
    """The mean box `[K, 7]` and epistemic covariance `[K, 7, 7]` of `[T, K, 7]`, with yaw modulo π (eq. 6)."""
    spread = samples - samples[:1]
    spread = torch.cat([spread[..., :6], wrap(spread[..., 6:], math.pi)], dim=2)
    mean = spread.mean(dim=0)
    spread = (spread - mean).transpose(0, 1)
    return samples[0] + mean, spread.transpose(1, 2) @ spread / samples.shape[0]


def turn_covariance(covariance: Tensor, yaw: Tensor) -> Tensor:
    """Covariances `[K, 7, 7]` along a box's own axes, in the frame in which the box has `yaw [K]`."""
    planar = torch.stack([yaw.cos(), -yaw.sin(), yaw.sin(), yaw.cos()], dim=1).view(-1, 2, 2)
    others = functional.pad(torch.eye(5, device=yaw.device, dtype=covariance.dtype), (2, 0, 2, 0))
    rotation = functional.pad(planar, (0, 5, 0, 5)) + others
    turned = rotation @ covariance @ rotation.transpose(1, 2)
    return (turned + turned.transpose(1, 2)) / 2
