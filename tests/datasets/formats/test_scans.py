import numpy as np
import pytest

from tests import writers
from wideberth import WideberthError, read_cloud
from wideberth.datasets.formats.point_records import ScanOptions
from wideberth.datasets.formats.scans import filter_scans, read_scans

SHUFFLED = ("intensity", "ring", "z", "x", "y")


def saved_npy(path, array):
    np.save(path, array)
    return path


FORMATS = {
    "a.bin": lambda path, cloud: writers.write(path, cloud.tobytes()),
    "five.bin": lambda path, cloud: writers.write(
        path, np.column_stack([cloud * [1, 1, 1, 255], cloud[:, 0] * 0 + 7]).astype("f4").tobytes()
    ),
    "a.npy": lambda path, cloud: saved_npy(path, np.asfortranarray(cloud.astype(">f8"))),
    "text.ply": lambda path, cloud: writers.write_ply(path, cloud, False, SHUFFLED),
    "é b.PLY": lambda path, cloud: writers.write_ply(path, cloud, True, SHUFFLED),
    "text.pcd": lambda path, cloud: writers.write_pcd(path, cloud, False, SHUFFLED),
    "a.pcd": lambda path, cloud: writers.write_pcd(path, cloud, True, SHUFFLED),
    "a.bag": writers.write_bag,
    "a.mcap": writers.write_bag,
    "ros2": writers.write_bag,
}


@pytest.fixture
def cloud(street):
    return street.cloud[::20][:1000].copy()


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_cloud_and_can_be_written_back(tmp_path, cloud, name):
    path, keep = FORMATS[name](tmp_path / name, cloud), np.arange(len(cloud)) % 3 > 0
    (scan,) = read_scans(path, ScanOptions())
    np.testing.assert_allclose(scan.cloud, cloud, atol=1e-6)
    assert ("255" in scan.note) == (name == "five.bin")
    filter_scans(path, tmp_path / "out" / name, ScanOptions(), lambda _: keep)
    (kept,) = read_scans(tmp_path / "out" / name, ScanOptions())
    np.testing.assert_array_equal(kept.cloud, scan.cloud[keep])


def test_columns_that_are_not_read_are_kept(tmp_path, cloud):
    path = writers.write_pcd(tmp_path / "a.pcd", cloud[:3], False, SHUFFLED)
    filter_scans(path, tmp_path / "b.pcd", ScanOptions(), lambda _: np.array([True, False, True]))
    assert (tmp_path / "b.pcd").read_text().splitlines()[-2:] == path.read_text().splitlines()[-3::2]


@pytest.mark.parametrize(
    ("name", "options"), [("a.ply", {}), ("a.pcd", {"write_ascii": True}), ("b.pcd", {"compressed": True})]
)
def test_open3d_and_we_read_each_others_files(tmp_path, cloud, name, options, open3d):
    points = open3d.t.geometry.PointCloud({"positions": cloud[:, :3].copy(), "intensity": cloud[:, 3:].copy()})
    open3d.t.io.write_point_cloud(str(tmp_path / name), points, **options)
    np.testing.assert_allclose(read_cloud(tmp_path / name), cloud, atol=1e-5)
    filter_scans(tmp_path / name, tmp_path / "out" / name, ScanOptions(), lambda scan: scan.cloud[:, 3] > 0.2)
    again = open3d.t.io.read_point_cloud(str(tmp_path / "out" / name))
    np.testing.assert_allclose(again.point.positions.numpy(), cloud[cloud[:, 3] > 0.2, :3], atol=1e-5)


def test_a_scan_without_intensity_says_so(tmp_path, cloud):
    (scan,) = read_scans(writers.write_ply(tmp_path / "a.ply", cloud, True, ("x", "y", "z")), ScanOptions())
    assert "no intensity" in scan.note
    assert not scan.cloud[:, 3].any()


def test_what_is_ambiguous_names_the_option_that_settles_it(tmp_path, cloud):
    cases = {
        "--scan.columns": (writers.write(tmp_path / "a.bin", np.full(20, 7, "f4").tobytes()), ScanOptions(columns=5)),
        "--scan.intensity_scale": (
            saved_npy(tmp_path / "a.npy", cloud * [1, 1, 1, 4000]),
            ScanOptions(intensity_scale=4000),
        ),
        "--scan.topic": (writers.write_bag(tmp_path / "a.bag", cloud, ("/a", "/b"), 2), ScanOptions(topic="/b")),
    }
    for option, (path, settled) in cases.items():
        with pytest.raises(WideberthError, match=option):
            list(read_scans(path, ScanOptions()))
        assert len(next(read_scans(path, settled)).cloud) in (4, len(cloud))


@pytest.mark.parametrize("name", ["a.pcd", "text.ply", "a.npy"])
@pytest.mark.parametrize("claimed", [b"9000", b"99999999999"])
def test_a_header_that_lies_is_refused(tmp_path, cloud, name, claimed):
    path = FORMATS[name](tmp_path / name, cloud)
    path.write_bytes(path.read_bytes()[:160].replace(b"1000", claimed) + path.read_bytes()[160:])
    with pytest.raises(WideberthError, match=name):
        read_cloud(path)


def test_a_huge_scan_is_refused_unread(tmp_path):
    with (tmp_path / "a.bin").open("wb") as file:
        file.truncate(16 * 10**8)
    with pytest.raises(WideberthError, match="limit is 12,000,000"):
        read_cloud(tmp_path / "a.bin")


def test_an_npy_of_pickled_objects_is_refused(tmp_path):
    with pytest.raises(WideberthError, match="numbers"):
        read_cloud(saved_npy(tmp_path / "a.npy", np.array([{"x": 1}])))
