"""`wideberth demo`."""

import contextlib
import itertools
import os
import shlex
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..core.errors import require
from ..core.io.outputs import Output
from ..core.io.writing import write_text
from ..evaluation.episodes.workers import in_parallel
from ..inference.devices import DeviceOption
from .main import main
from .options import parse_options


class Step(NamedTuple):
    """`picture` is for the index: a file that the command writes, or words of a picture's title in its report."""

    folder: str
    title: str
    command: str
    picture: str = "example.png"


# Two lanes run side by side, and take about as long. `rrt` comes last, when `replay` has compiled its planner.
LANES = (
    (
        Step("train-detector", "The detector, trained briefly", "train --config detector/demo"),
        Step("detector", "The detector's AP and calibration", "eval detector --model {detector} --limit 6", "Frame"),
        Step("replay", "PU-RRT on its detections", "eval replay --model {detector} --limit 6 --players 2", "Frame"),
        Step("train-desnownet", "DeSnowNet, trained briefly", "train --config desnownet/demo --limit 3"),
        Step("desnow", "Snow removal against its baselines", "eval desnow --model {desnownet} --limit 4", ", by "),
        Step(
            "drive",
            "The whole stack in heavy snow",
            "eval drive --model {detector} --desnow_model {desnownet} --episodes 1 --methods full,blind --players 1",
            "How episodes ended",
        ),
        Step(
            "scenarios",
            "Someone runs out from behind a van",
            "eval scenarios --scenarios urban/dart-out-van --methods full,point,blind --episodes 6 --players 3",
            "What safety costs",
        ),
    ),
    (
        Step("track", "A recorded drive, tracked with LiDAR odometry", "track {recording}", "picture.png"),
        Step("tube", "Frenet planning and tube MPC", "eval tube --episodes 1 --players 2", ", seed "),
        Step(
            "occlusion",
            "Left turns at a blind junction",
            "eval occlusion --episodes 20 --methods particles,bidirectional,set-based,unaware --players 2",
            "Speed",
        ),
        Step("train-parking", "The parking network, trained briefly", "train --config parking/demo"),
        Step("parking", "Parking with iCOIL", "eval parking --model {parking} --episodes 2 --players 2", ", seed "),
        Step("rrt", "PU-RRT in traffic, and its risk audit", "eval rrt --episodes 3 --players 2", "How episodes ended"),
    ),
)
_SUMMARY = (
    "All data is simulated. Each network starts from its shipped weights, and the few episodes show the "
    "commands, not results."
)
_RECORDING = "recording"
_PLANNING_TASKS = ("replay", "rrt", "drive", "scenarios", "tube", "occlusion", "parking")
_WITHOUT_NETWORKS = ("tube", "occlusion")


@dataclass(frozen=True)
class DemoOptions(DeviceOption):
    """Train all three networks briefly on simulated data, from the shipped weights; export them; run every planner.

    It also records a short simulated drive, and tracks it.

    Args:
        out: The folder for the results. The default is the first free runs/demo-<number>.
    """

    out: Path | None = None


def _run_lane(steps: tuple[Step, ...], out: Path, device: str) -> list[str]:
    """Returns the logs of the steps that failed."""
    import torch

    torch.set_num_threads(max((os.cpu_count() or 2) // len(LANES), 1))
    models = {
        name: shlex.quote(str(out / f"train-{name}" / f"{name}.pt")) for name in ("detector", "desnownet", "parking")
    }
    recording = shlex.quote(str(out / _RECORDING))
    failed = []
    for name, title, command, _ in steps:
        started, log = time.monotonic(), out / f"{name}.log"
        arguments = [
            *shlex.split(command.format(recording=recording, **models)),
            "--out",
            str(out / name),
            *(["--workers", "1"] * (name in _PLANNING_TASKS)),
            *(["--device", device] * (name not in _WITHOUT_NETWORKS)),
        ]
        with (
            log.open("w", encoding="utf-8", errors="backslashreplace") as file,
            contextlib.redirect_stdout(file),
            contextlib.redirect_stderr(file),
        ):
            print("wideberth", shlex.join(arguments))
            status = main(arguments)
        print(f"{'FAILED: ' if status else ''}{title} ({time.monotonic() - started:.0f} s)", flush=True)
        failed += [str(log)] * (status != 0)
    return failed


def run(arguments: list[str]) -> None:
    options = parse_options("demo", DemoOptions, arguments)
    out = options.out or next(
        folder for number in itertools.count(1) if not (folder := Path(f"runs/demo-{number}")).exists()
    )
    output = Output(out)
    with output.locked():
        require(output.is_empty(), f"{out} is in use. Choose another --out.")
        _write_demo(out, options.device)


def _write_demo(out: Path, device: str) -> None:
    print(
        f"{_SUMMARY}\nOn two cores this takes about three minutes, much of it to compile once. Logs are in {out}.",
        flush=True,
    )

    from ..datasets.recordings.simulated import record_drive

    record_drive(out / _RECORDING)
    lanes = in_parallel(partial(_run_lane, out=out.resolve(), device=device), LANES, len(LANES))
    failed = [log for logs in lanes for log in logs]
    require(not failed, f"some steps failed. See {', '.join(failed)}.")
    write_index(out)
    print(f"Report: {out / 'index.html'}")


def write_index(out: Path) -> None:
    from ..evaluation.reports.report import Links, Report, render
    from ..evaluation.reports.run_cards import run_card

    cards = {step: run_card(out / step.folder, step.title, step.picture) for lane in LANES for step in lane}
    reports = [card for step, card in cards.items() if not step.command.startswith("train")]
    models = [card for step, card in cards.items() if step.command.startswith("train")]
    index = Report("wideberth demo", _SUMMARY, {}, [Links("Reports", reports), Links("Exported models", models)])
    write_text(out / "index.html", render(index))
