"""A plain folder of scans with one box file each, in the project's own conventions."""

import re
from pathlib import Path

from ...core.errors import WideberthError, require
from ...core.files import expecting, parse_numbers, read_json, read_rows
from ...core.labels import Labels, spell_class
from ..formats.kitti_labels import frame_name
from ..formats.point_records import ScanOptions
from ..formats.scans import is_scan_file, read_cloud
from .frames import Frame, Frames, Split
from .kitti import split_names

_SCAN_FOLDERS, _BOX_FOLDERS = ("scans", "points", "velodyne", "."), ("labels", "boxes", ".")
_NUMBER = re.compile(r"[-+\u2212.,\d][-+\u2212.,\deE]*")


def read_boxes(path: Path) -> Labels:
    """Lines of `x y z length width height yaw` with the class before or after, or the JSON that `detect` writes."""
    if path.suffix == ".json":
        with expecting(path, "a list of `objects`, each with a `label` and a `box` of 7 numbers"):
            objects = read_json(path)["objects"]
            boxes = [[float(value) for _, value in zip(range(7), each["box"], strict=True)] for each in objects]
            return Labels.of(boxes, [spell_class(each["label"]) for each in objects]).checked(path)
    boxes, names = [], []
    for place, words in read_rows(path):
        words = words if len(words) == 8 else " ".join(words).replace(",", " ").split()
        words = [word.rstrip(",") for word in words]
        require(len(words) == 8, f"{place}: expected a class and 7 numbers, found {len(words)} fields.")
        names.append(spell_class(words.pop(-1 if _NUMBER.fullmatch(words[0]) else 0)))
        boxes.append(parse_numbers(words, place))
    return Labels.of(boxes, names).checked(path)


class FolderFrames(Frames):
    def __init__(self, root: Path, split: Split, options: ScanOptions) -> None:
        listings = (sorted(filter(is_scan_file, (root / name).glob("*"))) for name in _SCAN_FOLDERS)
        self._scans = {frame_name(scan.stem): scan for scan in next(filter(None, listings), [])}
        require(self._scans, f"{root} holds no scans, itself or in {', '.join(_SCAN_FOLDERS[:-1])}.")
        self._root, self._options = root, options
        self.groups = self.names = split_names(root, split, list(self._scans))

    def __getitem__(self, index: int) -> Frame:
        name = self.names[index]
        require(name in self._scans, f"the split list names {name}, and {self._root} has no such scan.")
        scan = self._scans[name]
        for path in (
            self._root / folder / f"{scan.stem}{suffix}" for folder in _BOX_FOLDERS for suffix in (".txt", ".json")
        ):
            if path.exists():
                return Frame(scan.stem, read_cloud(scan, self._options), read_boxes(path))
        raise WideberthError(
            f"{self._root / 'labels' / scan.stem}.txt is missing. A scan with no objects needs an empty file."
        )
