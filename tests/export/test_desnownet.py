import numpy as np
import pytest
import torch

from tests import writers
from tests.export.test_detector import AWKWARD
from wideberth import load_snow_remover
from wideberth.datasets.collections.snow import SnowDataset, distinct_rows, open_snow_scans
from wideberth.export.desnownet import build_filter
from wideberth.export.weights import read_weights
from wideberth.models.desnownet.rule import TERMS
from wideberth.simulation.sensing.sensors import SENSORS


@pytest.fixture(scope="module")
def remover():
    return load_snow_remover()


@pytest.fixture(scope="module")
def snowy():
    scans = open_snow_scans(SnowDataset(split="val"))
    return scans.cloud("val_000000"), scans.snow("val_000000", 0)


@pytest.mark.parametrize("gates", [True, False])
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_cloud_gets_an_answer(remover, name, gates):
    probability = remover.probability(np.array(AWKWARD[name]), gates)
    assert probability.shape == (len(AWKWARD[name]),)
    assert ((probability >= 0) & (probability < 0.5)).all()


def test_neither_order_nor_repeats_change_a_points_answer(remover, snowy, rng):
    cloud, snow = snowy
    rows = rng.permutation(np.r_[np.arange(len(cloud)), np.flatnonzero(~snow)])
    np.testing.assert_array_equal(remover(cloud[rows]), remover(cloud)[rows])


def test_beams_and_ground_can_be_given(remover, snowy):
    cloud, snow = snowy
    found = remover.exported(torch.from_numpy(cloud), torch.tensor(SENSORS["hdl-64e"].elevations), -1.73)[
        "snow"
    ].numpy()
    assert (found & snow).sum() / (found | snow).sum() > 0.8


def test_no_tensor_is_made_on_the_default_device(snowy):
    model, cloud = build_filter(read_weights(None, "desnownet")), torch.from_numpy(snowy[0])
    with torch.device("meta"), torch.no_grad():
        assert model(cloud)["snow"].any()


def test_the_shipped_network_moves_flakes_and_leaves_the_scene(snowy):
    cloud, snow = snowy
    with torch.no_grad():
        rows, terms = build_filter(read_weights(None, "desnownet")).evidence(torch.from_numpy(cloud), None, None, False)
    nearer, snow = terms[:, TERMS.index("log δd")].exp().numpy(), snow[rows]
    assert np.median(nearer[snow]) > 0.2
    assert np.quantile(nearer[~snow], 0.75) < 0.07


def test_real_snow_goes_and_clear_scans_stay(tmp_path, samples, run):
    run("eval", "desnow", "--data", "wads", "--root", samples / "wads-extra", "--out", tmp_path / "a")
    found = writers.metrics(tmp_path / "a")["methods"]
    assert found["desnownet"]["iou"] > 0.85 > found["gated-dror"]["iou"] > 0.8
    run(
        "eval",
        "desnow",
        "--data",
        "kitti",
        "--root",
        samples / "kitti",
        "--methods",
        "desnownet",
        "--out",
        tmp_path / "b",
    )
    found = writers.metrics(tmp_path / "b")["methods"]["desnownet"]
    assert max(found["removed_percent"], found["removed_on_cars_percent"]) < 0.5


def test_the_baselines_give_the_published_figures_at_their_published_settings(samples):
    from wideberth.evaluation.scoring.snow_baselines import Dror, Dsor

    scans = open_snow_scans(SnowDataset(data="wads", root=samples / "wads-extra/labelled"))
    cloud = scans.cloud(scans.names[0])
    rows = distinct_rows(cloud)
    snow = scans.snow(scans.names[0], len(cloud))[rows]
    for baseline, expected in ((Dror(3, 3.0), 0.465), (Dsor(5, 0.01, 0.05), 0.604)):
        found = baseline(cloud[rows])
        assert (found & snow).sum() / (found | snow).sum() == pytest.approx(expected, abs=0.03)


def test_labels_of_another_scan_are_refused(tmp_path, street, run):
    writers.write(tmp_path / "13/velodyne/a.bin", street.cloud.tobytes())
    writers.write(tmp_path / "13/labels/a.label", bytes(40))
    error = run(
        "eval",
        "desnow",
        "--data",
        "wads",
        "--root",
        tmp_path / "13",
        "--methods",
        "dror",
        "--out",
        tmp_path / "out",
        fails=True,
    )
    assert "a.label has 10 labels" in error
    assert "a.bin" in error
