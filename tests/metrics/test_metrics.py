import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.metrics import brier_score_loss, jaccard_score, log_loss

from tests import writers
from wideberth.core.labels import Labels
from wideberth.metrics.average_precision import CentreDistanceAP, RangeAP
from wideberth.metrics.calibration import BoxCalibration, ProbabilityCalibration
from wideberth.metrics.segmentation import MaskScores


def test_kitti_results_gives_the_reference_curves(tmp_path, samples, run):
    root = samples / "kitti-labels"
    run(
        "eval",
        "kitti-results",
        "--results",
        root / "frustum-pointnet/results",
        "--labels",
        root / "label_2",
        "--frames",
        root / "ImageSets/val.txt",
        "--out",
        tmp_path,
    )
    for name in ("Car", "Pedestrian", "Cyclist"):
        for view, suffix in (("3d", "3d"), ("bev", "ground")):
            curves = np.loadtxt(root / f"frustum-pointnet/precision-curves/{name.lower()}_detection_{suffix}.txt")[
                :, 1:
            ]
            found = writers.metrics(tmp_path)[name][view]
            np.testing.assert_allclose(list(found["R40"].values()), 100 * curves[1:].mean(axis=0), atol=0.05)
            np.testing.assert_allclose(list(found["R11"].values()), 100 * curves[::4].mean(axis=0), atol=0.05)


def cars(*places):
    return np.array([[x, y, 0, 4, 2, 1.5, 0] for x, y in places], dtype=float)


def test_ap_by_range_ignores_vans_and_empty_boxes():
    labels, metric = (
        Labels.of(cars((10, 0), (20, 0), (40, 0), (10, 9), (10, 20)), ["Car", "Car", "Car", "Van", "Car"]),
        RangeAP(["Car"]),
    )
    metric.update(
        cars((10, 9), (10, 0), (5, -9), (20, 0)),
        np.array(["Car"] * 4),
        np.array([0.95, 0.9, 0.8, 0.7]),
        labels,
        np.array([9, 9, 9, 9, 0]),
    )
    found = metric.compute()["Car"]
    assert found["3d"]["R40"]["0-30m"] == pytest.approx(100 * (1 + 2 / 3) / 2)
    assert found["3d"]["R40"]["30-50m"] == 0
    assert found["labels"]["all"] == 3


def test_centre_distance_ap():
    metric = CentreDistanceAP(["Car"])
    metric.update(
        cars((10.7, 0), (20, 0.7)),
        np.array(["Car"] * 2),
        np.array([0.9, 0.8]),
        Labels.of(cars((10, 0), (20, 0)), ["Car"] * 2),
        np.ones(2),
    )
    assert metric.compute()["Car"] == pytest.approx({"0.5m": 0, "1m": 100, "2m": 100, "4m": 100, "mean": 75})


def test_probability_scores_are_scikit_learns(rng):
    said, metric = rng.random(20_000), ProbabilityCalibration()
    happened = rng.random(20_000) < said**2
    metric.update(said, happened)
    found = metric.compute()
    assert [found["brier"], found["log_loss"]] == pytest.approx(
        [brier_score_loss(happened, said), log_loss(happened, said)], rel=1e-4
    )
    assert found["ece"] == pytest.approx(1 / 6, abs=0.01)


def test_true_gaussians_are_covered_and_score_best(rng):
    covariance = np.cov(rng.normal(size=(7, 20)))
    errors, found = rng.multivariate_normal(np.zeros(7), covariance, 1500), []
    for scale in (1, 0.2, 5):
        metric = BoxCalibration()
        metric.update(errors, np.tile(scale * covariance, (1500, 1, 1)))
        found.append(metric.compute())
    assert found[0]["nll"] == pytest.approx(-multivariate_normal(cov=covariance).logpdf(errors).mean(), rel=1e-4)
    assert found[0]["coverage"]["0.9"] == pytest.approx(0.9, abs=0.015)
    assert found[0]["energy_score"] < min(found[1]["energy_score"], found[2]["energy_score"])


def test_mask_iou(rng):
    (marked, truth), metric = rng.random((2, 500)) < 0.3, MaskScores()
    metric.update(marked, truth)
    assert float(metric.compute()["iou"]) == pytest.approx(jaccard_score(truth, marked))
