"""Trenches, drops and the blind circle are not free, and roads that merely rise and fall are no obstacle."""

import numpy as np
import pytest

from tests.perception.casting import cast, cast_profile, sensor_at
from tests.perception.test_occupancy import patch
from wideberth import Perception
from wideberth.perception.occupancy.memory import OccupancyMemory
from wideberth.perception.occupancy.sweep import OccupancyOptions, ScanGrid

NOSE = 2.3
TRENCH = [(30, 0), (30, -1), (31.5, -1), (31.5, 0)]
DROP = [(30, 0), (30, -1.2)]
ROADS = {
    "dip": [(30 + x, -0.3 * np.sin(np.pi * x / 10) ** 2) for x in np.linspace(0, 10, 11)],
    "ramp down": [(30, 0), (38, -1.2)],
    "ramp up": [(30, 0), (40, 1.2)],
    "bridge": [(30, 0), (40, 1), (44, 1), (54, 0)],
}


def perception_on_a_car():
    perception = Perception(False, False)
    perception.body = np.array([0, 0, 2 * NOSE, 1.85, 0])
    return perception


def drive(profile, beams, places, period=0.2):
    """The place and occupancy at each scan. The car pitches with the ground under its axles."""
    perception = perception_on_a_car()
    for number, x in enumerate(places):
        rear, front = np.interp([x - 1.3, x + 1.3], *np.transpose(profile))
        pose = sensor_at(x, 1.73 + (rear + front) / 2, (0, np.degrees(np.arctan((rear - front) / 2.6)), 0))
        yield x, perception.update(cast_profile(pose, profile, beams), number * period, pose).occupancy


@pytest.mark.parametrize("beams", [16, 32, 64])
@pytest.mark.parametrize("profile", [TRENCH, DROP])
def test_a_trench_or_a_drop_is_unseen_in_time_to_stop_and_then_solid(profile, beams):
    for x, occupancy in drive(profile, beams, np.arange(16.4, 27, 0.8), period=0.1):
        if 30 - x < 11:
            assert occupancy(patch((30.3, 31.3), (-1, 1))).min() >= 0.5
        assert occupancy(patch((x, 29), (-1, 1))).max() <= 0.5
    assert all(occupancy.solids.gap([30.2, y, 0.6, 0.2, 0]) < 0 for y in (-0.9, 0, 0.9))


@pytest.mark.parametrize("beams", [32, 64])
@pytest.mark.parametrize("road", ROADS)
def test_dips_ramps_and_bridges_are_no_obstacles(road, beams):
    for x, occupancy in drive(ROADS[road], beams, np.arange(20, ROADS[road][-1][0], 1.6)):
        assert occupancy(patch((x, x + 12), (-1, 1))).max() <= 0.5
    assert occupancy(patch((x, x + 5), (-1, 1))).max() < 0.5


def test_reflections_under_the_road_make_no_pit(rng):
    pose = sensor_at(0)
    cloud = cast(pose)
    is_mirrored = (np.abs(cloud[:, 0] - 8) < 1.5) & (np.abs(cloud[:, 1]) < 2) & (rng.random(len(cloud)) < 0.3)
    cloud[is_mirrored, :3] *= rng.uniform(1.3, 2, (is_mirrored.sum(), 1))
    assert perception_on_a_car().update(cloud, 0.0, pose).occupancy(patch((0, 25), (-2, 2))).max() < 0.5


def test_a_pit_moves_with_the_world():
    memory, jump, cloud = OccupancyMemory(), sensor_at(100, 0), cast_profile(sensor_at(24), TRENCH).astype(np.float32)
    no_tracks = Perception(False, False).update(cloud, 0.0, sensor_at(0)).tracks
    memory.add([ScanGrid.of(cloud, 0.0, sensor_at(24), sensor_at(0), None, OccupancyOptions())])
    memory.finish(no_tracks)
    memory.move(jump, np.array([124.0, 0, 0]))
    blind = ScanGrid.of(cloud[:0], 0.1, sensor_at(124), sensor_at(0), None, OccupancyOptions())
    memory.add([blind])
    assert memory.finish(no_tracks)(patch((130.4, 131), (-1, 1))).min() > 0.5


@pytest.mark.parametrize(("beams", "near", "top"), [(16, 3.0, 0.8), (16, 2.6, 0.8), (16, 4.3, 0.4), (64, 2.55, 0.3)])
def test_what_stands_unseen_in_the_blind_circle_is_not_free(beams, near, top):
    perception, pose = perception_on_a_car(), sensor_at(0)
    cloud = cast(pose, [[[near, -0.2, 0], [near + 0.3, 0.2, top]]], beams)
    for number in range(3):
        occupancy = perception.update(cloud, number / 10, pose).occupancy
        if number or beams == 16:
            assert occupancy(patch((near + 0.05, near + 0.3), (-0.2, 0.2))).min() >= 0.5
    assert occupancy(patch((-NOSE, NOSE), (-0.9, 0.9))).max() < 0.5


def test_a_car_that_is_switched_on_at_speed_has_a_free_lane():
    for x, occupancy in drive([(0, 0)], 64, np.arange(0, 5, 0.8), period=0.1):
        assert occupancy(patch((x, x + 20), (-1, 1))).max() < 0.5


def wait(beams, things_at, scans=16, gap=0.0):
    """The ground ahead of the bumper, after the car has driven up to x = 0 and stood for half a second a scan."""
    perception = perception_on_a_car()
    for number, x in enumerate(np.arange(-8, 0.1, 2.0)):
        perception.update(cast(sensor_at(x), beams=beams), number / 2 - 2.5, sensor_at(x))
    for number in range(scans):
        scene = perception.update(cast(sensor_at(0), things_at(number), beams), gap + number / 2, sensor_at(0))
    return scene.occupancy(patch((NOSE + 0.3, 3.1), (-0.7, 0.7)))


@pytest.mark.parametrize("beams", [16, 64])
def test_ground_that_was_seen_stays_free_at_a_light_while_people_cross(beams):
    assert wait(beams, lambda n: [[[2.8, n * 0.7 - 5, 0], [3.2, n * 0.7 - 4.6, 1.7]]]).max() < 0.5


def test_it_is_unseen_once_something_low_has_gone_in_or_nobody_kept_watch():
    assert wait(16, lambda n: [[[max(8 - n * 0.4, 3), -0.2, 0], [max(8 - n * 0.4, 3) + 0.6, 0.2, 0.5]]]).min() >= 0.5
    assert wait(64, lambda n: [], scans=2, gap=5.0).min() >= 0.5
