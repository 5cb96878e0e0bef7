"""Extending the detector, running a grid, and comparing runs."""

import csv
import statistics
import sys

import numpy as np
import pytest
import torch
import yaml

from tests import writers
from wideberth import load_detector
from wideberth.cli.train_options import parse_training
from wideberth.evaluation.scoring.runs import read_run

EXAMPLE = writers.ROOT / "examples/extensions.py"
BACKBONE = f"{EXAMPLE}:CellBackbone"
TINY = {
    "network": "detector",
    "simulation": {"train_frames": 6, "val_frames": 1, "sensors": ["vlp-32c"]},
    "model": {
        "max_range": 30,
        "stage1": {"proposals": 8, "min_score": 0.0},
        "stage2": {"points": 16, "stem": [8], "summaries": [[8]], "bayesian": [8], "samples": 2, "min_score": 0.0},
    },
    "scans_per_epoch": 3,
    "schedule": {"stage1": 0, "stage2": 0, "attenuated": 1},
    "augmentation": {"bank_size": 5},
    "loader": {"batch_size": 1},
    "trainer": {"accelerator": "cpu"},
}


@pytest.fixture
def tiny(tmp_path):
    return "train", "--config", writers.write(tmp_path / "tiny.yaml", yaml.safe_dump(TINY))


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("blank_pictures")
def test_one_command_ablates_the_attenuated_loss_over_seeds_with_a_users_backbone(tmp_path, tiny, run):
    out = tmp_path / "grid"
    grid = f"{{model.stage1.backbone: [pillars, '{BACKBONE}'], schedule.errors: [gaussian, none], seed: [0, 1]}}"
    assert "±" in run(*tiny, "--grid", grid, "--out", out)
    rows = rows_of(out / "comparison.csv")
    assert list(rows[0])[:4] == ["model.stage1.backbone", "schedule.errors", "runs", "seeds"]
    settings = [(backbone, errors, "2", "0 1") for backbone in ("pillars", BACKBONE) for errors in ("gaussian", "none")]
    assert [tuple(row.values())[:4] for row in rows] == settings
    assert {"Car/ap_3d_mean", "Car/ece_std", "val/Car/ap_bev_mean"} <= set(rows[0])

    folders = sorted(out.glob("*pillars*none*"))
    errors = [writers.metrics(folder / "eval")["calibration"]["Car"]["after"]["scores"]["ece"] for folder in folders]
    assert float(rows[1]["Car/ece_mean"]) == pytest.approx(statistics.mean(errors))
    assert float(rows[1]["Car/ece_std"]) == pytest.approx(abs(errors[0] - errors[1]) / 2**0.5)
    for log in out.glob("*/logs/*/metrics.csv"):
        assert ("train/attenuated" in rows_of(log)[0]) == ("gaussian" in str(log.relative_to(out)))

    # Given again, it finishes the run that was cut short, and touches no other.
    (folders[0] / "example.png").unlink()
    table, other = rows_of(out / "comparison.csv"), (folders[1] / "detector.pt").stat().st_mtime_ns
    assert run(*tiny, "--grid", grid, "--out", out).count("Resuming") == 1
    assert (rows_of(out / "comparison.csv"), (folders[1] / "detector.pt").stat().st_mtime_ns) == (table, other)
    assert "another average" in run(*tiny, "--grid", grid, "--average", 0.5, "--out", out, fails=True)

    run("compare", *folders, "--out", tmp_path / "pair")
    assert rows_of(tmp_path / "pair/comparison.csv")[0]["Car/ece_mean"] == rows[1]["Car/ece_mean"]
    run("compare", out, "--out", tmp_path / "all")
    assert len(rows_of(tmp_path / "all/comparison.csv")) == 4


@pytest.mark.parametrize("grid", ["[0, 1]", "{seed: 1}", "{seed: [0, x]}", "{sead: [0]}", "{out: [a]}", "{seed: ["])
def test_a_bad_grid_is_refused_before_any_run(tmp_path, tiny, run, grid):
    run(*tiny, "--grid", grid, "--out", tmp_path / "grid", fails=True)
    assert not list(tmp_path.glob("grid/*"))


def test_the_examples_classes_train_export_and_load_only_when_named(tmp_path, tiny, run, street):
    out, again = tmp_path / "run", tmp_path / "again.pt"
    for number in range(4):
        (folder := tmp_path / "scans" / ("train" if number else "val")).mkdir(parents=True, exist_ok=True)
        cloud = street.cloud[number::4] + np.float32([0.01 * number, 0, 0, 0])
        np.savez(folder / f"{number}.npz", cloud=cloud, boxes=street.labels.boxes, classes=street.labels.classes)
    data = ("--data", f"{EXAMPLE}:ArrayScans", "--root", tmp_path / "scans")
    run(
        *tiny,
        *data,
        *("--model.stage1.backbone", BACKBONE, "--model.stage1.backbone.init_args.width", 8),
        *("--schedule.losses", f"[{{class_path: '{EXAMPLE}:HeightLoss', init_args: {{weight: 2}}}}]"),
        *("--trainer.callbacks", f"[{{class_path: '{EXAMPLE}:WeightNorm'}}]", "--out", out),
    )
    (log,) = out.glob("logs/*/metrics.csv")
    assert sum(bool(row["train/loss"] and row["train/HeightLoss"]) for row in rows_of(log)) == 3
    assert {"weight_norm", "val/Car/ap_3d", "val/Car/ece"} <= set(rows_of(log)[0])
    assert yaml.safe_load(log.with_name("hparams.yaml").read_text())["scans_per_epoch"] == 3
    assert read_run(out).settings["model.stage1.backbone"] == f"{BACKBONE}(width=8)"

    checkpoint = out / "checkpoints/best.ckpt"
    assert all(str(EXAMPLE.parent).encode() not in path.read_bytes() for path in (checkpoint, out / "detector.pt"))
    del sys.modules["wideberth_plugin_extensions"]
    for command in (
        ("export", "detector", "--checkpoint", checkpoint, "--out", again),
        ("eval", "detector", "--model", checkpoint, "--out", tmp_path / "a"),
        (*tiny, "--init", checkpoint, "--out", tmp_path / "b"),
    ):
        assert "imports no code" in run(*command, fails=True)
    assert "wideberth_plugin_extensions" not in sys.modules

    run("export", "detector", "--checkpoint", checkpoint, "--backbone", BACKBONE, "--out", again)
    assert np.array_equal(load_detector(again)(street.cloud).covariance, load_detector(out)(street.cloud).covariance)
    for name, model in (("c", (out,)), ("d", (checkpoint, "--backbone", BACKBONE))):
        run("eval", "detector", "--model", *model, *data, "--out", tmp_path / name)
    assert writers.metrics(tmp_path / "c")["calibration"] == writers.metrics(tmp_path / "d")["calibration"]
    fine_tuning = [*map(str, tiny[1:]), "--init", str(checkpoint), "--model.stage1.backbone", BACKBONE]
    assert parse_training("detector", fine_tuning).recipe.model.stage1.backbone["init_args"] == {"width": 8}


class Unscriptable(torch.nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.width = inputs

    def forward(self, xyz, cloud, features):
        return torch.from_numpy(np.tanh(features.numpy()))


@pytest.mark.parametrize(
    ("option", "value", "complaint"),
    [
        ("model.stage1.backbone", f"{__name__}.Unscriptable", "cannot be exported"),
        ("model.stage1.backbone", "absent.Net", "does not load"),
        ("model.stage1.backbone", "pilars", "no backbone"),
        ("schedule.losses", "[pathlib.Path]", "not a Module"),
        ("trainer.callbacks", "{class_path: pytorch_lightning.callbacks.Timer, init_args: {x: 1}}", "not be made"),
    ],
)
def test_a_class_that_cannot_serve_is_refused_before_training(tmp_path, tiny, run, option, value, complaint):
    assert complaint in run(*tiny, f"--{option}", value, "--out", tmp_path / "out", fails=True)
    assert not (tmp_path / "out").exists()
