from dataclasses import replace

import numpy as np
import pytest

from wideberth.core.boxes import rotate_covariance
from wideberth.core.detections import Detections
from wideberth.core.obstacles import Obstacles
from wideberth.core.route import Route
from wideberth.perception.tracking import Tracker, TrackerOptions
from wideberth.planning.prediction import PredictionOptions, predict


def seen(x, y, sigma=0.1, yaw=0.0):
    return Detections.certain(
        np.array([[x, y, 0, 4, 1.8, 1.5, yaw]]), ["Car"], np.diag([sigma, sigma, 1, 0.1, 0.1, 1, 0.02])[None] ** 2
    )


def test_it_learns_the_velocity_through_flipped_headings_and_forgets_in_time(rng):
    tracker = Tracker(TrackerOptions())
    for step in range(12):
        tracker.update(seen(-10 * 0.2 * step + rng.normal(0, 0.1), 3, yaw=np.pi * (step % 2)), 0.2 * step)
    np.testing.assert_allclose(tracker.obstacles(2.2).velocity, [[-10, 0]], atol=0.4)
    tracker.update(seen(0, 0)[:0], 2.8)
    assert tracker.obstacles(2.8).footprints[0, 0] == pytest.approx(-28, abs=0.5)
    tracker.update(seen(0, 0)[:0], 3.6)
    assert len(tracker.obstacles(3.6)) == 0


def test_an_unsure_detection_counts_for_less():
    shifts = []
    for sigma in (0.1, 2.0):
        tracker = Tracker(TrackerOptions())
        for step in range(6):
            tracker.update(seen(0.4 * (step == 5), 0, sigma if step == 5 else 0.1), 0.2 * step)
        shifts.append(tracker.obstacles(1.0).footprints[0, 0])
    assert shifts[0] > 0.2 > 0.02 > shifts[1]


def test_a_doubtful_detection_continues_a_track_but_starts_none():
    tracker, doubtful = Tracker(TrackerOptions(max_new_entropy=0.1)), replace(seen(0, 0), entropy=np.array([0.3]))
    counts = []
    for step, found in enumerate([doubtful] * 3 + [seen(0, 0)] + [doubtful] * 10):
        tracker.update(found, 0.2 * step)
        counts.append(len(tracker.obstacles(0.2 * step)))
    assert counts == [0] * 3 + [1] * 11


def test_tracks_do_not_disturb_each_other(rng):
    together, apart = Tracker(TrackerOptions()), [Tracker(TrackerOptions()) for _ in range(3)]
    for step in range(15):
        cars = [
            seen(lane * step + rng.normal(0, 0.1), 10 * lane)[rng.random(1) > 0.2 * bool(step)] for lane in range(3)
        ]
        together.update(
            Detections.join([cars[lane] for lane in (rng.permutation(3) if step else range(3))]), 0.2 * step
        )
        for tracker, car in zip(apart, cars, strict=True):
            tracker.update(car, 0.2 * step)
    found, expected = together.obstacles(3.0), Obstacles.join([tracker.obstacles(3.0) for tracker in apart])
    assert len(found) == 3
    np.testing.assert_allclose(found.footprints, expected.footprints, atol=1e-9)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-9)


def test_a_prediction_follows_its_lane_and_grows_less_sure():
    angle = np.linspace(-0.5, 2, 40)
    lane = Route.through(20 * np.column_stack([np.sin(angle), 1 - np.cos(angle)]))
    car = Obstacles.exact(np.array([[0, 0, 4, 2, 0.0]]), np.array([[10.0, 0]]))
    footprints, covariance = predict(car, np.array([0, 1, 2.0]), [lane], PredictionOptions())
    np.testing.assert_allclose(footprints[2, 0, [0, 1, 4]], [20 * np.sin(1), 20 * (1 - np.cos(1)), 1], atol=0.05)
    assert (np.diff(covariance[:, 0, 0, 0] + covariance[:, 0, 1, 1]) > 0).all()
    np.testing.assert_allclose(predict(car, np.array([2.0]), [], PredictionOptions())[0][0, 0, :2], [20, 0])


def test_a_car_of_unknown_speed_on_a_bend_stays_within_its_ellipse():
    angle = np.linspace(0, 2.5, 30)
    lane = Route.through(12 * np.column_stack([np.sin(angle), 1 - np.cos(angle)]))
    car = Obstacles.exact(np.array([[*lane.pose(1.0)[:2], 4, 1.8, lane.pose(1.0)[2]]]))
    car.covariance[0, 5:, 5:] = rotate_covariance(np.diag([4.0, 0.0]) ** 2, lane.pose(1.0)[2])
    footprints, covariance = predict(car, np.array([2.0]), [lane], PredictionOptions())
    for speed in (2, 4, 6):
        error = lane.pose(1.0 + 2 * speed)[:2] - footprints[0, 0, :2]
        assert error @ np.linalg.solve(covariance[0, 0, :2, :2], error) < 2.5**2
