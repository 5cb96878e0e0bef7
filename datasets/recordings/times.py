"""When each scan of a folder was taken, in nanoseconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from ...core.boxes import Array
from ...core.errors import require
from ...core.files import expecting, read_text
from .folders import frame_numbers, matching_rows

USUAL_RATE = 10.0

_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)[ T_\t]+(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?")
_NUMBER = re.compile(r"[-+]?(\d{1,20}\.?\d{0,30}|\.\d{1,30})(e[-+]?\d{1,2})?", re.IGNORECASE)
_SINCE_1970 = re.compile(r"(?<![\d.])(1\d{9})[._]?(\d{1,9})(?!\d)")


def _fraction(digits: str | None) -> int:
    return int((digits or "")[:9].ljust(9, "0"))


def _stamp(line: str, has_points: bool) -> int | None:
    """A date and time, or else the longest number, as a frame's number may stand beside it."""
    if date := _DATE.search(line):
        year, month, day, hour, minute, second = map(int, date.groups()[:6])
        return int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()) * 10**9 + _fraction(
            date[7]
        )
    is_decimal_comma = not has_points and not re.search(r",\d{10}", line)
    words = re.split(r"[\s;,\"']+", line.replace(",", ".") if is_decimal_comma else line)
    numbers = [word for word in words if _NUMBER.fullmatch(word)]
    if not numbers:
        return None
    time = Decimal(max(numbers, key=lambda word: ("." in word, len(word))))
    units = ((1e11, 10**9), (1e14, 10**6), (1e17, 10**3), (np.inf, 1))
    return round(time * next(factor for limit, factor in units if abs(time) < limit))


def read_stamps(path: Path) -> Array:
    """A line for each scan: KITTI's dates, seconds, or milli-, micro- or nanoseconds since 1970."""
    lines = {k: line.strip(" \t,;") for k, line in enumerate(read_text(path).split("\n"), start=1)}
    lines = {k: line[:200] for k, line in lines.items() if line and not line.startswith("#")}
    has_points, stamps = any(re.search(r"\d\.\d", line) for line in lines.values()), list[int]()
    for number, line in lines.items():
        with expecting(f"{path}, line {number}", "a time"):
            is_title = not stamps and not re.match(r"[\"']?([-+.\d]|\S+\.\w+[\s,;])", line)
            stamp = None if is_title else _stamp(line, has_points)
        if not is_title:
            require(stamp is not None and abs(stamp) < 4e18, f"{path}, line {number}: {line[:40]!r} is not a time.")
            stamps.append(stamp or 0)
    return np.array(stamps, np.int64)


def find_stamps_file(folder: Path) -> Path | None:
    folder = folder.resolve() if folder.name in ("", "..") else folder
    places = [folder, *([folder.parent] if folder.name in ("data", "velodyne", "scans", "lidar") else [])]
    files = (place / name for place in places for name in ("timestamps.txt", "times.txt"))
    return next((file for file in files if file.is_file()), None)


def stamps_from_file(path: Path, files: Sequence[Path], needed: int) -> Array:
    stamps = read_stamps(path)
    return stamps[matching_rows(files, needed, len(stamps), path, "time", "give --rate")]


def stamps_from_names(files: Sequence[Path]) -> Array | None:
    """Times since 1970, with which ROS's tools and nuScenes name their files."""
    found = [_SINCE_1970.search(file.stem) for file in files]
    stamps = [int(match[1]) * 10**9 + _fraction(match[2]) for match in found if match]
    return np.array(stamps, np.int64) if len(stamps) == len(files) else None


def stamps_at_rate(files: Sequence[Path], rate: float | None, is_kitti: bool) -> Array:
    """Where files are numbered at even steps, a missing one leaves a gap. KITTI's numbers count tenths of a second."""
    numbers, ticks = frame_numbers(files), np.arange(len(files), dtype=float)
    if numbers is not None and len(numbers) > 1:
        steps = np.diff(numbers)
        if is_kitti and rate is None:
            ticks = numbers.astype(float)
        elif np.mean(steps == steps.min()) >= 0.75:
            ticks = (numbers - numbers[0]) / steps.min()
    return np.round(ticks * 1e9 / (rate or USUAL_RATE)).astype(np.int64)
