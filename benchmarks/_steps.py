"""Times the calls of a drive in whichever wideberth is on the path. It uses only names that the release has too.

Its arguments are a folder that `real_time` has filled, and the file for the seconds that each call took.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import torch

import wideberth
from wideberth import Detections, Driver, Mission, Perception, Tracker
from wideberth.cli.main import main

SNOWY_PASSES = 4  # Over a drive that is short.
CROWD_STEPS = 30
SETTLING_STEPS = 5  # That are not timed, while tracks are born.
EGO_SPEED = 8.0  # m/s


def seconds_of(call, *arguments):
    started = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started


def products():
    matrix = torch.rand(2000, 2000)
    return [seconds_of(torch.mm, matrix, matrix) for _ in range(6)][1:]


def scans_of(drive):
    return map(wideberth.read_cloud, drive["files"])


def detecting(drive, folder):
    """The three forms take turns, so that drift hits all alike."""
    detectors = {"detector": wideberth.load_detector()}
    for suffix in ("pt", "onnx"):
        file = folder / f"detector.{suffix}"
        main(["export", "detector", "--out", str(file)])
        detectors[suffix] = wideberth.load_detector(file)
    clouds = [wideberth.read_cloud(file) for file in drive["files"][::8]]
    seconds = {name: [] for name in detectors}
    for _ in range(2):
        for name, detector in detectors.items():
            seconds[name] += [seconds_of(detector, cloud) for cloud in clouds[:2] + clouds][2:]
    return seconds


def perceiving(drive):
    perception = Perception()
    perception.warm_up()
    return [seconds_of(perception.update, cloud, step * drive["period"]) for step, cloud in enumerate(scans_of(drive))]


def driving(drive):
    """The ego is put where the recording's was, and its route is the way that it went."""
    driver = Driver(Mission.along(drive["route"], period=drive["period"]))
    steps = enumerate(zip(scans_of(drive), drive["states"], strict=True))
    return [seconds_of(driver.step, cloud, step * drive["period"], state) for step, (cloud, state) in steps]


def crowd(count, reach):
    """Scans of parked cars and walkers, at random within `reach` metres and 4 m or more to the side."""
    rng, is_person = np.random.default_rng(0), np.arange(count) % 2 == 1
    places = np.column_stack(
        [rng.uniform(-reach, reach, count), rng.choice([-1, 1], count) * rng.uniform(4, reach, count)]
    )
    velocities = rng.normal(0, 0.8, (count, 2)) * is_person[:, None]
    shapes = np.where(is_person[:, None], [0.85, 0.6, 0.6, 1.7, 0], [0.75, 4.2, 1.8, 1.5, 0])
    classes, covariance = np.where(is_person, "Pedestrian", "Car"), np.tile(0.01 * np.eye(7), (count, 1, 1))
    for step in range(CROWD_STEPS):
        seen = places + velocities * step / 10 + rng.normal(0, 0.05, places.shape)
        yield Detections.certain(np.hstack([seen, shapes]), classes, covariance)


def driving_among(count):
    driver, seconds = Driver(Mission.along([[0, 0], [200, 0]], speed=EGO_SPEED)), []
    for step, found in enumerate(crowd(count, 60.0)):
        seconds.append(seconds_of(driver.step, found, step / 10, [EGO_SPEED * step / 10, 0, 0, EGO_SPEED, 0]))
    return seconds[SETTLING_STEPS:]


def tracking(count):
    tracker = Tracker()
    seconds = [seconds_of(tracker.update, found, step / 10) for step, found in enumerate(crowd(count, 200.0))]
    return seconds[SETTLING_STEPS:]


if __name__ == "__main__":
    out = Path(sys.argv[2])
    clear, snowy = (json.loads(Path(sys.argv[1], name).read_text()) for name in ("clear.json", "snowy.json"))
    found = {"product": products(), "perception": perceiving(clear), "clear": driving(clear)}
    found["snowy"] = [seconds for _ in range(SNOWY_PASSES) for seconds in driving(snowy)]
    found |= detecting(clear, out.parent)
    found |= {f"among {count}": driving_among(count) for count in (50, 500)}
    found |= {f"tracking {count}": tracking(count) for count in (500, 2000)}
    found["product"] += products()
    out.write_text(json.dumps(found))
