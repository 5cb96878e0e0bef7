import re
import subprocess
import sys

import numpy as np
import pytest

from tests.writers import ROOT
from wideberth import Command, Detections, Driver, Mission, Perception, Planner, WideberthError
from wideberth.core.boxes import footprint_corners
from wideberth.simulation.backends.plants import Plant

pytestmark = pytest.mark.xdist_group("tube")

LIST_MODULES = "import runpy, sys; runpy.run_path(sys.argv[1]); print(*sys.modules)"


def flat_road():
    x, y = np.mgrid[-40:40:0.25, -40:40:0.25].reshape(2, -1)
    return np.column_stack([x, y, np.full(len(x), -1.73), np.full(len(x), 0.3)])


def seeing(*boxes):
    found = Detections.certain(np.reshape(boxes, (-1, 7)), ["Car"] * len(boxes))
    return Perception(lambda cloud: found, snow_remover=False)


def test_the_example_passes_the_parked_car_and_loads_only_what_driving_needs():
    done = subprocess.run(
        [sys.executable, "-c", LIST_MODULES, ROOT / "examples/drive.py"], capture_output=True, text=True
    )
    assert "Arrived." in done.stdout, done.stdout + done.stderr
    x, y = np.array(re.findall(r"x +(\S+) +y +(\S+)", done.stdout), dtype=float).T
    assert np.abs(y[(x > 29) & (x < 35)] + 0.55).min() > (1.7 + 1.85) / 2
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "wideberth.driving.driver" in loaded
    assert not loaded & {"pytorch_lightning", "lightning", "wandb", "matplotlib", "wideberth.simulation", "embreex"}


@pytest.mark.parametrize("origin", [(0, 0), (500_000, 5_400_000)])
def test_it_follows_a_bend_and_stops_at_the_end(origin):
    angle = np.linspace(0, np.pi / 2, 12)
    mission = Mission.along(origin + 35 * np.column_stack([np.sin(angle), 1 - np.cos(angle)]))
    driver, car, road = Driver(mission, seeing()), Plant(mission.vehicle, [*origin, 0, 0, 0]), flat_road()
    for step in range(160):
        car.step(driver.step(None if step % 2 else road, 1.7e9 + step / 10, car.state), mission.period)
        assert mission.road.holds(footprint_corners(mission.vehicle.footprint(car.state)))
    assert car.state[3] < 0.01
    assert mission.goal.is_met(car.state, 0)


def test_the_mount_places_what_the_sensor_sees():
    class Idle(Planner):
        def act(self, observation):
            return Command(0, 0)

    mission = Mission.along([[0, 0], [0, 50]])
    driver = Driver(mission, seeing([10, 0, -1, 4, 2, 1.5, 0]), planner=Idle, mount=(1.0, 0.5, np.pi / 2))
    driver.step(flat_road(), 0.0, [0, 20, np.pi / 2, 0, 0])
    np.testing.assert_allclose(driver.scene.detections.boxes[0, :3], [-10.5, 21, 0.73], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[0, 0]],), "two or more rows"),
        (([[0, 0], [np.nan, 1]],), "finite"),
        (([[1, 1], [1, 1]],), "two different points"),
        (([[0, 0], [1e7, 0]],), "at most"),
        (([[0, 0], [9, 0]], 0), "speed"),
        (([[0, 0], [9, 0]], 8, 1.5), "width"),
    ],
)
def test_a_mission_that_cannot_be_driven_is_refused(arguments, cause):
    with pytest.raises(WideberthError, match=cause):
        Mission.along(*arguments)
