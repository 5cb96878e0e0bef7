"""Timing, and the scans to time on."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from wideberth import read_cloud

RELEASE = "6f5b312"
CHECKOUT = Path(__file__).parents[1]


def samples() -> Path | None:
    """The folder of real samples, as docs/datasets.md lays it out."""
    return Path(os.environ["WIDEBERTH_SAMPLES"]) if os.environ.get("WIDEBERTH_SAMPLES") else None


def released() -> Path | None:
    """A folder with the release's package. It is kept, so that Numba compiles it once."""
    folder = CHECKOUT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", "--prefix=wideberth/", RELEASE], cwd=CHECKOUT, capture_output=True)
        if archive.returncode:
            print(f"  The release is left out: this is no git checkout with commit {RELEASE}.")
            return None
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def table_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def race(contenders: dict[str, Callable[[], object]], repeats: int = 7) -> None:
    """Print each one's median time, and its ratio to the first's. They take turns, so that drift hits all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats + 1):
        for name, work in contenders.items():
            started = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - started)
    medians = {name: float(np.median(times[1:])) for name, times in seconds.items()}
    first = next(iter(medians.values()))
    for name, median in medians.items():
        print(f"  {name:<52}{1000 * median:9.2f} ms {median / first:7.2f}x  (median of {repeats})", flush=True)


def spread(name: str, seconds: list[float]) -> None:
    """Print the median and the upper percentiles of many different steps."""
    figures = "".join(f"{1000 * value:9.2f}" for value in np.quantile(seconds, [0.5, 0.95, 0.99]))
    print(f"  {name:<52}{figures} ms  (median, 95% and 99% of {len(seconds):,})", flush=True)


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss includes the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def whole_scan(path: Path | None) -> np.ndarray:
    if path:
        return read_cloud(path)
    if root := samples():
        return read_cloud(root / "kitti-drive/training/velodyne/0000/000077.bin")
    from wideberth.datasets.collections.snow import SnowDataset, open_snow_scans  # It would count as memory.

    scans = open_snow_scans(SnowDataset())
    return scans.cloud(scans.names[0])


def camera_view(cloud: np.ndarray) -> np.ndarray:
    """The 81 degrees ahead that KITTI's camera sees."""
    return cloud[np.abs(np.arctan2(cloud[:, 1], cloud[:, 0])) < np.radians(40.5)]


def published_input(path: Path | None) -> np.ndarray:
    """PointRCNN's input: 16,384 points of the camera's view."""
    view = camera_view(whole_scan(path))
    return view[np.random.default_rng(0).choice(len(view), 16384, replace=len(view) < 16384)]
