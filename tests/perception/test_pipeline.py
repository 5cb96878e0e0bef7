import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from wideberth import LidarScan, Perception, WideberthError, read_cloud
from wideberth.core.geometry.boxes import wrap_angle
from wideberth.core.geometry.poses import transform_points
from wideberth.perception.distinct import distinct_points
from wideberth.perception.ground import Ground


@pytest.fixture(scope="module")
def cloud(samples):
    return read_cloud(samples / "kitti-drive/training/velodyne/0000/000120.bin")


def mounted(roll, pitch, lift):
    pose = np.eye(4)
    pose[:3, :3], pose[2, 3] = Rotation.from_euler("xy", [roll, pitch], degrees=True).as_matrix(), lift
    return pose


def test_the_ground_of_a_real_scan_is_where_kitti_says(cloud):
    levelling = Ground().update(cloud)
    assert levelling[2, 3] == pytest.approx(1.73, abs=0.1)
    assert np.degrees(np.arccos(levelling[2, 2])) < 3


@pytest.mark.parametrize("mount", [mounted(0, 12, 0), mounted(-8, -5, 3.5), mounted(3, 0, -1.2)])
def test_the_mounting_does_not_move_what_is_found(cloud, detector, mount):
    level = Perception(detector, False).update(cloud, 0.0, np.eye(4)).detections
    askew = Perception(detector, False).update(transform_points(np.linalg.inv(mount), cloud), 0.0, mount).detections
    sure = level[(level.scores > 0.9) & (level.classes == "Car") & (np.hypot(*level.boxes[:, :2].T) < 25)]
    assert len(sure) >= 4
    for box in sure.boxes:
        nearest = askew.boxes[np.linalg.norm(askew.boxes[:, :3] - box[:3], axis=1).argmin()]
        assert np.linalg.norm(nearest[:3] - box[:3]) < 0.5
        assert abs(wrap_angle(nearest[6] - box[6], np.pi)) < 0.15


def test_a_second_thread_changes_no_scene_as_snow_comes_and_goes(cloud, rng, request):
    flakes = np.c_[rng.uniform([-12, -12, -1], [12, 12, 0], (3000, 3)), np.zeros(3000)]
    clouds = [cloud] * 4 + [np.vstack([cloud, flakes]), cloud]
    perception, runs = Perception(), []
    request.addfinalizer(lambda: torch.set_num_threads(1))
    for threads in (1, 2):
        torch.set_num_threads(threads)
        perception.reset()
        runs.append([perception.update(each, step / 10, np.eye(4)) for step, each in enumerate(clouds)])
        assert torch.get_num_threads() == threads
    assert [scene.snow_share > 0 for scene in runs[1]] == [False] * 4 + [True, False]
    for alone, parallel in zip(*runs, strict=True):
        assert len(alone.detections) > 5
        np.testing.assert_allclose(parallel.detections.boxes, alone.detections.boxes, atol=1e-4)


def test_a_forked_process_gets_its_own_second_thread():
    script = """
import os, signal, torch, wideberth
from wideberth.perception.background import Background
from wideberth.perception.warm_up import made_up_scan
torch.set_num_threads(2)
detector = wideberth.load_detector()
def count():
    with Background(detector) as background:
        assert background.is_parallel
        return len(background.begin(made_up_scan(0.0))())
expected = count()
if not os.fork():
    signal.alarm(60)
    os._exit(count() != expected)
assert os.wait()[1] == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_tracks_coast_through_an_empty_scan(cloud, detector):
    perception = Perception(detector)
    before = [perception.update(cloud, time, np.eye(4)) for time in (0.0, 0.1, 0.2, 0.3)][-1]
    after = perception.update(np.full((5, 4), np.nan), 0.4, np.eye(4))
    assert before.warnings == ()
    assert "empty" in after.warnings[0]
    sure = before.tracks.ids[before.tracks.scores > 0.9]
    assert len(sure) > 3
    assert set(sure) <= set(after.tracks.ids)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": 4.0}, "time must advance"),
        ({"time": np.nan}, "number of seconds"),
        ({"cloud": np.zeros((9, 3))}, r"shape \[N, 4\]"),
        ({"pose": np.eye(3)}, r"shape \[4, 4\]"),
        ({"pose": np.diag([1, -1, 1, 1])}, "mirroring"),
        ({"pose": mounted(0, 0, 2).T}, "transposed"),
    ],
)
def test_a_refused_scan_leaves_no_trace(street, detector, change, cause):
    perception, scan = Perception(detector, False), {"cloud": street.cloud, "time": 5.1, "pose": np.eye(4)}
    perception.update(**scan | {"time": 5.0})
    with pytest.raises(WideberthError, match=cause):
        perception.update(**scan | change)
    assert len(perception.update(**scan).tracks)


def test_dual_returns_count_once_and_in_order(samples):
    cloud = read_cloud(samples / "wads/13/velodyne/039707.bin")
    firsts = np.sort(np.unique(cloud, axis=0, return_index=True)[1])
    assert len(firsts) < 0.6 * len(cloud)
    np.testing.assert_array_equal(distinct_points(LidarScan(cloud)).cloud, cloud[firsts])


def test_only_repeats_and_points_that_are_not_finite_are_dropped():
    cloud = [[1, 2, 3, 0], [np.nan, 0, 0, 0], [1, 2, 3, 0.5], [0, 0, 0, -np.inf], [1, 2, 3, 0], [-3e38, 0, 0, 0]]
    np.testing.assert_array_equal(distinct_points(LidarScan(np.array(cloud))).cloud, np.float32(cloud)[[0, 2, 5]])
    assert distinct_points(LidarScan(np.zeros((0, 4)))).cloud.shape == (0, 4)
