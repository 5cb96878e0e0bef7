"""The one-cycle learning-rate schedule, over any span of a run."""

import math

_RISE, _START, _END = 0.15, 0.1, 0.003


def one_cycle(progress: float) -> float:
    """The share of the peak rate at `progress` from 0 to 1 through a cycle. It is 0 outside the cycle."""
    if not 0 <= progress < 1:
        return 0.0
    if progress < _RISE:
        return _START + (1 - _START) * (1 - math.cos(math.pi * progress / _RISE)) / 2
    return _END + (1 - _END) * (1 + math.cos(math.pi * (progress - _RISE) / (1 - _RISE))) / 2
