import numpy as np
import pytest

from wideberth import Detections, Driver, Mission, Perception
from wideberth.simulation.backends.plants import Plant

pytestmark = pytest.mark.xdist_group("tube")


def test_it_does_not_drive_through_someone_whom_the_detector_has_lost():
    mission = Mission.along([[0, 0], [200, 0]], 13.9, 3.5)
    driver, car = Driver(mission, Perception(False, False)), Plant(mission.vehicle, [0, 0, 0, 13.9, 0])
    person = Detections.of([[50, 0, 0.85, 0.6, 0.6, 1.7, 0]], ["Pedestrian"], [0.15])
    for time in np.arange(0, 3.8, mission.period):
        found = person if time < 0.95 else person[:0]
        car.step(driver.step(found, time, car.state), mission.period)
    assert car.state[0] + mission.vehicle.length / 2 < 49
    for time in np.arange(3.9, 12, mission.period):
        car.step(driver.step(person[:0], time, car.state), mission.period)
    assert car.state[0] > 60
