"""Frames from the LiDAR simulator. Each depends on its split and its index alone."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.boxes import SENSOR_HEIGHT, count_inside
from ...core.files import atomic
from ...core.labels import Labels
from ...simulation.scenery.streets import random_street, street_around
from ...simulation.sensing.lidar import cast_scan
from ...simulation.sensing.sensors import SENSORS, SensorName
from .frames import Frame, Frames, Split
from .kitti import KittiLayouts

_CAMERA_VIEW = np.radians(82)


@dataclass(frozen=True)
class SimulationOptions:
    """The built-in simulated data.

    Args:
        train_frames: Frames in the train split.
        val_frames: Frames in the val split, which go all round the sensor.
        train_sector: Degrees of each training frame, facing a random way. Narrow frames train faster.
        sensors: Each training frame uses one of these; name one twice to favour it. Val frames use the first.
        layouts: A KITTI folder. Half of the training frames then take their objects from its train labels.
        cache: A folder that keeps frames once they are cast, about 0.4 MB each.
    """

    train_frames: int = 2000
    val_frames: int = 40
    train_sector: float = 82.0
    sensors: tuple[SensorName, ...] = ("hdl-64e",)
    layouts: Path | None = None
    cache: Path | None = None


class SimulatedFrames(Frames):
    def __init__(self, split: Split, options: SimulationOptions) -> None:
        counts = {"train": options.train_frames, "val": options.val_frames}
        self.names = [f"{part}_{i:06d}" for part in counts if split in (part, "all") for i in range(counts[part])]
        self.groups = self.names
        self._options = options
        self._layouts = KittiLayouts(options.layouts) if options.layouts else None
        recipe = repr((options.train_sector, tuple(options.sensors), self._layouts and self._layouts.names))
        self._cache = options.cache and options.cache / hashlib.sha256(recipe.encode()).hexdigest()[:12]

    def __getitem__(self, index: int) -> Frame:
        name = self.names[index]
        if self._cache is None:
            return self._cast(name)
        file = self._cache / f"{name}.npz"
        if not file.exists():
            frame = self._cast(name)
            with atomic(file) as partial:
                np.savez(partial, cloud=frame.cloud, **vars(frame.labels))
            return frame
        with np.load(file) as stored:
            return Frame(name, stored["cloud"], Labels(stored["boxes"], stored["classes"], stored["occlusion"]))

    def _cast(self, name: str) -> Frame:
        split, number = name.split("_")
        rng, options = np.random.default_rng([split == "val", int(number)]), self._options
        if split == "val":
            world, sector = random_street(rng), (0.0, 2 * np.pi)
        elif self._layouts and int(number) % 2:
            layout = self._layouts[int(number) // 2 % len(self._layouts.names)]
            world, sector = street_around(layout, SENSOR_HEIGHT, rng), (0.0, _CAMERA_VIEW)
        else:
            world, sector = random_street(rng), (rng.uniform(-np.pi, np.pi), np.radians(options.train_sector))
        sensor = SENSORS[options.sensors[rng.integers(len(options.sensors)) if split == "train" else 0]]
        scan = cast_scan(world, replace(sensor, height=SENSOR_HEIGHT), np.zeros(3), rng, sector)
        labels = scan.labels[scan.labels.occlusion < 1]
        return Frame(name, scan.cloud, labels[count_inside(scan.cloud[:, :3], labels.boxes, 0.05) > 0])
