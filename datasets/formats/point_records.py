"""From a file's own point records to the project's cloud."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...core.boxes import Array
from ...core.errors import require

MAX_POINTS = 12_000_000

_INTENSITY_FIELDS = ("intensity", "i", "scalar_intensity", "reflectivity", "reflectance", "remission")


@dataclass(frozen=True)
class ScanOptions:
    """How to read scans, where a file does not say.

    Args:
        columns: Numbers for each point of a .bin file. The default is to work it out.
        intensity_scale: The intensity of a perfect reflector. The default is to recognise 1 or 255.
        topic: The PointCloud2 topic of a bag that has several.
    """

    columns: Literal[4, 5] | None = None
    intensity_scale: float | None = None
    topic: str | None = None

    def __post_init__(self) -> None:
        require(self.intensity_scale is None or self.intensity_scale > 0, "intensity_scale must be above 0.")


def check_count(count: int, place: object) -> None:
    require(0 <= count <= MAX_POINTS, f"{place} has {count:,} points; the limit is {MAX_POINTS:,}.")


def _columns(records: Array, place: object) -> list[Array]:
    if records.dtype.names is None:
        return list(records.T[:4])
    fields = {name.lower(): name for name in records.dtype.names if records.dtype[name].shape == ()}
    require({"x", "y", "z"} <= set(fields), f"{place} lacks an x, y or z field; it has {', '.join(fields) or 'none'}.")
    wanted = ["x", "y", "z", *[name for name in _INTENSITY_FIELDS if name in fields][:1]]
    columns = [records[fields[name]] for name in wanted]
    require(all(column.dtype.kind in "fiu" for column in columns), f"{place}: x, y, z and intensity must be numbers.")
    return columns


def to_cloud(records: Array, options: ScanOptions, place: object) -> tuple[Array, str]:
    """A cloud `[N, 4]` from named fields or from columns, and a note on anything that was assumed."""
    columns = _columns(records, place)
    cloud = np.zeros((len(records), 4), dtype=np.float32)
    with np.errstate(all="ignore"):
        for axis, column in enumerate(columns):
            cloud[:, axis] = column
    if len(columns) == 3:
        return cloud, "no intensity, so it is taken as 0"
    intensity, scale, note = cloud[:, 3], options.intensity_scale, ""
    finite = np.isfinite(intensity)
    if scale is None:
        peak = float(intensity[finite].max(initial=0))
        require(
            peak <= 1.001 or 2 <= peak <= 256,
            f"{place} has intensities up to {peak:g}, which fits neither 0 to 1 nor 0 to 255. "
            "Give the full-scale value with --scan.intensity_scale.",
        )
        scale, note = (255, "intensity read as 0 to 255") if peak > 1.001 or columns[3].dtype.kind != "f" else (1, "")
    intensity[finite] = np.clip(intensity[finite] / np.float32(scale), 0, 1)
    return cloud, note
