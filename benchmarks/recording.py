"""Odometry beside KISS-ICP, and the peak memory of `track` on a bag and on one ten times as long."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import spread
from tests.bag_writers import write_drive
from wideberth import Perception, read_cloud
from wideberth.datasets.formats.scans import scan_files
from wideberth.datasets.recordings.simulated import record_drive
from wideberth.evaluation.drives import run as drives
from wideberth.perception.odometry import Odometry


def odometry(files: list[Path]) -> None:
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.deskew, config.mapping.voxel_size, config.registration.max_num_threads = False, 1.0, 1
    ours, theirs, seconds = Odometry(), KissICP(config), ([], [])
    for number, file in enumerate(files):
        cloud, started = read_cloud(file), time.process_time()
        pose = ours.update(cloud, number / 10)
        between = time.process_time()
        theirs.register_frame(cloud[:: len(cloud) // 16_000 | 1, :3].astype(float), np.zeros(0))
        seconds[0].append(between - started)
        seconds[1].append(time.process_time() - between)
    spread(f"Odometry, ending at {pose[:2, 3].round(2)}", seconds[0])
    spread(f"  KISS-ICP on as many points, at {theirs.last_pose[:2, 3].round(2)}", seconds[1])


def memory(files: list[Path], networks: bool) -> None:
    """The long bag goes to and fro along the drive. Each run has a process of its own; the first may compile."""
    for laps in (1, 1, 10):
        with tempfile.TemporaryDirectory() as folder:
            order = [file for lap in range(laps) for file in files[:: -1 if lap % 2 else 1]]
            bag = write_drive(Path(folder) / "drive", map(read_cloud, order))
            command = [sys.executable, "-m", __spec__.name, str(bag), "--child", *["--networks"] * networks]
            last_line = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1]
            print(f"  track, {len(order):,} scans: {last_line}", flush=True)


def track_alone(bag: Path, networks: bool) -> None:
    if not networks:
        drives.Perception = lambda model, desnow, tracker, device: Perception(False, False, tracker)
    out = bag.with_name("tracked")
    drives.track_recording(drives.TrackOptions(recording=(bag,), out=out))
    peak, page = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, (out / "report.html").stat().st_size / 2**20
    print(f"{peak:.0f} MiB at the peak, and a page of {page:.1f} MiB")


def run(scan: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        record_drive(Path(folder))
        odometry(scan_files(Path(folder)))
        memory(scan_files(Path(folder)), networks=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.recording", description=__doc__)
    parser.add_argument("drive", type=Path, help="a folder of scans at 10 Hz")
    parser.add_argument("--networks", action="store_true", help="run the detector and the snow filter too")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        track_alone(options.drive, options.networks)
    else:
        odometry(scan_files(options.drive))
        memory(scan_files(options.drive), options.networks)
