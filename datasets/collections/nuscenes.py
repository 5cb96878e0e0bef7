"""nuScenes, and Lyft's dataset of the same schema, read from their JSON tables."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.boxes import SENSOR_HEIGHT, Array
from ...core.errors import require
from ...core.files import expecting, read_json
from ...core.labels import Labels
from ..formats.point_records import ScanOptions
from ..formats.scans import read_cloud
from .frames import Frame, Frames, Split, last_fifth

_VAL_SCENES = (
    "3 12-18 35-36 38-39 92-110 221 268-278 329-332 344-346 519-524 552-565 625-627 629-630 632-638 770-771 775 "
    "777-778 780-784 794-800 802 904-917 919-931 962-963 966-969 971-972 1059-1073"
)
_MINI_VAL_SCENES = "103 916"
_CLASSES = {
    "car": "Car",
    "truck": "Truck",
    "bus": "Truck",
    "pedestrian": "Pedestrian",
    "bicycle": "Cyclist",
    "motorcycle": "Cyclist",
}
_BACKGROUND = ("movable_object", "static_object")
_HIDDEN_SHARES = {"v0-40": 0.8, "v40-60": 0.5, "v60-80": 0.3, "v80-100": 0.1}
_MAX_TABLE_BYTES = 2 * 2**30
_OWN_BODY = (2.5, 1.1)


def scene_names(numbers: str) -> set[str]:
    spans = [[int(end) for end in span.split("-")] for span in numbers.split()]
    return {f"scene-{number:04d}" for span in spans for number in range(span[0], span[-1] + 1)}


def class_of(category: str, attributes: list[str]) -> str | None:
    """None for cones, barriers and the like, which are background. `Misc` counts neither for nor against."""
    name = next((_CLASSES[word] for word in category.split(".")[:2] if word in _CLASSES), "Misc")
    return None if category.startswith(_BACKGROUND) else "Misc" if "cycle.without_rider" in attributes else name


def _pose(record: dict[str, Any]) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = (
        Rotation.from_quat(np.roll(record["rotation"], -1)).as_matrix(),
        record["translation"],
    )
    return matrix


class NuScenesFrames(Frames):
    """Frames are level with the car and about its top LiDAR, with x forward. Each has up to `sweeps` scans in it."""

    def __init__(self, root: Path, split: Split, options: ScanOptions, sweeps: int = 1) -> None:
        found = sorted(
            (path.parent for depth in range(4) for path in root.glob("*/" * depth + "sample.json")),
            key=lambda path: ("test" in path.name, "mini" in path.name),
        )
        require(found, f"{root} holds no nuScenes tables, such as v1.0-mini/sample.json.")
        require(1 <= sweeps <= 50, "sweeps must be from 1 to 50.")
        self._root, self._tables, self._sweeps, self._options = (
            root,
            found[0],
            sweeps,
            replace(options, columns=5, intensity_scale=options.intensity_scale or 255),
        )
        with expecting(self._tables, "a set of nuScenes tables"):
            self._index(split)

    def _table(self, name: str) -> dict[str, Any]:
        return {record["token"]: record for record in read_json(self._tables / f"{name}.json", _MAX_TABLE_BYTES)}

    def _index(self, split: Split) -> None:
        sensors = self._table("sensor")
        mounts = {
            token: mount
            for token, mount in self._table("calibrated_sensor").items()
            if sensors[mount["sensor_token"]]["channel"] == "LIDAR_TOP"
        }
        self._scans = {
            token: scan
            for token, scan in self._table("sample_data").items()
            if scan["calibrated_sensor_token"] in mounts
        }
        poses = self._table("ego_pose")
        self._places = {
            token: (poses[scan["ego_pose_token"]], mounts[scan["calibrated_sensor_token"]])
            for token, scan in self._scans.items()
        }
        self._keyframes = {scan["sample_token"]: token for token, scan in self._scans.items() if scan["is_key_frame"]}

        scenes = {token: str(scene["name"]) for token, scene in self._table("scene").items()}
        samples = sorted(
            (scenes[sample["scene_token"]], sample["timestamp"], token)
            for token, sample in self._table("sample").items()
            if token in self._keyframes
        )
        groups = [scene for scene, _, _ in samples]
        if all(scene.startswith("scene-") for scene in groups):
            held_out = scene_names(_MINI_VAL_SCENES if "mini" in self._tables.name else _VAL_SCENES)
            rows = [
                row for row, scene in enumerate(groups) if split == "all" or (scene in held_out) == (split == "val")
            ]
        else:
            rows = last_fifth(groups, split)
        self.names, self.groups = [samples[row][2] for row in rows], [groups[row] for row in rows]

        categories, instances, attributes, visibility = map(
            self._table, ("category", "instance", "attribute", "visibility")
        )
        self._objects, wanted = defaultdict(list), set(self.names)
        for record in self._table("sample_annotation").values():
            category = categories[instances[record["instance_token"]]["category_token"]]["name"]
            name = class_of(category, [attributes[token]["name"] for token in record["attribute_tokens"]])
            if name and record["sample_token"] in wanted:
                hidden = _HIDDEN_SHARES.get(visibility.get(record["visibility_token"], {}).get("level"), np.nan)
                self._objects[record["sample_token"]].append(
                    (name, hidden, {key: record[key] for key in ("rotation", "translation", "size")})
                )

    def _points(self, token: str, to_frame: Array) -> Array:
        name = self._scans[token]["filename"]
        folder = next(
            (folder for folder in (self._tables.parent, self._root) if (folder / name).exists()), self._tables.parent
        )
        cloud, (ego, mount) = read_cloud(folder / name, self._options), map(_pose, self._places[token])
        cloud = cloud[(np.abs(cloud[:, :3] @ mount[:2, :3].T) > _OWN_BODY).any(axis=1)]
        transform = to_frame @ ego @ mount
        cloud[:, :3] = cloud[:, :3] @ transform[:3, :3].T + transform[:3, 3]
        return cloud

    def __getitem__(self, index: int) -> Frame:
        name = self.names[index]
        tokens = [self._keyframes[name]]
        with expecting(self._tables, "a set of nuScenes tables"):
            while len(tokens) < self._sweeps and self._scans[tokens[-1]]["prev"] in self._scans:
                tokens.append(self._scans[tokens[-1]]["prev"])
            ego, mount = map(_pose, self._places[tokens[0]])
            to_frame = np.linalg.inv(ego)
            to_frame[:3, 3] -= [*mount[:2, 3], SENSOR_HEIGHT]  # The car's own frame has its origin on the road.
            boxes = []
            for _, _, record in self._objects[name]:
                pose, (width, length, height) = to_frame @ _pose(record), record["size"]
                boxes.append([*pose[:3, 3], length, width, height, np.arctan2(pose[1, 0], pose[0, 0])])
            labels = Labels.of(boxes, *([each[column] for each in self._objects[name]] for column in (0, 1)))
            return Frame(name, np.concatenate([self._points(token, to_frame) for token in tokens]), labels)
