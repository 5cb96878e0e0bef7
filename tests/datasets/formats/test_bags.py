import bz2
import shutil
import sqlite3
import struct

import lz4.frame
import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from tests.bag_writers import BagWriter, write_drive
from wideberth import WideberthError
from wideberth.datasets.formats.bags.salvage import unpacked, whole_messages, zstd
from wideberth.datasets.formats.point_records import ScanOptions
from wideberth.datasets.formats.scans import filter_scans, read_scans

KINDS = [
    ("a.bag", {}),
    ("a.bag", {"compression": "bz2"}),
    ("a.bag", {"compression": "lz4"}),
    ("sqlite", {}),
    ("sqlite", {"compression": "message"}),
    ("sqlite", {"compression": "file"}),
    ("mcap", {"storage": "mcap"}),
    ("mcap", {"storage": "mcap", "compression": "storage"}),
    ("mcap", {"storage": "mcap", "compression": "file"}),
]


@pytest.fixture(scope="module")
def clouds(street):
    return [street.cloud[k::10][:2500] for k in range(10)]


def read(path):
    return [scan.cloud for scan in read_scans(path, ScanOptions())]


def data_file(path):
    return path if path.is_file() else next(file for file in path.iterdir() if file.name != "metadata.yaml")


@pytest.mark.parametrize(("name", "options"), KINDS)
def test_a_bag_is_read_whole_or_as_far_as_it_goes(tmp_path, clouds, caplog, name, options):
    path = write_drive(tmp_path / name, clouds, **options)
    np.testing.assert_array_equal(read(path), clouds)
    assert not caplog.text
    file = data_file(path)
    file.write_bytes(file.read_bytes()[: int(0.77 * file.stat().st_size)])
    if path.is_dir():
        (path / "metadata.yaml").unlink()
        file.rename(file.with_name(file.name.replace(name, f"{name}_0", 1) if "_0" not in file.name else file.name))
    found = read(path)
    assert 5 <= len(found) < 10
    np.testing.assert_array_equal(found, clouds[: len(found)])
    assert "cut short" in caplog.text
    filter_scans(path, tmp_path / "out" / name, ScanOptions(), lambda scan: np.arange(2500) < 9)
    np.testing.assert_array_equal(read(tmp_path / "out" / name), [cloud[:9] for cloud in found])


@pytest.mark.parametrize(("name", "options"), [KINDS[k] for k in (0, 2, 3, 7)])
def test_front_to_back_gives_what_rosbags_reads_by_the_index(tmp_path, clouds, name, options):
    file = data_file(write_drive(tmp_path / name, clouds, **options))
    with AnyReader([file]) as reader:
        wanted = [(each.topic, each.msgtype, time, bytes(raw)) for each, time, raw in reader.messages()]
    assert [(each.topic, each.msgtype, time, raw) for each, time, raw in whole_messages(file)] == wanted


@pytest.mark.parametrize(("name", "module"), [(b"lz4", lz4.frame), (b"bz2", bz2), (b"zstd", zstd)])
def test_a_chunk_of_several_blocks_is_unpacked_whole(name, module, rng, monkeypatch):
    monkeypatch.setattr("wideberth.datasets.formats.bags.salvage._BLOCK", 2**14)
    raw = rng.bytes(1000) * 200
    assert unpacked(module.compress(raw), name) == raw


def test_a_ros1_recorder_that_died_leaves_its_last_chunk_open(tmp_path, clouds):
    raw = bytearray(write_drive(tmp_path / "a.bag", clouds[:3]).read_bytes())
    index = raw.index(b"index_pos=") + 10
    raw[index : index + 8] = bytes(8)
    size = raw.rindex(b"size=") + 5
    (length,) = struct.unpack_from("<I", raw, size)
    raw[size : size + 8] = bytes(8)
    (tmp_path / "b.bag.active").write_bytes(raw[: size + 8 + length])
    np.testing.assert_array_equal(read(tmp_path / "b.bag.active"), clouds[:3])


def test_messages_still_in_sqlites_log_are_read(tmp_path, clouds):
    file = data_file(write_drive(tmp_path / "a", clouds[:1]))
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute(
        "INSERT INTO messages (topic_id, timestamp, data) SELECT topic_id, timestamp + 1, data FROM messages"
    )
    database.commit()
    shutil.copytree(tmp_path / "a", tmp_path / "died")
    database.close()
    assert len(read(tmp_path / "died")) == 2


def test_damage_in_the_middle_loses_only_its_chunk(tmp_path, clouds, caplog):
    path = write_drive(tmp_path / "a.bag", clouds, compression="bz2")
    raw = bytearray(path.read_bytes())
    raw[len(raw) * 9 // 20] ^= 255
    path.write_bytes(raw)
    np.testing.assert_array_equal(read(path), clouds[:4] + clouds[5:])
    assert "damaged" in caplog.text


def test_a_split_ros2_bag_with_an_empty_last_piece(tmp_path, clouds, caplog):
    (tmp_path / "drive").mkdir()
    for k in (10, 0, 2):
        raw = data_file(write_drive(tmp_path / str(k), [clouds[k % 7]], storage="mcap")).read_bytes()
        (tmp_path / f"drive/drive_{k}.mcap{'.zstd' * (k == 2)}").write_bytes(zstd.compress(raw) if k == 2 else raw)
    (tmp_path / "drive/drive_11.mcap").touch()
    np.testing.assert_array_equal(read(tmp_path / "drive"), [clouds[0], clouds[2], clouds[3]])
    assert "drive_11.mcap is not a whole ROS bag" in caplog.text


def test_livox_in_a_bag_that_defines_no_types(tmp_path, clouds):
    with BagWriter(tmp_path / "a") as bag:
        bag.livox(10**9, clouds[0][:50])
    with sqlite3.connect(data_file(tmp_path / "a")) as database:
        database.execute("DELETE FROM message_definitions")
    filter_scans(tmp_path / "a", tmp_path / "b", ScanOptions(), lambda scan: np.arange(50) < 9)
    np.testing.assert_allclose(read(tmp_path / "b"), [clouds[0][:9]], atol=0.002)


def test_a_dark_first_scan_is_read_as_the_rest(tmp_path, clouds):
    wanted = [clouds[0] * np.float32([1, 1, 1, 0.003]), clouds[1]]
    path = write_drive(tmp_path / "a.bag", [cloud * [1, 1, 1, 255] for cloud in wanted])
    np.testing.assert_allclose(read(path), wanted, atol=1e-6)


def test_a_bag_with_no_scans_says_what_it_has(tmp_path):
    with BagWriter(tmp_path / "a.bag") as bag:
        bag.odometry(1, np.eye(4))
    with pytest.raises(WideberthError, match=r"It has /odom \(nav_msgs/msg/Odometry\)"):
        read(tmp_path / "a.bag")
