"""Wall-clock times of an episode's stages. They are reported, and never steer anything."""

import gc
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_KEPT_TIMES = 5000  # For each stage: the latest.


@contextmanager
def short_collections() -> Iterator[None]:
    """Hide what exists already from the garbage collector, whose pass over torch's and Numba's objects takes 0.2 s."""
    if gc.get_freeze_count():  # The caller has done so, and will undo it.
        yield
        return
    gc.collect()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


class Stopwatch:
    """It keeps a stage's latest few thousand times, so that a long drive takes no more memory than a short one."""

    def __init__(self) -> None:
        self.seconds: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.record(stage, time.perf_counter() - started)

    def record(self, stage: str, seconds: float) -> None:
        times = self.seconds[stage]
        times.append(seconds)
        if len(times) > 2 * _KEPT_TIMES:
            del times[:-_KEPT_TIMES]

    def summary(self) -> dict[str, dict[str, float]]:
        """For each stage: its `calls`, and the `median`, `max` and `total` in milliseconds."""
        summary = {}
        for stage, seconds in self.seconds.items():
            ordered = 1000 * np.sort(seconds)
            figures = {"median": ordered[len(ordered) // 2], "max": ordered[-1], "total": ordered.sum()}
            summary[stage] = {"calls": len(ordered)} | {name: round(float(value), 3) for name, value in figures.items()}
        return summary
