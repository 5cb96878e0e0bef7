"""Single-scan files: .bin, .npy, PCD and PLY.

Each reader gives the file's own records and a function that writes some of them back in the same format.
"""

import re
from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ...core.boxes import Array
from ...core.errors import WideberthError, import_open3d, require
from ...core.files import expecting, file_size, read_bytes
from .point_records import MAX_POINTS, ScanOptions, check_count

Writer = Callable[[Path, Array], object]
"""Writes the points that a mask `[N]` keeps."""

_MAX_BYTES = 128 * MAX_POINTS
_MAX_HEADER = 65536
_PLY_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_PLY_TYPES |= {"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"}
_PLY_TYPES |= {f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)}
_PLY_ORDERS: dict[str, Any] = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}


def _bin_columns(values: Array, path: Path) -> int:
    """Read with the wrong width, coordinates land in the intensity column, where they are easy to tell."""
    intensities = {width: values[3::width] for width in (4, 5) if len(values) % width == 0}
    intensities = {width: column[np.isfinite(column)] for width, column in intensities.items()}
    plausible = [width for width, column in intensities.items() if (column < 0).sum() <= 0.002 * len(column)]
    if 4 in plausible and intensities[4].max(initial=0) <= 1:
        return 4
    require(
        plausible,
        f"{path} does not read as 4- or 5-column float32 points: its intensities are negative. It may be cut short; "
        "if it is whole, give --scan.columns.",
    )
    require(len(plausible) == 1, f"{path} could hold 4 or 5 numbers a point. Say which with --scan.columns.")
    return plausible[0]


def read_bin(path: Path, options: ScanOptions) -> tuple[Array, Writer]:
    size, widths = file_size(path), [options.columns] if options.columns else [4, 5]
    require(size <= 20 * MAX_POINTS, f"{path} has {size:,} bytes; the limit is {MAX_POINTS:,} points.")
    require(
        any(size % (4 * width) == 0 for width in widths),
        f"{path} has {size:,} bytes, which is not a whole number of {'- or '.join(map(str, widths))}-column float32 "
        "points. The file may be cut short; copy it again.",
    )
    values = np.fromfile(path, dtype="<f4")
    records = values.reshape(-1, options.columns or _bin_columns(values, path))
    check_count(len(records), path)
    return records, lambda target, keep: records[keep].tofile(target)


def read_npy(path: Path, options: ScanOptions) -> tuple[Array, Writer]:
    file_size(path)
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, SyntaxError, OverflowError, TokenError) as error:
        raise WideberthError(f"{path} is not a whole .npy file of numbers: {error}.") from error
    is_table = mapped.ndim == 2 and 3 <= mapped.shape[1] <= 16 and mapped.dtype.kind in "fiu"
    require(
        is_table or (mapped.ndim == 1 and mapped.dtype.names),
        f"{path} holds {mapped.dtype} of shape {mapped.shape}; a scan is [N, 3 to 16] numbers, or records with x, y "
        "and z fields.",
    )
    check_count(len(mapped), path)
    records = np.array(mapped)

    def write(target: Path, keep: Array) -> None:
        with target.open("wb") as file:
            np.save(file, records[keep])

    return records, write


def _split_header(path: Path, last_line: bytes) -> tuple[bytes, list[list[str]], bytes]:
    raw = read_bytes(path, _MAX_BYTES).removeprefix(b"\xef\xbb\xbf")
    end = re.search(rb"(?im)^" + last_line + rb"[ \t]*(\r?\n|\Z)", raw[:_MAX_HEADER])
    if end is None:
        raise WideberthError(f"{path} has no whole {path.suffix[1:].upper()} header.")
    lines = [line.split() for line in raw[: end.end()].decode("latin-1").splitlines()]
    return raw[: end.end()], [words for words in lines if words], raw[end.end() :]


def _read_body(path: Path, body: bytes, dtype: np.dtype, count: int, is_text: bool) -> tuple[Array, Any, bool]:
    """The records, each one's bytes, and whether other data follows them."""
    check_count(count, path)
    rows: Any
    if is_text:
        lines = [line + b"\n" for line in body.split(b"\n") if line.strip()]
        require(len(lines) >= count, f"{path}: the header promises {count:,} points, and the file has {len(lines):,}.")
        rows = np.array(lines[:count], dtype=object)
        records = np.loadtxt(lines[:count], dtype=dtype, ndmin=1, comments=None) if count else np.zeros(0, dtype)
        require(len(records) == count, f"{path}: some of its {count:,} lines are not points.")
        return records, rows, len(lines) > count
    held = len(body) // max(dtype.itemsize, 1)
    require(held >= count, f"{path}: the header promises {count:,} points, and the file has {held:,}.")
    rows = np.frombuffer(body, f"V{dtype.itemsize}", count)
    return np.frombuffer(body, dtype, count), rows, bool(body[count * dtype.itemsize :].strip(b"\0\r\n"))


def _writer(header: bytes, rows: Array, counts: dict[bytes, int | None]) -> Writer:
    """`counts` gives the new value of some header lines; None stands for the number of points kept."""

    def write(target: Path, keep: Array) -> None:
        text = header
        for key, value in counts.items():
            text = re.sub(rb"(?im)^(" + key + rb"\s+)\d+", rb"\g<1>%d" % (keep.sum() if value is None else value), text)
        target.write_bytes(text + (b"".join(rows[keep]) if rows.dtype == object else rows[keep].tobytes()))

    return write


def read_ply(path: Path, options: ScanOptions) -> tuple[Array, Writer]:
    header, lines, body = _split_header(path, b"end_header")
    with expecting(path, "a PLY point cloud"):
        encoding = next((words[1] for words in lines if words[0] == "format"), "a format line")
        elements = [index for index, words in enumerate(lines) if words[0] == "element"] + [len(lines)]
        require(lines[elements[0]][1] == "vertex", f"{path}: the first element must be 'vertex'.")
        properties = [words for words in lines[elements[0] : elements[1]] if words[0] == "property"]
        dtype = np.dtype(
            [(words[2], np.dtype(_PLY_TYPES[words[1]]).newbyteorder(_PLY_ORDERS[encoding])) for words in properties]
        )
        records, rows, has_more = _read_body(path, body, dtype, int(lines[elements[0]][2]), encoding == "ascii")
    require(not has_more or len(elements) > 2, f"{path} holds more points than its header says.")
    # Faces would point at vertices that are gone.
    return records, _writer(header, rows, {rb"element\s+vertex": None, rb"element\s+(?!vertex)\S+": 0})


def _read_compressed_pcd(path: Path, body: bytes, dtype: np.dtype, count: int) -> tuple[Array, Writer]:
    check_count(count, path)
    packed, unpacked = np.frombuffer(body, "<u4", 2)
    require(
        packed <= len(body) - 8 and unpacked == count * dtype.itemsize, f"{path}: its sizes do not match its header."
    )
    open3d = import_open3d()
    points = open3d.t.io.read_point_cloud(str(path), format="pcd")
    require("positions" in points.point and len(points.point.positions) == count, f"Open3D could not unpack {path}.")
    fields = dict(zip("xyz", points.point.positions.numpy().T, strict=True))
    fields |= {name: points.point[name].numpy()[:, 0] for name in dtype.names or () if name in points.point}

    def write(target: Path, keep: Array) -> None:
        written = open3d.t.io.write_point_cloud(
            str(target), points.select_by_mask(open3d.core.Tensor(keep)), compressed=True
        )
        require(written, f"Open3D could not write the cleaned copy of {path}.")

    return np.rec.fromarrays(
        list(fields.values()), dtype=[(name, column.dtype) for name, column in fields.items()]
    ), write


def read_pcd(path: Path, options: ScanOptions) -> tuple[Array, Writer]:
    header, lines, body = _split_header(path, rb"DATA[ \t]+\w+")
    with expecting(path, "a PCD file"):
        entries = {words[0].upper(): words[1:] for words in lines}
        names, encoding = entries["FIELDS"], entries["DATA"][0].lower()
        layout = zip(names, entries["TYPE"], entries["SIZE"], entries.get("COUNT", ["1"] * len(names)), strict=True)
        dtype = np.dtype(
            [
                (f"_{k}" if name == "_" else name, {"F": "<f", "I": "<i", "U": "<u"}[kind.upper()] + str(int(size)))
                + (() if int(repeat) == 1 else (int(repeat),))
                for k, (name, kind, size, repeat) in enumerate(layout)
            ]
        )
        count = (
            int(entries["POINTS"][0]) if "POINTS" in entries else int(entries["WIDTH"][0]) * int(entries["HEIGHT"][0])
        )
        if encoding == "binary_compressed":
            return _read_compressed_pcd(path, body, dtype, count)
        require(encoding in ("ascii", "binary"), f"{path}: DATA must be ascii, binary or binary_compressed.")
        records, rows, has_more = _read_body(path, body, dtype, count, encoding == "ascii")
    require(not has_more, f"{path} holds more points than its header says.")
    return records, _writer(header, rows, {b"WIDTH": None, b"HEIGHT": 1, b"POINTS": None})


READERS = {".bin": read_bin, ".npy": read_npy, ".pcd": read_pcd, ".ply": read_ply}
