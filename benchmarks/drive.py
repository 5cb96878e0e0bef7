"""The whole stack's cycles in heavy snow, from a scan to its last command, beside the plain stack's."""

from pathlib import Path

from wideberth.evaluation.experiment import Job
from wideberth.evaluation.tasks.drive import Drive, DriveOptions


def run(scan: Path | None) -> None:
    task = Drive(DriveOptions())
    for method in ("full", "plain"):
        job = Job("snowy-junction", method, 0)
        task.play(job)  # Loads each compiled function that the episode needs.
        cycle = task.play(job).figures["timing"]["cycle"]
        print(f"  {method:<52}{cycle['median']:9.2f}{cycle['max']:9.2f} ms  (median and slowest of {cycle['calls']})")
