"""What the parking planners observe: a bird's-eye image, and the boxes that a detector finds in it."""

from functools import cache
from typing import Literal

import numpy as np

from ...core.boxes import Array
from ...core.cameras import Stitcher
from ...core.mission import Observation
from ...perception.bev_detector import ObstacleMemory, detect_boxes
from ...simulation.backends.built_in import Scenario
from ...simulation.sensing.lot_views import SURROUND_CAMERAS, corrupt, photograph, raster
from .observers import Observer

Imaging = Literal["raster", "cameras"]

CORRUPTED_SHARE = 0.1
_BOX_NOISE, _MISSED_SHARE = np.array([0.1, 0.1, 0, 0, np.radians(3)]), 0.05


@cache
def _surround_stitcher() -> Stitcher:
    return Stitcher(SURROUND_CAMERAS)


class LotObserver(Observer):
    """A `noisy` one corrupts pixels, and disturbs and loses boxes, as the level `hard` asks."""

    def __init__(self, imaging: Imaging, noisy: bool, rng: np.random.Generator) -> None:
        super().__init__()
        self._stitcher, self._noisy, self._rng = _surround_stitcher() if imaging == "cameras" else None, noisy, rng
        self._memory = ObstacleMemory()

    def _disturbed(self, boxes: Array) -> Array:
        return (boxes + self._rng.normal(size=boxes.shape) * _BOX_NOISE)[self._rng.random(len(boxes)) >= _MISSED_SHARE]

    def observe(self, scenario: Scenario) -> Observation:
        image = (
            self._stitcher([photograph(scenario, camera) for camera in SURROUND_CAMERAS])
            if self._stitcher
            else raster(scenario)
        )
        image, state = corrupt(image, CORRUPTED_SHARE, self._rng) if self._noisy else image, scenario.plant.state.copy()
        with self.clock("detect"):
            standing, moving = (
                self._disturbed(boxes) if self._noisy else boxes
                for boxes in detect_boxes(image, bool(self._stitcher), self._stitcher)
            )
            obstacles = self._memory.update(standing, moving, state, scenario.time)
        return Observation(scenario.time, state, obstacles, image=image)
