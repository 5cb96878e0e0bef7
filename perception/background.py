"""The detector on half of the cores, while the other stages go on with the rest."""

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


class Background(ExitStack):
    """A context for one scan, whose end waits for the detector. It changes when that runs, never what it finds.

    It `is_parallel` for a detector in ONNX Runtime, given two threads. Any other runs when its answer is asked for.
    """

    def __init__(self, detector: Detect) -> None:
        super().__init__()
        self._detector, self._threads = detector, torch.get_num_threads()
        self.is_parallel = isinstance(detector, Detector) and detector.runs_aside and self._threads > 1
        self._executor = self.enter_context(ThreadPoolExecutor(1))
        if self.is_parallel:  # With more threads than cores, each of torch's steps would wait for the last.
            self.enter_context(_thread_pools().limit(limits=self._threads // 2, user_api="openmp"))

    def begin(self, cloud: Array) -> Callable[[], Detections]:
        """The `cloud` is level, with the road at the usual height. So the detector does not look for it again."""
        if not isinstance(self._detector, Detector):
            return partial(self._detector, cloud)
        if not self.is_parallel:
            return partial(self._detector, cloud, SENSOR_HEIGHT)
        return self._detector.begin(cloud, SENSOR_HEIGHT, self._executor, (self._threads + 1) // 2)
