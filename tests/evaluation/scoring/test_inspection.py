import json

import pytest

from tests import writers

FAULTS = {"swapped-size", "mirrored-axis", "mirrored-heading", "shifted-height"}


@pytest.fixture
def kinds(run, tmp_path):
    def kinds(*arguments):
        run("inspect", *arguments, "--out", tmp_path / "out", "--overwrite")
        assert (tmp_path / "out/picture.png").exists()
        return {finding["kind"] for finding in json.loads((tmp_path / "out/findings.json").read_text())}

    return kinds


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ((), set()),
        (("--corrections.swap_size",), {"swapped-size"}),
        (("--corrections.mirror_y",), {"mirrored-axis"}),
        (("--corrections.mirror_x",), {"mirrored-axis"}),
        (("--corrections.lift", "-0.75"), {"shifted-height"}),
    ],
)
@pytest.mark.parametrize("data", ["kitti", "nuscenes"])
def test_a_fault_is_found_and_clean_data_passes(kinds, samples, tmp_path, data, fault, expected):
    if data == "nuscenes":
        writers.write_keyframe(tmp_path / data, samples)
    assert (
        kinds("--data", data, "--root", (samples if data == "kitti" else tmp_path) / data, "--limit", 12, *fault)
        == expected
    )


def test_the_carla_samples_headings_are_mirrored(kinds, samples):
    assert kinds("--data", "carla", "--root", samples / "carla") & FAULTS == {"mirrored-heading"}
    assert not kinds("--data", "carla", "--root", samples / "carla", "--corrections.mirror_yaw") & FAULTS


def test_missing_damaged_and_empty_files_are_listed(kinds, tmp_path, street):
    root = writers.write_folder(tmp_path / "data", street)
    (root / "labels/s0.txt").unlink()
    writers.write(root / "scans/s1.bin", b"123")
    writers.write(root / "scans/s2.bin", b"")
    assert kinds("--data", "folder", "--root", root) == {"missing-file", "damaged-file", "empty-scan"}
