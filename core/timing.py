"""Wall-clock times of an episode's stages. They are reported, and never steer anything."""

import gc
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def short_collections() -> Iterator[None]:
    """Hide what exists already from the garbage collector, whose pass over torch's and Numba's objects takes 0.2 s."""
    gc.collect()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage].append(time.perf_counter() - started)

    def summary(self) -> dict[str, dict[str, float]]:
        """For each stage: its `calls`, and the `median`, `max` and `total` in milliseconds."""
        summary = {}
        for stage, seconds in self.seconds.items():
            ordered = 1000 * np.sort(seconds)
            figures = {"median": ordered[len(ordered) // 2], "max": ordered[-1], "total": ordered.sum()}
            summary[stage] = {"calls": len(ordered)} | {name: round(float(value), 3) for name, value in figures.items()}
        return summary
