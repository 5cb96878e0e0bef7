"""Scans for snow removal: WADS, CADC, any folder, clear KITTI scans, or simulated snowfall."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from ...core.boxes import Array, inside_box
from ...core.errors import WideberthError, require
from ...core.files import read_bytes
from ...simulation.scenery.streets import random_street
from ...simulation.sensing.lidar import Scan, cast_scan
from ...simulation.sensing.sensors import SENSORS
from ...simulation.sensing.snow import SNOWFALL
from ..formats.point_records import MAX_POINTS, ScanOptions
from ..formats.scans import is_scan_file, read_cloud
from .frames import Split
from .kitti import KittiFrames

SnowData = Literal["simulated", "wads", "cadc", "folder", "kitti"]

_FALLING_SNOW = 110
_LAYOUTS = {"wads": "**/velodyne/*.bin", "cadc": "**/lidar_points*/data/*.bin", "folder": "**/*"}


@dataclass(frozen=True, kw_only=True)
class SnowDataset:
    """Scans with or without snow.

    Args:
        data: The dataset's format. The default is folder where there is a root, and simulated otherwise.
        root: The dataset's folder. Labels, if any, are SemanticKITTI files in labels/ beside the scans' folder.
        split: KITTI's or the simulator's split. The other formats are used whole.
        limit: Use only this many scans, evenly spaced.
        scan: How to read scans.
    """

    data: SnowData | None = None
    root: Path | None = None
    split: Split = "train"
    limit: int | None = None
    scan: ScanOptions = field(default_factory=ScanOptions)

    @property
    def kind(self) -> SnowData:
        return self.data or ("folder" if self.root else "simulated")

    @property
    def origin(self) -> str:
        return {"simulated": "simulated", "folder": "supplied"}.get(self.kind, f"real {self.kind}")


class SnowScans(ABC):
    """Clouds and labels are read apart, so that training never opens a label."""

    names: list[str]

    @abstractmethod
    def cloud(self, name: str) -> Array: ...

    @abstractmethod
    def snow(self, name: str, points: int) -> Array | None:
        """Which of the scan's `points` are falling snow, or None if it has no labels."""

    def on_cars(self, name: str, cloud: Array) -> Array:
        """Which points lie on labelled cars."""
        return np.zeros(len(cloud), dtype=bool)


def _within(boxes: Array, cloud: Array) -> Array:
    inside = np.zeros(len(cloud), dtype=bool)
    for box in boxes:
        inside[inside_box(cloud, box)] = True
    return inside


class _Files(SnowScans):
    def __init__(self, root: Path, kind: str, options: ScanOptions) -> None:
        files = sorted(filter(is_scan_file, root.glob(_LAYOUTS[kind])))
        self.names = [path.relative_to(root).as_posix() for path in files]
        is_known = kind != "folder"
        scale = options.intensity_scale or (255 if kind == "wads" else None)
        self._root, self._options = (
            root,
            replace(options, columns=options.columns or (4 if is_known else None), intensity_scale=scale),
        )

    def cloud(self, name: str) -> Array:
        return read_cloud(self._root / name, self._options)

    def snow(self, name: str, points: int) -> Array | None:
        scan = self._root / name
        folders = [scan.resolve().parents[1] / "labels", scan.parent / "labels", scan.parent]
        for path in (folder / f"{scan.stem}.label" for folder in folders):
            if path.exists():
                raw = read_bytes(path, 4 * MAX_POINTS)
                require(
                    len(raw) == 4 * points, f"{path} has {len(raw) / 4:,.10g} labels, but {scan} has {points:,} points."
                )
                return np.frombuffer(raw, "<u4") & 0xFFFF == _FALLING_SNOW
        return None


class _ClearKitti(SnowScans):
    def __init__(self, root: Path, split: Split, options: ScanOptions) -> None:
        self._frames = KittiFrames(root, split, options)
        self.names = self._frames.names

    def cloud(self, name: str) -> Array:
        return self._frames[self._frames.names.index(name)].cloud

    def snow(self, name: str, points: int) -> Array:
        return np.zeros(points, dtype=bool)

    def on_cars(self, name: str, cloud: Array) -> Array:
        labels = self._frames[self._frames.names.index(name)].labels
        return _within(labels.boxes[labels.classes == "Car"], cloud)


@lru_cache(maxsize=64)
def _snowy_street(name: str) -> Scan:
    """The weathers and the sensors take turns."""
    split, number = name.split("_")[0], int(name.split("_")[1])
    rng, sensor = np.random.default_rng([2 + (split == "val"), number]), ("hdl-64e", "pandar64", "vlp-32c")[number % 3]
    snow = SNOWFALL[("heavy", "light", "heavy", "none")[number % 4]] * rng.uniform(0.5, 1.3)
    return cast_scan(random_street(rng), SENSORS[sensor], np.zeros(3), rng, snow=snow)  # type: ignore[index]


class _SimulatedSnow(SnowScans):
    def __init__(self, split: Split, count: int) -> None:
        self.names = [f"{split}_{number:06d}" for number in range(count)]

    def cloud(self, name: str) -> Array:
        return _snowy_street(name).cloud

    def snow(self, name: str, points: int) -> Array:
        return _snowy_street(name).snow

    def on_cars(self, name: str, cloud: Array) -> Array:
        scan = _snowy_street(name)
        return _within(scan.labels.boxes[scan.labels.classes == "Car"], cloud) & ~scan.snow


def open_snow_scans(dataset: SnowDataset) -> SnowScans:
    require(dataset.limit is None or dataset.limit > 0, "limit must be at least 1.")
    root, kind = dataset.root, dataset.kind
    if kind == "simulated":
        require(root is None, "simulated data has no --root. Name the format of that folder with --data.")
        return _SimulatedSnow(dataset.split, dataset.limit or 24)
    if root is None or not root.is_dir():
        raise WideberthError(
            f"{root} is not a folder." if root else f"--data {kind} needs --root, the dataset's folder."
        )
    scans = _ClearKitti(root, dataset.split, dataset.scan) if kind == "kitti" else _Files(root, kind, dataset.scan)
    require(scans.names, f"{root} holds no {kind} scans ({_LAYOUTS.get(kind, 'training/velodyne/*.bin')}).")
    count = min(dataset.limit or len(scans.names), len(scans.names))
    scans.names = [scans.names[index * len(scans.names) // count] for index in range(count)]
    return scans


def distinct_rows(cloud: Array) -> Array:
    """The first row of each distinct finite point. WADS repeats most points, and snow less often than the rest."""
    rows = np.flatnonzero(np.isfinite(cloud).all(axis=1))
    return np.sort(rows[np.unique(np.ascontiguousarray(cloud[rows, :3]).view("V12"), return_index=True)[1]])
