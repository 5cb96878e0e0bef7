"""The shipped models under ONNX Runtime, beside TorchScript: how far the answers differ, and the time."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.common import race, whole_scan
from wideberth import load_detector, load_snow_remover, read_cloud
from wideberth.cli.main import main


def _box_gaps(expected, found) -> np.ndarray:
    """For each expected box, the largest difference of box or score from the found one that is most like it."""
    rows = [np.column_stack([each.boxes, each.scores]) for each in (expected, found)]
    return cdist(*rows, "chebyshev").min(axis=1, initial=np.inf)


def detection(file: Path, clouds: list[np.ndarray]) -> None:
    script, onnx = load_detector(), load_detector(file)
    gaps = np.concatenate([_box_gaps(script(cloud), onnx(cloud)) for cloud in clouds])
    shares = ", ".join(f"{np.mean(gaps <= limit):.2%} within {limit}" for limit in (0.001, 0.01, 0.1))
    print(f"  Of {len(gaps):,} boxes with their scores: {shares}")
    race({"Detector, TorchScript": lambda: script(clouds[0]), "  ONNX Runtime": lambda: onnx(clouds[0])}, 21)


def snow(file: Path, clouds: list[np.ndarray]) -> None:
    script, onnx = load_snow_remover(), load_snow_remover(file)
    differing = sum(int((script(cloud) != onnx(cloud)).sum()) for cloud in clouds)
    print(f"  Of {sum(map(len, clouds)):,} points, {differing:,} are marked differently")
    race({"DeSnowNet, TorchScript": lambda: script(clouds[0]), "  ONNX Runtime": lambda: onnx(clouds[0])}, 21)


def measure(clouds: list[np.ndarray]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for network, compare in (("detector", detection), ("desnownet", snow)):
            file = Path(folder, f"{network}.onnx")
            main(["export", network, "--out", str(file)])
            compare(file, clouds)


def run(scan: Path | None) -> None:
    measure([whole_scan(scan)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.onnx_runtime", description=__doc__)
    parser.add_argument("scans", type=Path, nargs="+", help="the scans to compare on; the first is timed")
    measure([read_cloud(scan) for scan in parser.parse_args().scans])
