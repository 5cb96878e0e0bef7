"""PointCloud2 messages in ROS 1 bags, ROS 2 bags and MCAP files."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from ...core.boxes import Array
from ...core.errors import WideberthError, require
from ...core.files import expecting
from .point_records import check_count

BAG_SUFFIXES = (".bag", ".db3", ".mcap")

_POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
_FIELD_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"], start=1))


def is_bag(path: Path) -> bool:
    return path.suffix.lower() in BAG_SUFFIXES or (path / "metadata.yaml").is_file()


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except WideberthError:
        raise
    except Exception as error:  # Damage surfaces as the errors of rosbags, SQLite, struct and three decompressors.
        raise WideberthError(f"{path} is not a whole ROS bag: {error or type(error).__name__}") from error


@contextmanager
def _open(path: Path) -> Iterator[AnyReader]:
    require(path.exists(), f"{path} does not exist.")
    with _decoding(path):
        reader = AnyReader([path], default_typestore=get_typestore(Stores.LATEST))
        reader.open()
    try:
        yield reader
    finally:
        reader.close()


def _choose_topic(reader: AnyReader, path: Path, topic: str | None) -> str:
    topics = sorted({connection.topic for connection in reader.connections if connection.msgtype == _POINT_CLOUD})
    require(topics, f"{path} has no PointCloud2 topic.")
    require(
        topic in topics or (topic is None and len(topics) == 1),
        f"{path} has point clouds on {', '.join(topics)}. Choose one with --scan.topic.",
    )
    return topic or topics[0]


def _messages(reader: AnyReader, path: Path, topic: str, everything: bool) -> Iterator[tuple[Any, int, Any, str, Any]]:
    """Connection, time and bytes of each message, and for those on `topic` the scan's name and the decoded message."""
    own = [connection for connection in reader.connections if connection.topic == topic]
    is_single, number = sum(connection.msgcount for connection in own) == 1, 0
    with _decoding(path):
        for connection, time, raw in reader.messages([] if everything else own):
            if connection.topic == topic:
                name = path.stem if is_single else f"{path.stem}_{number:06d}"
                yield connection, time, raw, name, reader.deserialize(raw, connection.msgtype)
                number += 1
            else:
                yield connection, time, raw, "", None


def _points(message: Any, path: Path) -> tuple[Array, Array]:
    """A message's records, and each one's bytes `[N, point_step]`."""
    check_count(message.width * message.height, path)
    with expecting(path, "a bag of whole PointCloud2 messages"):
        order, fields = ">" if message.is_bigendian else "<", [field for field in message.fields if field.count <= 1]
        dtype = np.dtype(
            {
                "names": [field.name for field in fields],
                "formats": [order + _FIELD_TYPES[field.datatype] for field in fields],
                "offsets": [field.offset for field in fields],
                "itemsize": message.point_step,
            }
        )
        used = message.width * message.point_step
        rows = message.data.reshape(message.height, len(message.data) // max(message.height, 1))[:, :used]
        raw = np.ascontiguousarray(rows).reshape(message.width * message.height, message.point_step)
        return raw.view(dtype)[:, 0], raw


def read_bag(path: Path, topic: str | None) -> Iterator[tuple[str, Array]]:
    with _open(path) as reader:
        for *_, name, message in _messages(reader, path, _choose_topic(reader, path, topic), everything=False):
            yield name, _points(message, path)[0]


def _copy_connection(reader: AnyReader, writer: Any, connection: Any) -> Any:
    if reader.is2:
        qos = connection.ext.offered_qos_profiles
        return writer.add_connection(
            connection.topic, connection.msgtype, typestore=reader.typestore, offered_qos_profiles=qos
        )
    return writer.add_connection(
        connection.topic,
        connection.msgtype,
        msgdef=connection.msgdef.data,
        md5sum=connection.digest,
        **connection.ext._asdict(),
    )


def filter_bag(path: Path, target: Path, topic: str | None, keep: Callable[[str, Array], Array]) -> None:
    """Copy a bag, with the points of one topic filtered and every other message as it was."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with _open(path) as reader, tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
        topic, partial = _choose_topic(reader, path, topic), Path(folder) / target.name
        is_mcap = path.suffix.lower() == ".mcap" or any(path.glob("*.mcap"))
        storage = rosbag2.StoragePlugin.MCAP if is_mcap else rosbag2.StoragePlugin.SQLITE3
        writer: Any = (
            rosbag2.Writer(partial, version=8, storage_plugin=storage) if reader.is2 else rosbag1.Writer(partial)
        )
        serialize = reader.typestore.serialize_cdr if reader.is2 else reader.typestore.serialize_ros1
        with writer:
            with _decoding(path):
                copies = {
                    connection.id: _copy_connection(reader, writer, connection) for connection in reader.connections
                }
            for connection, time, raw, name, message in _messages(reader, path, topic, everything=True):
                if message is not None:
                    records, rows = _points(message, path)
                    rows = rows[keep(name, records)]
                    kept = replace(message, height=1, width=len(rows), row_step=rows.size, data=rows.ravel())
                    raw = serialize(kept, connection.msgtype)
                writer.write(copies[connection.id], time, raw)
        if reader.is2 and path.is_file():
            partial = next(partial.glob("*.mcap" if is_mcap else "*.db3"))
        if target.is_dir():
            shutil.move(target, Path(folder) / "replaced")
        partial.replace(target)
