"""Parking on one core, at the level easy: each mode's steps a second, and the compute of a whole episode."""

from pathlib import Path

import numpy as np
import torch

from wideberth.evaluation.tasks.parking import Parking, ParkingOptions

EPISODES = 10


def run(scan: Path | None) -> None:
    task = Parking(ParkingOptions())
    torch.set_num_threads(1)
    played = {job: task.play(job).figures["timing"] for job in task.jobs(["easy"], EPISODES + 1)}
    for method in task.methods:
        timings = [timing for job, timing in played.items() if job.method == method][1:]
        stages = ("plan",) if method == "il" else ("detect", "plan")  # Imitation takes the image, and needs no boxes.
        total = np.sum([timing[stage]["total"] for timing in timings for stage in stages])
        rate = 1000 * sum(timing["plan"]["calls"] for timing in timings) / total
        print(f"  {method:<52}{rate:9.0f} Hz {total / EPISODES:7.0f} ms an episode  (mean of {EPISODES})", flush=True)
