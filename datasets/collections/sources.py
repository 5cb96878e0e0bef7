"""Opening a labelled dataset by name, and setting frames aside from training."""

import zlib
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...core.boxes import SENSOR_HEIGHT
from ...core.errors import WideberthError, require
from ..formats.point_records import ScanOptions
from .alignment import Aligned, Corrections
from .cadc import CadcFrames
from .carla import open_carla
from .folder import FolderFrames
from .frames import Frames, Split, Subset
from .kitti import KittiFrames, KittiTrackingFrames
from .nuscenes import NuScenesFrames
from .simulated import SimulatedFrames, SimulationOptions

BoxData = Literal["simulated", "kitti", "kitti-tracking", "nuscenes", "cadc", "carla", "folder"]

_MOST_HELD_OUT = 300

# Each reader, its sensor's height, and the power that makes its intensities like KITTI's. Velodyne's later sensors
# have about the squares of KITTI's values, CARLA's say nothing, and nuScenes' reader finds the height in its tables.
_FORMATS: dict[str, tuple[Callable[..., Frames], float, float]] = {
    "kitti": (KittiFrames, SENSOR_HEIGHT, 1.0),
    "kitti-tracking": (KittiTrackingFrames, SENSOR_HEIGHT, 1.0),
    "nuscenes": (NuScenesFrames, SENSOR_HEIGHT, 0.5),
    "cadc": (CadcFrames, 2.2, 0.5),
    "carla": (open_carla, SENSOR_HEIGHT, 0.0),
    "folder": (FolderFrames, SENSOR_HEIGHT, 1.0),
}


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """A dataset with labelled boxes.

    Args:
        data: The dataset's format. The default is kitti where there is a root, and simulated otherwise.
        root: The dataset's folder.
        sensor_height: The LiDAR's height above the road, if it is not the format's usual one.
        intensity_gamma: The power to raise intensities to, if not the format's usual one.
        sweeps: nuScenes sweeps to merge into each frame.
        corrections: Faults of the labels to mend.
        scan: How to read scans.
        simulation: Options of simulated data.
        drives: Use only these drives, sequences or scenes, by name.
    """

    data: BoxData | None = None
    root: Path | None = None
    sensor_height: float | None = None
    intensity_gamma: float | None = None
    sweeps: int = 1
    corrections: Corrections = field(default_factory=Corrections)
    scan: ScanOptions = field(default_factory=ScanOptions)
    simulation: SimulationOptions = field(default_factory=SimulationOptions)
    drives: tuple[str, ...] = ()

    @property
    def kind(self) -> BoxData:
        return self.data or ("kitti" if self.root else "simulated")

    @property
    def origin(self) -> str:
        """For reports, which must say whether data is real."""
        return {"simulated": "simulated", "carla": "simulated (CARLA)", "folder": "supplied"}.get(
            self.kind, f"real {self.kind}"
        )


@dataclass(frozen=True, kw_only=True)
class Source(Dataset):
    """A dataset to train on.

    Args:
        split: The frames to train on.
        weight: The dataset's share of a mixture's training scans.
        holdout: The share of its train split, in whole drives, kept for choosing and calibrating the model.
        holdout_groups: The drives to keep instead, by name.
        excluded_groups: Drives that neither training nor calibration may see, so that they can be reported on.
        pasting: Paste objects from it and into it, and thin its beams. Both suit sensors like KITTI's best.
    """

    split: Split = "train"
    weight: float = 1.0
    holdout: float = 0.15
    holdout_groups: tuple[str, ...] = ()
    excluded_groups: tuple[str, ...] = ()
    pasting: bool = True


def open_frames(source: Dataset, split: Split) -> Frames:
    frames: Frames
    root = source.root
    if source.kind == "simulated":
        require(root is None, "simulated data has no --root. Name the format of that folder with --data.")
        frames = SimulatedFrames(split, source.simulation)
    elif root is None:
        raise WideberthError(f"--data {source.kind} needs --root, the dataset's folder.")
    else:
        require(root.is_dir(), f"{root} is not a folder.")
        reader, height, gamma = _FORMATS[source.kind]
        frames = reader(root, split, source.scan, *([source.sweeps] if source.kind == "nuscenes" else []))
        lift = (height if source.sensor_height is None else source.sensor_height) - SENSOR_HEIGHT
        frames = Aligned(
            frames, lift, gamma if source.intensity_gamma is None else source.intensity_gamma, source.corrections
        )
    if source.drives:
        _check_groups(frames, source.drives, "drives", source)
        frames = Subset(frames, [row for row, group in enumerate(frames.groups) if group in source.drives])
    require(len(frames), f"the {split} split of {root or 'the simulated data'} has no frames.")
    return frames


def _check_groups(frames: Frames, names: Collection[str], option: str, source: Dataset) -> None:
    unknown = sorted(set(names) - set(frames.groups))
    require(not unknown, f"{option} names {', '.join(unknown)}, which this split of {source.root} lacks.")


def _held_out_groups(groups: list[str], share: float) -> set[str]:
    """Whole groups, in an order that their names fix, that make up at most `share` of the frames; or the smallest."""
    sizes = Counter(groups)
    room, chosen = min(share * len(groups), _MOST_HELD_OUT), set()
    for group in sorted(sizes, key=lambda name: zlib.crc32(name.encode())):
        if sizes[group] <= room:
            chosen.add(group)
            room -= sizes[group]
    return chosen or ({min(sizes, key=sizes.__getitem__)} if share > 0 else set())


def split_holdout(source: Source) -> tuple[Frames, Frames]:
    """The train split as frames to learn from and frames held out. The val split is left for reporting."""
    frames = open_frames(source, source.split)
    _check_groups(frames, source.excluded_groups, "excluded_groups", source)
    frames = Subset(frames, [row for row, group in enumerate(frames.groups) if group not in source.excluded_groups])
    _check_groups(frames, source.holdout_groups, "holdout_groups", source)
    groups = frames.groups
    if len(set(groups)) == 1 and not source.holdout_groups:
        groups = [f"part {index * 7 // len(groups)}" for index in range(len(groups))]  # One drive: use stretches of it.
    held_out = set(source.holdout_groups) or _held_out_groups(groups, source.holdout)
    parts = [[index for index, group in enumerate(groups) if (group in held_out) == side] for side in (False, True)]
    require(parts[0], f"{source.root} has no frames left to train on. Add frames, or lower holdout.")
    return Subset(frames, parts[0]), Subset(frames, parts[1])
