"""ONNX files are held against TorchScript's answers."""

import os
import subprocess
import sys

import numpy as np
import onnx
import pytest
import torch

from tests import writers
from wideberth import Perception, WideberthError, load_detector, load_snow_remover, read_cloud
from wideberth.cli.main import main
from wideberth.core.io.records import from_record
from wideberth.export.detector import export_detector
from wideberth.export.onnx.writing import Signature, save_onnx
from wideberth.export.parking import example_inputs, export_policy
from wideberth.inference import archive
from wideberth.inference.calibrated_detector import build_detector
from wideberth.inference.detector import Detector
from wideberth.inference.parking_policy import load_parking_policy, script_policy
from wideberth.inference.weights import Weights, read_weights
from wideberth.models.detector.config import DetectorConfig
from wideberth.models.detector.network import BayesianPointRCNN

pytestmark = pytest.mark.xdist_group("onnx")

RELEASED = writers.ROOT / "tests/released/data/0.1.0/models"
NOT_FINITE = [[np.nan, 0, 0, 0], [np.inf, 1, 1, 1], [1, 1, 1, np.nan], [3, 1, -np.inf, 0], [1e30, -1e30, 0, 0]]
AWKWARD = {
    "empty": np.zeros((0, 4)),
    "one point": [[5, 1, 0, 0.5]],
    "on the axes": [[0, 0, 0, 0], [0, 5, 0, 0], [-5, 0, 0, 0], [-5, -0.0, 0, 0]],
    "repeated": np.tile([5, 1, -1, 0.5], (5000, 1)),
    "not finite": NOT_FINITE,
    "stray huge intensities": [[3, 3, 1, 3e38], [3, 3, 1, -3e38], *[[5, 1, -1, 0.5]] * 200],
}
ONLY_THE_RUNTIME = """
import runpy, sys
class Refuse:
    def find_spec(self, name, path, target=None):
        if name.split('.')[0] not in ('numpy', 'onnxruntime', *sys.stdlib_module_names) and name[0] != '_':
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Refuse())
sys.argv = sys.argv[1:]
runpy.run_path(sys.argv[0])
"""
NO_WEIGHTS = Weights("parking", {}, {})


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onnx")
    paths = {network: folder / f"{network}.onnx" for network in ("detector", "desnownet", "parking")}
    for network, path in paths.items():
        assert main(["export", network, "--out", str(path)]) == 0
    return paths


@pytest.fixture(scope="module")
def detectors(files, detector):
    return load_detector(files["detector"]), detector


@pytest.fixture(scope="module")
def filters(files):
    return load_snow_remover(files["desnownet"]), load_snow_remover()


def assert_same_detections(detectors, cloud, *height):
    """Returns their number. Rounding may move a point across a cell's edge, and so change one box in ten."""
    found, expected = (each.exported(archive.as_cloud(cloud), *height) for each in detectors)
    assert found.keys() == expected.keys()
    for name in found.keys() & {"ground", "ground_found"}:
        torch.testing.assert_close(found.pop(name), expected.pop(name), atol=1e-4, rtol=0)
    count = len(expected["boxes"])
    assert abs(len(found["boxes"]) - count) <= count // 10
    if count:
        rows = [torch.column_stack([each[name][..., None].flatten(1) for name in found]) for each in (expected, found)]
        assert (torch.cdist(*rows, torch.inf).amin(dim=1) < 1e-3).sum() >= count - count // 10
    return count


def assert_same_snow(filters, cloud, gates=True):
    found, expected = (each.examine(cloud, gates) for each in filters)
    assert found.warnings == expected.warnings
    assert found.mask.shape == (len(cloud),)
    assert (found.mask != expected.mask).sum() <= len(cloud) // 10_000
    assert (~np.isclose(found.probability, expected.probability, 0, 0.01)).sum() <= len(cloud) // 1000
    return found.mask.sum()


def test_real_scans_get_torchscripts_answers(samples, detectors, filters):
    for name in ("kitti-drive/training/velodyne/0000/000077.bin", "wads/13/velodyne/039725.bin", "awkward/tilted.bin"):
        cloud = np.vstack([NOT_FINITE, read_cloud(samples / name)])
        assert assert_same_detections(detectors, cloud) > 5
        assert (assert_same_snow(filters, cloud) > 1000) == name.startswith("wads")


def test_the_shipped_graph_is_up_to_date(detector, street):
    """If not, run `python -m wideberth.export.shipped_graph`."""
    shipped = load_detector()
    assert shipped.runs_aside
    assert (shipped.class_names, shipped.tail_quantiles) == (detector.class_names, detector.tail_quantiles)
    whole = np.vstack([street.cloud, street.cloud * [-1, 1, 1, 1]])
    assert assert_same_detections((shipped, detector), whole) > 3
    assert assert_same_detections((shipped, detector), street.cloud, 1.9) > 3
    assert_same_detections((shipped, detector), np.array(NOT_FINITE))


def test_the_optional_inputs_are_heeded(detectors, filters, street, rng):
    assert assert_same_detections(detectors, street.cloud, 1.9) > 3
    flakes = np.c_[rng.uniform([0, -20, -1], [30, 20, 0], (2000, 3)), rng.choice([0, 0.9], 2000)]
    snowy = np.vstack([street.cloud, flakes])
    assert 0 < assert_same_snow(filters, snowy) < assert_same_snow(filters, snowy, gates=False)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_clouds_get_torchscripts_answers(detectors, filters, name):
    assert_same_detections(detectors, np.array(AWKWARD[name]))
    assert_same_snow(filters, np.array(AWKWARD[name]))


@pytest.mark.parametrize("batch", [0, 1, 7])
def test_the_policy_gets_torchscripts_answers(files, batch):
    generator = torch.Generator().manual_seed(1)
    inputs = [torch.randn(batch, width, generator=generator) for width in (94, 5)]
    found, expected = (load_parking_policy(path).exported(*inputs) for path in (files["parking"], None))
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)


def test_an_image_policy_takes_bytes(tmp_path):
    weights = read_weights(RELEASED / "parking.safetensors", "parking")
    export_policy(weights, tmp_path / "a.onnx")
    policy, (images, states) = load_parking_policy(tmp_path / "a.onnx"), example_inputs(weights)
    inputs = (255 * images).byte(), states
    assert not policy.takes_sights
    torch.testing.assert_close(policy.exported(*inputs), script_policy(weights)(*inputs), atol=1e-4, rtol=0)


@pytest.mark.parametrize("backbone", ["pointnet", "sparse"])
def test_the_other_backbones_export(tmp_path, street, backbone):
    level = {"scales": [{"radius": 0.8, "neighbours": 8, "widths": [8]}], "up": [8]}
    stage1 = {"backbone": backbone, "levels": [level], "sparse_widths": [8, 8], "min_score": 0.0, "proposals": 12}
    config = {"stage1": stage1, "stage2": {"bayesian": [16], "passes": 1, "min_score": 0.0}, "levelling": False}
    torch.manual_seed(0)
    weights = Weights("detector", config, BayesianPointRCNN(from_record(DetectorConfig, config, "")).state_dict())
    export_detector(weights, tmp_path / "a.onnx", street.cloud[::9].copy())
    eager = Detector(archive.Exported(build_detector(weights), {}, {}, "the eager model"))
    assert assert_same_detections([load_detector(tmp_path / "a.onnx"), eager], street.cloud[::5]) > 0


def test_a_file_is_standard_and_describes_itself(files, detectors):
    for path in files.values():
        model = onnx.load(path)
        assert {node.domain for node in model.graph.node} == {""}
        assert [(each.domain, each.version) for each in model.opset_import] == [("", 18)]
        assert model.graph.input[0].type.tensor_type.shape.dim[0].dim_param
        assert {each.key: each.value for each in model.metadata_props}["format_version"] == "1"
    found, expected = detectors
    assert (found.class_names, found.tail_quantiles) == (expected.class_names, expected.tail_quantiles)
    assert found.exported.calibration == expected.exported.calibration


@pytest.mark.parametrize("home", [writers.ROOT, writers.ROOT / "tests/released/data/0.2.0"], ids=["today", "released"])
def test_the_example_needs_only_the_runtime_and_leaves_no_trace(home, tmp_path, files, detector, filters, street):
    scan = writers.write(tmp_path / "a.bin", street.cloud.tobytes())
    arguments = [home / "examples/onnx_only.py", files["desnownet"], files["detector"], scan]
    environment = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path), "PATH": os.environ["PATH"]}
    done = subprocess.run([sys.executable, "-c", ONLY_THE_RUNTIME, *arguments], capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    expected = detector(street.cloud[~filters[1](street.cloud)])
    lines = [line.split() for line in done.stdout.decode().splitlines()]
    assert [line[0] for line in lines] == expected.classes.tolist()
    assert [float(line[1]) for line in lines] == pytest.approx(expected.scores, abs=0.01)
    assert list(tmp_path.iterdir()) == [scan]


def test_loading_turns_telemetry_off(files, monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    load_parking_policy(files["parking"])
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"


def test_perception_takes_the_files(files, detector, filters, street):
    found, expected = (
        Perception(*models).update(street.cloud, 0.0, np.eye(4)).detections
        for models in ((files["detector"], files["desnownet"]), (detector, filters[1]))
    )
    assert len(found) == len(expected) > 3
    np.testing.assert_allclose(found.boxes, expected.boxes, atol=0.05)


def test_commands_take_the_files(tmp_path, run, files, street):
    scan = writers.write(tmp_path / "a.bin", street.cloud.tobytes())
    for command, network in (("detect", "detector"), ("desnow", "desnownet")):
        run(command, scan, "--model", files[network], "--out", tmp_path / command)
        assert list((tmp_path / command).iterdir())


def with_metadata(path, **changes):
    model = onnx.load(path)
    onnx.helper.set_model_props(model, {each.key: each.value for each in model.metadata_props} | changes)
    return model.SerializeToString()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: b"", "not a whole ONNX file"),
        (lambda path: path.read_bytes()[:100_000], "not a whole ONNX file"),
        (lambda path: b"version https://git-lfs", "not a whole ONNX file"),
        (lambda path: with_metadata(path, format_version="2"), "Upgrade wideberth"),
        (lambda path: with_metadata(path, class_names="["), "readable metadata"),
        (lambda path: with_metadata(path, class_names="5"), "not a detector"),
        (lambda path: with_metadata(path, **{"config.json": "["}), "readable records"),
        (lambda path: path.read_bytes(), "not a detector"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, files, capfd, damage, cause):
    with pytest.raises(WideberthError, match=rf"a\.onnx.*{cause}"):
        load_detector(writers.write(tmp_path / "a.onnx", damage(files["parking"])))
    assert not capfd.readouterr().err


def test_the_wrong_network_is_named(files, street):
    with pytest.raises(WideberthError, match=r"parking\.onnx.*right kind of model"):
        load_snow_remover(files["parking"])(street.cloud)


def test_torchscript_opens_under_any_name(tmp_path, detector_file):
    assert load_detector(writers.write(tmp_path / "a.onnx", detector_file.read_bytes())).class_names[0] == "Car"


def test_a_runtime_without_the_device_says_so(files):
    with pytest.raises(WideberthError, match="onnxruntime-gpu"):
        archive.from_onnx(files["parking"].read_bytes(), "a.onnx", torch.device("cuda"))


def test_a_missing_extra_is_named(tmp_path, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert ".[onnx]" in run("export", "parking", "--out", tmp_path / "a.onnx", fails=True)


def test_a_filter_without_a_head_is_refused(tmp_path, run):
    options = ["--checkpoint", RELEASED / "desnownet.safetensors", "--out", tmp_path / "a.onnx"]
    assert "Export it as .pt" in run("export", "desnownet", *options, fails=True)
    assert not list(tmp_path.iterdir())


class Function(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, values):
        return {"answer": self.function(values)}


def save_function(function, path, example, check):
    save_onnx(Function(function), NO_WEIGHTS, path, Signature({"values": example}, "rows", "rows"), [(check,)])
    return archive.load(path)


def test_a_file_that_differs_from_the_eager_model_is_not_written(tmp_path):
    with pytest.raises(WideberthError, match="not written"):
        save_function(lambda values: values * len(values.tolist()), tmp_path / "a.onnx", torch.ones(3), torch.ones(5))
    assert not list(tmp_path.iterdir())


def groups_of(values):
    return (values.abs() * 2).long() % 3


OPERATORS = {
    "atan2": lambda values: torch.atan2(values[:, None], values),
    "stable sort": lambda values: values.sort(descending=True, stable=True)[1],
    "search left": lambda values: torch.searchsorted(groups_of(values).sort()[0], values.long()),
    "search right": lambda values: torch.searchsorted(groups_of(values).sort()[0], values.long(), right=True),
    "scatter add": lambda values: values.scatter_add(0, groups_of(values), values),
    "index add": lambda values: values.index_add(0, groups_of(values), values),
    "scatter max": lambda values: values.scatter_reduce(0, groups_of(values), values - 9, "amax", include_self=False),
    "bits": lambda values: ((groups_of(values) << 5) | (groups_of(values) >> 1)) & 33,
}


@pytest.mark.parametrize("name", OPERATORS)
def test_own_operators_are_torchs_on_zeros_and_repeats(tmp_path, name):
    values, example = torch.tensor([0.0, -0.0, 1.0, 1.0, -1.0, 2.5, -3.0, 0.0, 0.5]), torch.arange(4.0)
    loaded = save_function(OPERATORS[name], tmp_path / "a.onnx", example, example)
    torch.testing.assert_close(loaded(values)["answer"], OPERATORS[name](values))
