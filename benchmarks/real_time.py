"""From scan to command, beside the release, KISS-ICP and a 2000 × 2000 float32 product."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

from benchmarks.common import released, samples, table_row
from wideberth import Perception, read_cloud
from wideberth.core.geometry.poses import heading_of
from wideberth.core.weather import SNOWFALL
from wideberth.datasets.formats.scans import scan_files
from wideberth.datasets.recordings.simulated import record_drive

ROUTE_STEP = 5.0  # m between the route's points.
ROWS = {
    "clear": "`Driver.step`",
    "snowy": "`Driver.step` in heavy snow",
    "perception": "`Perception.update`, with odometry",
    "kiss": "KISS-ICP, odometry alone",
    "detector": "`load_detector()`",
    "onnx": "The detector's ONNX file",
    "pt": "The detector's TorchScript file",
    "among 50": "`Driver.step` among 50 detections",
    "among 500": "`Driver.step` among 500",
    "tracking 500": "`Tracker.update` with 500 detections",
    "tracking 2000": "`Tracker.update` with 2,000",
    "product": "The product, in torch",
}


def described(folder: Path, period: float) -> dict:
    """A drive's files, with the states and the route that odometry gives."""
    files, locating = [str(file.resolve()) for file in scan_files(folder)], Perception(False)
    poses = np.array([locating.update(read_cloud(file), step * period).pose for step, file in enumerate(files)])
    places = poses[:, :2, 3]
    speeds = np.linalg.norm(np.gradient(places, period, axis=0), axis=1)
    _, corners = np.unique(np.cumsum(speeds * period) // ROUTE_STEP, return_index=True)
    route = np.vstack([places[corners], places[-1] + 40 * poses[-1, :2, 0]])
    states = np.column_stack([places, [heading_of(pose) for pose in poses], speeds, np.zeros(len(poses))])
    return {"files": files, "period": period, "route": route.tolist(), "states": states.tolist()}


def timed_in(package: Path | None, drives: Path) -> dict[str, list[float]]:
    environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", Path(__file__).with_name("_steps.py"), drives, Path(folder, "seconds.json")]
        subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
        return json.loads(Path(folder, "seconds.json").read_text())


def kiss_icp(files: list[Path]) -> list[float]:
    """On whole scans and every core, with its usual voxel for a range of 100 m."""
    config = KISSConfig()
    config.data.deskew, config.mapping.voxel_size = False, 1.0
    odometry, seconds = KissICP(config), []
    for file in files:
        points, started = read_cloud(file)[:, :3].astype(float), time.perf_counter()
        odometry.register_frame(points, np.zeros(0))
        seconds.append(time.perf_counter() - started)
    return seconds


def print_table(ours: dict[str, list[float]], theirs: dict[str, list[float]]) -> None:
    table_row("ms", "Median", "99%", "Release's median", "Over the release", "Over the product", "Calls")
    table_row(*["---"] * 7)
    for name, title in ROWS.items():
        median, tail = 1000 * np.quantile(ours[name], [0.5, 0.99])
        before = 1000 * np.median(theirs[name]) if name in theirs else None
        beside = (f"{before:.1f}", f"{median / before:.2f}") if before else ("", "")
        products = median / (1000 * np.median(ours["product"]))
        table_row(title, f"{median:.1f}", f"{tail:.1f}", *beside, f"{products:.2f}", str(len(ours[name])))


def measure(clear: Path, snowy: Path, snowy_period: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "clear.json").write_text(json.dumps(described(clear, 0.1)))
        Path(folder, "snowy.json").write_text(json.dumps(described(snowy, snowy_period)))
        ours, release = timed_in(None, Path(folder)), released()
        theirs = timed_in(release, Path(folder)) if release else {}
    print_table(ours | {"kiss": kiss_icp(scan_files(clear))}, theirs)


def run(scan: Path | None) -> None:
    if root := samples():
        measure(root / "kitti-drive/training/velodyne/0000", root / "wads/13/velodyne", 0.2)
        return
    print("  On simulated scans, since WIDEBERTH_SAMPLES names no real ones.")
    with tempfile.TemporaryDirectory() as folder:
        record_drive(Path(folder, "clear"))
        record_drive(Path(folder, "snowy"), snow=SNOWFALL["heavy"])
        measure(Path(folder, "clear"), Path(folder, "snowy"), 0.1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.real_time", description=__doc__)
    parser.add_argument("drive", type=Path, help="a folder of scans at 10 Hz")
    parser.add_argument("snowy", type=Path, help="a folder of scans in snow")
    parser.add_argument("--snowy_period", type=float, default=0.1, help="seconds between the scans in snow")
    options = parser.parse_args()
    measure(options.drive, options.snowy, options.snowy_period)
