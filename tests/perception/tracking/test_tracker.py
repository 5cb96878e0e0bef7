from dataclasses import replace

import numpy as np
import pytest

from wideberth import WideberthError
from wideberth.core.detections import Detections
from wideberth.core.geometry.boxes import wrap_angle
from wideberth.core.io.snapshots import restored, snapshot
from wideberth.core.obstacles import Obstacles
from wideberth.perception.tracking import kalman
from wideberth.perception.tracking.tracker import Tracker, TrackerOptions


def seen(x, y, sigma=0.1, yaw=0.0):
    return Detections.certain(
        np.array([[x, y, 0, 4, 1.8, 1.5, yaw]]), ["Car"], np.diag([sigma, sigma, 1, 0.1, 0.1, 1, 0.02])[None] ** 2
    )


def box(x, y, name="Car", size=(4, 1.8), yaw=0.0, score=1.0):
    """With no covariance."""
    return replace(Detections.certain(np.array([[x, y, 0, *size, 1.5, yaw]]), [name]), scores=np.array([score]))


NOTHING = box(0, 0)[:0]


def test_it_learns_the_velocity_through_flipped_headings_and_forgets_in_time(rng):
    tracker = Tracker(TrackerOptions())
    for step in range(12):
        tracker.update(seen(-10 * 0.2 * step + rng.normal(0, 0.1), 3, yaw=np.pi * (step % 2)), 0.2 * step)
    np.testing.assert_allclose(tracker.obstacles(2.2).velocity, [[-10, 0]], atol=0.4)
    tracker.update(seen(0, 0)[:0], 2.8)
    assert tracker.obstacles(2.8).footprints[0, 0] == pytest.approx(-28, abs=0.5)
    tracker.update(seen(0, 0)[:0], 3.8)
    assert len(tracker.obstacles(3.8)) == 0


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


@pytest.mark.parametrize("rate", [5, 10, 20])
@pytest.mark.parametrize(("start", "east", "north"), [(0, 0, 0), (1.7e9, 456_000, 5_430_000)])
def test_a_car_that_brakes_in_a_bend_keeps_its_id_through_an_occlusion(rng, rate, start, east, north):
    tracker, ids = Tracker(), set()
    for time in np.arange(5 * rate + 1) / rate:
        angle = (14 * time - 0.75 * time**2) / 60
        x, y = np.array([east + 60 * np.sin(angle), north + 60 - 60 * np.cos(angle)]) + rng.normal(0, 0.08, 2)
        tracks = tracker.update(NOTHING if 2 < time < 3.1 else box(x, y, yaw=angle + rng.normal(0, 0.02)), start + time)
        ids |= set(tracks.ids)
    assert ids == {0}
    np.testing.assert_allclose(tracks.velocity[0], 6.5 * np.array([np.cos(angle), np.sin(angle)]), atol=0.6)
    assert tracks.acceleration[0] == pytest.approx(-1.5, abs=0.8)
    assert tracks.turn_rate[0] == pytest.approx(6.5 / 60, abs=0.06)
    assert tracks.age[0] == pytest.approx(5)


def test_the_heading_and_the_class_settle_on_the_majority():
    tracker = Tracker()
    for step in range(20):
        is_wrong = step % 4 == 0
        tracks = tracker.update(box(0, 0, "Van" if is_wrong else "Car", yaw=1 + np.pi * is_wrong), step / 10)
        if step > 2:
            assert (tracks.classes.tolist(), abs(wrap_angle(tracks.boxes[0, 6] - 1)) < 0.01) == (["Car"], True)


def test_people_walk_whichever_way_they_face_and_keep_their_ids_as_they_pass(rng):
    tracker = Tracker()
    for time in np.arange(40) / 10:
        places = np.array([[0, 1.4 * (time - 2)], [0.6, -1.4 * (time - 2)]]) + rng.normal(0, 0.04, (2, 2))
        tracks = tracker.update(Detections.join([box(*place, "Pedestrian", (0.8, 0.6)) for place in places]), time)
    assert tracks.ids.tolist() == [0, 1]
    np.testing.assert_allclose(tracks.velocity, [[0, 1.4], [0, -1.4]], atol=0.3)


def test_a_weak_detection_reaches_planners_at_once_and_is_a_track_when_it_recurs():
    tracker = Tracker()
    assert len(tracker.update(Detections.join([box(0, 0, score=0.4), box(30, 0, score=0.4)]), 0.0)) == 0
    first, second = tracker.obstacles(0.05).existence
    assert 0.1 < first == second < 0.4
    tracker.update(box(0, 0, score=0.4), 0.1)
    again, once = tracker.obstacles(0.1).existence
    assert again > first > once
    tracks = [tracker.update(box(0, 0, score=0.4), step / 10) for step in range(2, 10)][-1]
    assert (len(tracks), len(tracker.obstacles(0.9))) == (1, 1)


def test_a_new_track_is_doubted_for_planners_as_it_is_in_the_results():
    tracker, scores = Tracker(), []
    for step in range(31):
        scores.append(tracker.update(box(0, 0, score=0.9), step / 10).scores[0])
        assert tracker.obstacles(step / 10).existence[0] == pytest.approx(scores[-1], abs=1e-9)
    assert scores[0] < 0.8 < 0.95 < scores[-1]


def test_an_unnamed_cluster_carries_a_car_on_and_never_doubles_it():
    tracker = Tracker()
    for step in range(30):
        x = 0.8 * step
        rear, car = box(x - 1.6, 0, "Unknown", (1.7, 0.7), np.pi / 2, 0.8), box(x, 0)
        tracks = tracker.update(rear if step < 5 or 18 < step < 25 else Detections.join([rear, car]), step / 10)
        assert len(tracker.obstacles(step / 10)) == 1
        if step > 8:
            assert (tracks.ids.tolist(), tracks.classes.tolist()) == ([0], ["Car"])
            assert tracks.boxes[0, 3] == pytest.approx(4, abs=0.2)
            assert tracks.velocity[0, 0] == pytest.approx(8, abs=1.5)


def walk(tracker, steps):
    """Each step is a person's score, or None for a moving cluster there. Gives the tracks after each."""
    kinds = [("Unknown", 0.8) if score is None else ("Pedestrian", score) for score in steps]
    scans = [box(0.14 * step, 0, name, (0.7, 0.6), score=score) for step, (name, score) in enumerate(kinds)]
    return [tracker.update(found, step / 10) for step, found in enumerate(scans)]


def test_a_stray_cluster_with_one_faint_name_is_no_track_and_still_reaches_planners():
    tracker = Tracker()
    assert not len(walk(tracker, [None, None, 0.15])[-1])
    assert tracker.obstacles(0.2).classes.tolist() == ["Pedestrian"]


def test_motion_confirms_a_faint_person_and_a_faint_name_does_not_undo_a_mover():
    assert not len(walk(Tracker(), [0.12] * 10)[-1])
    assert walk(Tracker(), [0.12, None] * 5)[-1].classes.tolist() == ["Pedestrian"]
    named = walk(Tracker(), [None] * 12 + [0.12])[-1]
    assert (named.ids.tolist(), named.classes.tolist()) == ([0], ["Pedestrian"])
    assert named.scores[0] > 0.7


def test_tracks_end_in_a_long_gap_and_ids_go_on():
    tracker = Tracker()
    assert [tracker.update(box(0, 0), time).ids.tolist() for time in (0, 0.1, 60)] == [[0], [0], [1]]


def test_a_snapshot_continues_exactly():
    tracker = Tracker()
    for step in range(5):
        tracker.update(box(step, 0), step / 10)
    copy = restored(Tracker(), snapshot(tracker))
    for first, second in zip(*(vars(each.update(box(5, 0), 0.5)).values() for each in (tracker, copy)), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("found", "time", "cause"),
    [
        (box(np.nan, 0), 2.0, "not finite"),
        (box(0, 0), 0.5, "must not go back"),
        (box(0, 0), np.nan, "number of seconds"),
        (replace(box(0, 0), boxes=np.zeros((1, 5))), 2.0, "shape"),
        (box(0, 0)[np.zeros(2001, int)], 2.0, "2,000"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(found, time, cause):
    tracker = Tracker()
    tracker.update(box(0, 0), 1.0)
    with pytest.raises(WideberthError, match=cause):
        tracker.update(found, time)
    assert tracker.update(box(0, 0), 1.1).ids.tolist() == [0]


def test_the_correction_is_the_textbook_kalman_update(rng):
    root, noise_root = rng.normal(size=(9, 9)), rng.normal(size=(5, 5))
    mean, covariance, noise = rng.normal(size=9), root @ root.T, noise_root @ noise_root.T
    innovation = rng.normal(0, 0.2, 5)
    gain = covariance[:, :5] @ np.linalg.inv(covariance[:5, :5] + noise)
    expected = mean + gain @ innovation, covariance - gain @ covariance[:5]
    kalman.correct(
        mean[None], covariance[None], np.array([False]), np.ones(1), mean[None, :5] + innovation, noise[None]
    )
    np.testing.assert_allclose(mean, expected[0], atol=1e-9)
    np.testing.assert_allclose(covariance, expected[1], atol=1e-9)
