"""The detector on half of the cores, while the other stages go on with the rest."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, partial

import torch
from threadpoolctl import ThreadpoolController

from ..core.detections import Detections
from ..core.geometry.boxes import SENSOR_HEIGHT, Array
from ..inference.detector import Detector

Detect = Callable[[Array], Detections]

_thread_pools = cache(ThreadpoolController)


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Starting a thread for each scan takes half a millisecond. A forked process has none of its parent's."""
    return ThreadPoolExecutor()


class Background(ExitStack):
    """A context for one scan. It changes when the detector runs, never what it finds.

    It `is_parallel` for a detector in ONNX Runtime, given two threads. Any other runs when its answer is asked for.
    """

    def __init__(self, detector: Detect) -> None:
        super().__init__()
        self._detector, self._threads = detector, torch.get_num_threads()
        self.is_parallel = isinstance(detector, Detector) and detector.runs_aside and self._threads > 1
        if self.is_parallel:  # OpenMP's and BLAS's threads spin after their work, on the core that the detector needs.
            self.enter_context(_thread_pools().limit(limits={"openmp": self._threads // 2, "blas": 1}))

    def begin(self, cloud: Array) -> Callable[[], Detections]:
        """The `cloud` is level, with the road at the usual height. So the detector does not look for it again."""
        if not isinstance(self._detector, Detector):
            return partial(self._detector, cloud)
        if not self.is_parallel:
            return partial(self._detector, cloud, SENSOR_HEIGHT)
        return self._detector.begin(cloud, SENSOR_HEIGHT, _workers(os.getpid()), (self._threads + 1) // 2)
