"""What the parking planners observe: a bird's-eye image, and the boxes that a detector finds in it."""

import time
from collections import deque
from typing import Literal

import numpy as np

from ...core.boxes import Array
from ...core.mission import Observation
from ...core.obstacles import Obstacles
from ...perception.bev_detector import ObstacleMemory, detect_boxes
from ...simulation.backends.interface import Simulator
from ...simulation.sensing.lot_views import corrupt, raster, stitched, surround_stitcher
from .observers import Observer

Imaging = Literal["raster", "cameras"]

CORRUPTED_SHARE = 0.1
_BOX_NOISE, _MISSED_SHARE = np.array([0.1, 0.1, 0, 0, np.radians(3)]), 0.05
_CATCH_UP = 8


class LotObserver(Observer):
    """A `noisy` one corrupts pixels, and disturbs and loses boxes, as the level `hard` asks.

    A `lazy` one leaves the obstacles out of its observations, and looks for boxes only when `obstacles` is called.
    `cpu_seconds` has the processor time of each step, from when its image was there until `stop_meter`.
    """

    def __init__(self, imaging: Imaging, noisy: bool, rng: np.random.Generator, lazy: bool = False) -> None:
        super().__init__()
        self._stitcher = surround_stitcher() if imaging == "cameras" else None
        self._noisy, self._rng, self._lazy = noisy, rng, lazy
        self._memory, self._obstacles, self._none = ObstacleMemory(), Obstacles.none(), Obstacles.none()
        self._unread: deque[tuple[Array, Array, float]] = deque(maxlen=_CATCH_UP)
        self.cpu_seconds: list[float] = []
        self._started: float | None = None

    def _disturbed(self, boxes: Array) -> Array:
        return (boxes + self._rng.normal(size=boxes.shape) * _BOX_NOISE)[self._rng.random(len(boxes)) >= _MISSED_SHARE]

    def obstacles(self) -> Obstacles:
        """As of the latest image. After a pause the few before it are read too, so that movers have velocities."""
        while self._unread:
            image, state, moment = self._unread.popleft()
            found = detect_boxes(image, bool(self._stitcher), self._stitcher)
            standing, moving = (self._disturbed(boxes) if self._noisy else boxes for boxes in found)
            self._obstacles = self._memory.update(standing, moving, state, moment)
        return self._obstacles

    def observe(self, scenario: Simulator) -> Observation:
        image, state = stitched(scenario) if self._stitcher else raster(scenario), scenario.state.copy()
        if self._noisy:
            image = corrupt(image, CORRUPTED_SHARE, self._rng)
        self._unread.append((image, state, scenario.time))
        self._started = time.process_time()
        if self._lazy:
            return Observation(scenario.time, state, self._none, image=image)
        with self.clock("detect"):
            return Observation(scenario.time, state, self.obstacles(), image=image)

    def stop_meter(self, *_: object) -> None:
        """It serves as an episode's first watcher."""
        if self._started is not None:
            self.cpu_seconds.append(time.process_time() - self._started)
        self._started = None
