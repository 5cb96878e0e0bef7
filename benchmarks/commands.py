"""Each command and the first Driver, from the start of a new process to its end, beside the release."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import CHECKOUT, released, samples, table_row
from wideberth.datasets.formats.scans import scan_files
from wideberth.datasets.recordings.simulated import record_drive

SCANS = 20
NOT_RELEASED = ("eval scenarios",)
DRIVER = ["-c", "import wideberth as w; w.Driver(w.Mission.along([[0, 0], [60, 0]]))"]
COMMANDS = {
    "`--help`": "--help",
    "`detect`, one scan": "detect drive/000000.bin",
    f"`detect`, {SCANS} scans": "detect drive",
    f"`desnow`, {SCANS} scans": "desnow drive",
    f"`track`, {SCANS} scans": "track drive --rate 10",
    "`export detector`": "export detector",
    "`eval detector`, 5 simulated frames": "eval detector --limit 5",
    "`eval scenarios`, one episode": "eval scenarios --scenarios van.yaml --episodes 1 --methods full",
    "`train --config detector/demo`": "train --config detector/demo",
}


def timed(arguments: list[str], folder: Path, package: Path | None, **environment: str) -> float:
    environment = os.environ | {"WANDB_MODE": "offline"} | environment
    environment |= {"PYTHONPATH": str(package)} if package else {}
    shutil.rmtree(folder / "out", ignore_errors=True)
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - started


def once_compiled(arguments: list[str], folder: Path, package: Path | None) -> float:
    """A run that left new code in Numba's cache is done again."""
    started, seconds = time.time(), timed(arguments, folder, package)
    has_compiled = any(file.stat().st_mtime > started for file in (package or CHECKOUT).rglob("*.nbc"))
    return timed(arguments, folder, package) if has_compiled else seconds


def lay_out(folder: Path) -> None:
    if root := samples():
        source = root / "kitti-drive/training/velodyne/0000"
    else:
        record_drive(source := folder / "simulated")
    (folder / "drive").mkdir()
    for file in scan_files(source)[:SCANS]:
        shutil.copy(file, folder / "drive")
    shutil.copy(CHECKOUT / "examples/van.yaml", folder)


def print_row(title: str, seconds: list[float]) -> None:
    beside = (f"{seconds[1]:.1f}", f"{seconds[0] / seconds[1]:.2f}") if len(seconds) > 1 else ("", "")
    table_row(title, f"{seconds[0]:.1f}", *beside)


def run(scan: Path | None) -> None:
    packages = [None, release] if (release := released()) else [None]
    table_row("s", "Now", "Release", "Over the release")
    table_row(*["---"] * 4)
    with tempfile.TemporaryDirectory() as name:
        lay_out(folder := Path(name))
        first = [timed(DRIVER, folder, package, NUMBA_CACHE_DIR=f"{name}/compiled") for package in packages]
        print_row("A `Driver`, the first after installing", first)
        print_row("A `Driver` after that", [once_compiled(DRIVER, folder, package) for package in packages])
        for title, command in COMMANDS.items():
            out = "out/detector.pt" if command.startswith("export") else "out"
            arguments = ["-m", "wideberth", *command.split(), "--out", out]
            having_it = [None] if command.startswith(NOT_RELEASED) else packages
            print_row(title, [once_compiled(arguments, folder, package) for package in having_it])
