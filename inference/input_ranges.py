"""Refusing an input on another scale than the model's, to which it would give wrong answers in silence."""

import torch
from torch import Tensor

from ..core.errors import require


def is_overscaled(values: Tensor) -> Tensor:
    """Whether values that should run from 0 to 1 run to 255 or the like. A few strays above 1 are only clipped."""
    is_above = (values > 2) & (values < float("inf"))
    return is_above.float().sum() * 100 > values.numel()


def scale_check(values: Tensor, name: str) -> Tensor:
    """A 1 to multiply by. ONNX cannot raise an error, so there an index out of bounds makes the runtime do so."""
    one = values.new_ones([1])
    if not torch.jit.is_scripting() and torch.jit.is_tracing():
        return one[is_overscaled(values).long()[None]][0]
    if not values.is_meta and bool(is_overscaled(values)):
        raise ValueError(name + " must run from 0 to 1: divide it by its full scale, such as 255")
    return one[0]


def require_unit_scale(values: Tensor, name: str) -> None:
    """The same for any model's file, older ones and other people's too."""
    is_plain = values.numpy().max(initial=0) <= 2  # Asking torch would wake its threads, which then spin.
    require(
        is_plain or not is_overscaled(values), f"{name} must run from 0 to 1: divide it by its full scale, such as 255."
    )
