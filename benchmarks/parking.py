"""Parking on one core: the processor time of each method from image to command, beside the optimiser's."""

from pathlib import Path

import numpy as np
import torch

from wideberth.evaluation.tasks.parking import Parking, ParkingOptions

EPISODES = 10


def run(scan: Path | None) -> None:
    task = Parking(ParkingOptions())
    torch.set_num_threads(1)
    for level in ("easy", "normal", "hard"):
        played = {job: task.play(job).figures["timing"]["cpu"] for job in task.jobs([level], EPISODES)}
        timings = {method: [cpu for job, cpu in played.items() if job.method == method] for method in task.methods}
        means = {method: np.mean([cpu["total"] for cpu in own]) for method, own in timings.items()}
        for method, mean in means.items():
            rate = 1000 * np.mean([cpu["calls"] for cpu in timings[method]]) / mean
            figures = f"{mean:9.0f} ms an episode {mean / means['co']:5.2f}x {rate:6.0f} steps a second"
            print(f"  {method + ', ' + level:<52}{figures}  (mean of {EPISODES})", flush=True)
