import json

import numpy as np

from tests.tracking_data import write_drives
from tests.writers import metrics
from wideberth import Detections, Tracker


def test_it_refits_and_scores_each_sequence_by_the_others(run, tmp_path):
    root, out = write_drives(tmp_path / "data", sequences=3), tmp_path / "fit"
    arguments = ("train", "--config", "forecaster/kitti", "--root", root, "--iterations", 5, "--out", out)
    run(*arguments)
    found = metrics(out)
    assert found["folds"] == [["0000"], ["0001"], ["0002"]]
    assert found["tracking"]["Car"]["mota"] > 95
    assert found["hindsight"]["Car"]["mota"] > 95
    assert found["forecasts"]["vehicle"]["moving"]["3"]["coverage"]["99"] > 0.8
    assert "in use" in run(*arguments, fails=True)
    options = ("--root", root, "--detections", root / "detections", "--sequences", 1, "--out", tmp_path / "scored")
    assert "flattered" in run("eval", "tracking", *options, "--forecaster", out / "forecaster.json")


def test_it_learns_from_a_users_own_tracks_that_their_cars_brake(run, tmp_path):
    lines = []
    for time in np.arange(0, 8, 0.2):
        boxes = [[(10 + car / 2) * time - 0.6 * time**2, 5 * car, 0, 4, 2, 1.5, 0] for car in range(1, 16)]
        tracks = [{"id": car, "label": "Car", "score": 1, "box": box} for car, box in enumerate(boxes)]
        lines.append(json.dumps({"time": 1.7e9 + time, "pose": np.eye(4).tolist(), "tracks": tracks}))
    (tmp_path / "frames.jsonl").write_text("\n".join(lines))
    options = ("--tracks", f"[{tmp_path}]", "--init", "shipped", "--folds", 3, "--iterations", 10)
    run("train", "--config", "forecaster/kitti", *options, "--out", tmp_path / "fit")
    tracker = Tracker()
    for step in range(8):
        tracks = tracker.update(Detections.certain(np.array([[1.1 * step, 0, 0, 4, 2, 1.5, 0]]), ["Car"]), step / 10)
    own = tracks.forecast(3, forecaster=tmp_path / "fit" / "forecaster.json")
    assert own.mean[0, 0] < tracks.forecast(3).mean[0, 0] - 1


def test_it_says_what_it_lacks(run, tmp_path):
    assert "--root" in run("train", "--config", "forecaster/kitti", "--out", tmp_path / "fit", fails=True)
    (tmp_path / "frames.jsonl").write_text('{"time": 0}')
    options = ("--tracks", f"[{tmp_path}]", "--out", tmp_path / "fit")
    assert "line 1" in run("train", "--config", "forecaster/kitti", *options, fails=True)
    assert not (tmp_path / "fit").exists()
