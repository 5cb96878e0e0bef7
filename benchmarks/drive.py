"""The whole stack's cycles in heavy snow, from a scan to its last command, beside the plain stack's."""

from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.common import spread
from wideberth.evaluation.experiment import Job
from wideberth.evaluation.perception import SCAN_PERIOD
from wideberth.evaluation.tasks.drive import Drive, DriveOptions
from wideberth.evaluation.timing import Stopwatch
from wideberth.simulation.tube_scenarios import PERIOD

WARM_UP = 5


def run(scan: Path | None) -> None:
    task, steps = Drive(DriveOptions()), round(SCAN_PERIOD / PERIOD)
    for method in ("full", "plain"):
        clock = Stopwatch()
        with mock.patch("wideberth.evaluation.perception.Stopwatch", return_value=clock):
            task.play(Job("snowy-junction", method, 0))
        driving = np.add.reduceat(clock.seconds["plan"], np.arange(0, len(clock.seconds["plan"]), steps))
        stages = [clock.seconds[name] for name in ("desnow", "detect", "track") if name in clock.seconds]
        spread(method, (driving + np.sum(stages, axis=0))[WARM_UP:])
