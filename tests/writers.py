"""Files in other people's formats, written from their specifications."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

ROOT = Path(__file__).parents[1]
CALIB = """P2: 721.5 0 609.6 44.9 0 721.5 172.9 0.2 0 0 1 0.003
R0_rect: 1 0 0 0 1 0 0 0 1
Tr_velo_to_cam: 0 -1 0 0 0 0 -1 -0.08 1 0 0 -0.27
"""
LABEL = "Car 0.00 0 1.85 387.63 181.54 423.81 223.12 1.67 1.87 3.69 -6.53 1.65 28.49 1.57\n"


def wideberth(*arguments, **options):
    """Start the command in a process of its own."""
    command = [sys.executable, "-m", "wideberth", *map(str, arguments)]
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        env=os.environ,
        **options,
    )


def finish(process):
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output
    return output


def episodes(folder):
    """Without their timings."""
    records = [json.loads(line) for line in (folder / "episodes.jsonl").read_text().splitlines()]
    return [{name: value for name, value in record.items() if name != "timing"} for record in records]


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    content = json.dumps(content) if isinstance(content, dict | list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else bytes(content))
    return path


def write_kitti(root, clouds, label=LABEL):
    for number, cloud in enumerate(clouds):
        write(root / f"training/velodyne/{number:06d}.bin", cloud.tobytes())
        write(root / f"training/calib/{number:06d}.txt", CALIB)
        write(root / f"training/label_2/{number:06d}.txt", label)
    return root


def write_folder(root, frame, count=5):
    lines = [
        f"{' '.join(map(str, box))} {name}\n"
        for box, name in zip(frame.labels.boxes, frame.labels.classes, strict=True)
    ]
    for number in range(count):
        write(root / f"scans/s{number}.bin", frame.cloud.tobytes())
        write(root / f"labels/s{number}.txt", "".join(lines))
    return root


def _records(cloud, fields):
    columns = dict(zip(["x", "y", "z", "intensity"], cloud.T, strict=True))
    return np.rec.fromarrays([columns.get(name, np.arange(len(cloud), dtype="f4")) for name in fields], names=fields)


def _body(records, binary):
    return (
        records.tobytes()
        if binary
        else "".join(" ".join(f"{value:.9g}" for value in row) + "\n" for row in records).encode()
    )


def write_ply(path, cloud, binary, fields=("x", "y", "z", "intensity")):
    header = f"ply\nformat {'binary_little_endian' if binary else 'ascii'} 1.0\nelement vertex {len(cloud)}\n"
    header += "".join(f"property float {name}\n" for name in fields) + "end_header\n"
    return write(path, header.encode() + _body(_records(cloud, fields), binary))


def write_pcd(path, cloud, binary, fields=("x", "y", "z", "intensity")):
    count, n = len(fields), len(cloud)
    header = f"VERSION 0.7\nFIELDS {' '.join(fields)}\nSIZE{' 4' * count}\nTYPE{' F' * count}\nCOUNT{' 1' * count}\n"
    header += f"WIDTH {n}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {n}\nDATA {'binary' if binary else 'ascii'}\n"
    return write(path, header.encode() + _body(_records(cloud, fields), binary))


def write_compressed_pcd(path, cloud):
    """In LZF's runs of at most 32 plain bytes."""
    header = write_pcd(path, cloud, True).read_bytes().partition(b"DATA")[0] + b"DATA binary_compressed\n"
    raw = cloud.astype("<f4").T.tobytes()
    packed = b"".join(bytes([len(raw[k : k + 32]) - 1]) + raw[k : k + 32] for k in range(0, len(raw), 32))
    return write(path, header + np.array([len(packed), len(raw)], "<u4").tobytes() + packed)


def write_las(path, cloud, origin=(0, 0, 0), scale=255):
    import laspy

    content = laspy.create(point_format=6)
    content.header.offsets, content.header.scales = np.array(origin, float), np.full(3, 0.001)
    content.x, content.y, content.z = (cloud[:, :3].astype(float) + origin).T
    content.intensity, content.gps_time = (cloud[:, 3] * scale).round(), np.arange(len(cloud))
    content.write(path, laz_backend=laspy.LazBackend.Lazrs)
    return path


def write_bag(path, cloud, topics=("/points",), messages=1):
    """ROS 1 for .bag, one MCAP file for .mcap, and otherwise a ROS 2 folder."""
    is_ros1, is_mcap = path.suffix == ".bag", path.suffix == ".mcap"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    types, fields = store.types, ("x", "y", "z", "ring", "intensity")
    header = types["std_msgs/msg/Header"](*[0] * is_ros1, types["builtin_interfaces/msg/Time"](1, 0), "lidar")
    layout = [types["sensor_msgs/msg/PointField"](name, 4 * k, 7, 1) for k, name in enumerate(fields)]
    data = np.frombuffer(_records(cloud, fields).tobytes(), np.uint8)
    message = types["sensor_msgs/msg/PointCloud2"](header, 1, len(cloud), layout, False, 20, len(data), data, True)
    folder = path.with_name("unpacked") if is_mcap else path
    storage = rosbag2.StoragePlugin.MCAP if is_mcap else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(folder, version=8, storage_plugin=storage) as writer:
        for topic, content in [
            *((topic, message) for topic in topics),
            ("/note", types["std_msgs/msg/String"]("kept")),
        ]:
            connection = writer.add_connection(topic, content.__msgtype__, typestore=store)
            for time in range(messages):
                writer.write(
                    connection,
                    time + 1,
                    (store.serialize_ros1 if is_ros1 else store.serialize_cdr)(content, content.__msgtype__),
                )
    return next(folder.glob("*.mcap")).rename(path) if is_mcap else path


def _pose(matrix):
    return {
        "translation": matrix[:3, 3].tolist(),
        "rotation": np.roll(Rotation.from_matrix(matrix[:3, :3]).as_quat(), 1).tolist(),
    }


def rigid(yaw, *translation):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("z", yaw).as_matrix(), translation
    return matrix


def write_nuscenes(root, points, boxes, categories, mount, ego, scenes=("scene-0061", "scene-0553", "scene-0103")):
    """`points [N, 5]` and `boxes` are in the LiDAR's frame. Each scene has one keyframe, and one sweep before it."""
    tables = {name: [] for name in ("scene", "sample", "sample_data", "sample_annotation", "attribute", "visibility")}
    tables["sensor"] = [{"token": "top", "channel": "LIDAR_TOP", "modality": "lidar"}]
    tables["calibrated_sensor"] = [{"token": "mount", "sensor_token": "top", "camera_intrinsic": [], **_pose(mount)}]
    tables["ego_pose"] = [{"token": "now", **_pose(ego)}, {"token": "before", **_pose(ego @ rigid(0, -1, 0, 0))}]
    tables["category"] = [{"token": name, "name": name} for name in set(categories)]
    tables["instance"] = [{"token": name, "category_token": name} for name in set(categories)]
    for scene in scenes:
        tables["scene"].append({"token": scene, "name": scene})
        tables["sample"].append({"token": f"key-{scene}", "scene_token": scene, "timestamp": 1})
        for pose, previous in (("now", f"before-{scene}"), ("before", "")):
            scan = {
                "token": f"{pose}-{scene}",
                "sample_token": f"key-{scene}",
                "ego_pose_token": pose,
                "prev": previous,
            }
            tables["sample_data"].append(
                scan
                | {"calibrated_sensor_token": "mount", "is_key_frame": pose == "now", "filename": "samples/a.pcd.bin"}
            )
        for number, ((x, y, z, length, width, height, yaw), name) in enumerate(zip(boxes, categories, strict=True)):
            record = {
                "token": f"{number}-{scene}",
                "sample_token": f"key-{scene}",
                "instance_token": name,
                "size": [width, length, height],
            }
            tables["sample_annotation"].append(
                record | {"attribute_tokens": [], "visibility_token": "", **_pose(ego @ mount @ rigid(yaw, x, y, z))}
            )
    for name, table in tables.items():
        write(root / "v1.0-mini" / f"{name}.json", table)
    write(root / "samples/a.pcd.bin", points.astype("f4").tobytes())
    return root


def write_cadc(root, frame, count=5):
    cuboids = [
        {
            "label": str(name),
            "position": {"x": x, "y": y, "z": z - 0.47},
            "dimensions": {"x": width, "y": length, "z": height},
            "yaw": yaw,
            "points_count": 9,
        }
        for name, (x, y, z, length, width, height, yaw) in zip(frame.labels.classes, frame.labels.boxes, strict=True)
    ]
    write(root / "2019_02_27/0002/3d_ann.json", [{"cuboids": [*cuboids, cuboids[0] | {"points_count": 0}]}] * count)
    for number in range(count):
        write(
            root / f"2019_02_27/0002/labeled/lidar_points/data/{number:010d}.bin",
            (frame.cloud - np.float32([0, 0, 0.47, 0])).tobytes(),
        )
    return root


def write_carla_recording(root, frame, count=5):
    """The sensor is at (10, 20, 1.73), turned 30° to the right, in CARLA's left-handed world."""
    turn, actors = np.radians(30), []
    for name, (x, y, z, length, width, height, yaw) in zip(frame.labels.classes, frame.labels.boxes, strict=True):
        place = {
            "x": 10 + x * np.cos(turn) + y * np.sin(turn),
            "y": 20 + x * np.sin(turn) - y * np.cos(turn),
            "z": 1.73 + z - height / 2,
        }
        box = {
            "location": {"x": 0, "y": 0, "z": height / 2},
            "extent": {"x": length / 2, "y": width / 2, "z": height / 2},
        }
        actors.append(
            {
                "type_id": "vehicle.a",
                "base_type": name.lower(),
                "location": place,
                "bounding_box": box,
                "rotation": {"pitch": 0, "roll": 0, "yaw": 30 - np.degrees(yaw)},
            }
        )
    sensor = {"location": {"x": 10, "y": 20, "z": 1.73}, "rotation": {"pitch": 0, "roll": 0, "yaw": 30}}
    for number in range(count):
        write(root / f"town/actors/{number}.json", {"sensor": sensor, "actors": actors})
        ply = write_ply(root / f"town/lidar/{number}.ply", frame.cloud * np.float32([1, -1, 1, 1]), binary=True)
        ply.write_bytes(ply.read_bytes().replace(b"float intensity", b"float32 I", 1))
    return root


def osm_text(nodes, ways):
    """`nodes` are ids with metres east and north, and `ways` are lists of ids with their tags."""
    text = "".join(
        f'<node id="{node}" lat="{y / 111_195:.8f}" lon="{x / 111_195:.8f}"/>' for node, (x, y) in nodes.items()
    )
    for number, (refs, tags) in enumerate(ways, start=1):
        inner = "".join(f'<nd ref="{ref}"/>' for ref in refs) + "".join(
            f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()
        )
        text += f'<way id="{number}">{inner}</way>'
    return f'<?xml version="1.0"?><osm version="0.6">{text}</osm>'


CROSSROADS = {1: (0, 0), 2: (90, 5), 3: (-5, 90), 4: (-90, 0), 5: (10, -90)}
STREETS = [([4, 1, 2], {"highway": "residential"}), ([5, 1, 3], {"highway": "['tertiary', 'residential']"})]
TPCAP_CASE = "0,0,0,12,3,0.1,1,4,5,-4,8,-4,8,-2,5,-2\n"


def commonroad_text(version="2020a", extra=""):
    def points(y):
        return "".join(f"<point><x>{x}</x><y>{y}</y></point>" for x in (-10, 40, 120))

    def state(tag, x, step, speed):
        values = "".join(
            f"<{name}><exact>{value}</exact></{name}>"
            for name, value in (("orientation", 0), ("time", step), ("velocity", speed))
        )
        return f"<{tag}><position><point><x>{x}</x><y>0</y></point></position>{values}</{tag}>"

    shape = "<shape><rectangle><length>4</length><width>1.8</width></rectangle></shape>"
    centre = "<center><x>30</x><y>0</y></center>"
    goal = f"<position><rectangle><length>6</length><width>3</width>{centre}</rectangle></position>"
    return (
        f'<commonRoad commonRoadVersion="{version}" timeStepSize="0.1">'
        f'<lanelet id="1"><leftBound>{points(1.75)}</leftBound><rightBound>{points(-1.75)}</rightBound></lanelet>'
        "<dynamicObstacle "
        f'id="2">{shape}{state("initialState", 20, 0, 9)}'
        f"<trajectory>{state('state', 65, 50, 9)}</trajectory></dynamicObstacle>"
        f'<staticObstacle id="3">{shape}{state("initialState", 110, 0, 0)}</staticObstacle>{extra}'
        f'<planningProblem id="4">{state("initialState", 0, 0, 10)}<goalState>{goal}'
        "<time><intervalStart>35</intervalStart><intervalEnd>45</intervalEnd></time></goalState></planningProblem></commonRoad>"
    )


def write_keyframe(root, samples):
    """The real nuScenes keyframe as tables. Returns the stated number of points in each box that is not background."""
    folder = samples / "nuscenes/keyframe"
    record, points = json.loads((folder / "boxes.json").read_text()), np.fromfile(next(folder.glob("*.bin")), "f4")
    background = ("traffic_cone", "barrier", "other")
    boxes = [[*box["center"], box["length"], box["width"], box["height"], box["yaw"]] for box in record["boxes"]]
    names = [f"{'movable_object' if box['name'] in background else 'vehicle'}.{box['name']}" for box in record["boxes"]]
    write_nuscenes(
        root, points.reshape(-1, 5), boxes, names, np.array(record["lidar_to_ego"]), np.array(record["ego_to_global"])
    )
    return np.array([box["num_lidar_pts"] for box in record["boxes"] if box["name"] not in background])
