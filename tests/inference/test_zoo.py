from pathlib import Path

import pytest

from wideberth import WideberthError, load_detector
from wideberth.calibration.outcomes import judge
from wideberth.core.io.files import read_yaml
from wideberth.datasets.collections.sources import Dataset, open_frames
from wideberth.inference.weights import SHIPPED, model_file, read_weights

NAME = "detector-pointnet"


def test_the_pointnet_weights_load_by_name_and_find_unseen_cars(samples):
    detector, frame = load_detector(NAME), open_frames(Dataset(root=samples / "kitti"), "val")[2]
    found = judge(detector(frame.cloud), frame, detector.class_names)
    sure = found[found.scores > 0.5]
    assert sure.correct.mean() > 0.7
    assert (sure.iou > 0.7).sum() >= (frame.labels.classes == "Car").sum() / 2


def test_the_pointnet_weights_are_of_the_zoos_recipe():
    weights, recipe = read_weights(Path(NAME), "detector"), read_yaml(SHIPPED.parent / "configs/detector/zoo.yaml")
    assert weights.config["stage1"]["backbone"] == "pointnet"
    for stage in ("stage1", "stage2"):
        assert recipe["model"][stage].items() <= weights.config[stage].items()


def test_a_run_of_the_users_comes_before_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(NAME).mkdir()
    with pytest.raises(WideberthError, match="not the folder"):
        model_file(Path(NAME), "detector")
