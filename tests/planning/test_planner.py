from dataclasses import replace

import numpy as np
import pytest

from tests.planning.driving import NOTHING, drive, keeps_to_road, least_gap, least_gap_to_movers, street, users
from wideberth import Detections, Driver, Mission, Perception, PlannerOptions, Priors, WideberthError
from wideberth.core.solids import Solids
from wideberth.planning.clearance import first_blocked
from wideberth.planning.ego import Ego
from wideberth.planning.paths import Swerve, lay_path
from wideberth.prediction.options import Beliefs

pytestmark = pytest.mark.xdist_group("tube")

STRAIGHT = [[0, 0], [100, 0]]


def test_it_keeps_to_a_coarse_bend_at_a_steady_speed_when_called_unevenly():
    angle = np.linspace(0, np.pi / 2, 9)
    mission = Mission.along(60 * np.column_stack([np.sin(angle), 1 - np.cos(angle)]))
    rows, _ = run = drive(mission, 5, speed=8, jitter=1)
    assert np.abs(np.hypot(rows[:, 1], rows[:, 2] - 60) - 60).max() < 0.4
    assert np.abs(rows[:, 4] - 8).max() < 0.1
    assert run.causes == {"cruise"}


def test_it_drives_round_a_block_with_square_corners_before_it_stops():
    mission = Mission.along([[0, 0], [25, 0], [25, 25], [0, 25], [0, 0]], width=6)
    rows, decisions = run = drive(mission, 26)
    assert keeps_to_road(mission, rows)
    assert rows[:, 2].max() > 24
    assert mission.goal.is_met(rows[-1, 1:], 0)
    assert rows[-1, 4] == 0
    assert "curve" in run.causes
    assert decisions[-1].cause == "goal"


def test_a_turn_that_the_car_cannot_make_is_refused():
    with pytest.raises(WideberthError, match="turn too sharply near"):
        Mission.along([[0, 0], [30, 0], [30, 30]], width=2)


@pytest.mark.parametrize("speed", [8, 14])
def test_it_passes_a_crate_on_one_side_without_slowing(speed):
    mission, crate = Mission.along([[0, 0], [200, 0]], speed), np.array([[45, 0.3, 1, 1, 0.3]])
    rows, _ = drive(mission, 60 / speed, speed, crate)
    assert least_gap(mission, rows, crate) > 0.4
    assert keeps_to_road(mission, rows)
    assert rows[:, 2].max() < 0.15
    assert rows[:, 4].min() > speed - 1


def test_it_waits_short_of_a_barrier():
    mission, barrier = Mission.along(STRAIGHT, 14), np.array([[45, 0, 0.3, 8, 0.2]])
    rows, decisions = drive(mission, 8, 14, barrier)
    assert 2 < least_gap(mission, rows, barrier) < 6
    assert np.abs(rows[:, 2]).max() < 0.6
    assert rows[-5:, 4].max() < 0.05
    assert decisions[-1].cause == "agent"


def test_it_can_always_stop_within_what_it_sees():
    mission = Mission.along(STRAIGHT, 14)
    rows, decisions = drive(mission, 6, 0, NOTHING, sight=12.0)
    fastest = rows[:, 4].max()
    assert fastest > 4
    assert 0.4 * fastest + fastest**2 / (2 * mission.vehicle.max_braking) < 12 - mission.vehicle.length / 2
    assert decisions[-1].cause == "sight"


def test_it_does_not_swerve_or_hurry_for_a_car_behind():
    rows, _ = drive(Mission.along(STRAIGHT), 3, 8, others=lambda time: users(("Car", 8 * time - 7, 0, 9, 0)))
    assert np.abs(rows[:, [2, 4]] - [0, 8]).max() < 0.05


def test_it_follows_a_slower_car_and_names_it():
    rows, decisions = drive(street(13), 15, 13, others=lambda time: users(("Car", 35 + 6 * time, 0, 6, 0)))
    assert rows[-50:, 4].mean() == pytest.approx(6, abs=0.3)
    assert 6 < 35 + 6 * rows[-1, 0] - rows[-1, 1] - 4.55 < 13
    assert (decisions[-1].cause, decisions[-1].track) == ("agent", 7)


@pytest.mark.parametrize("seed", range(6))
def test_it_misses_someone_who_crosses_in_view_and_drives_on(seed):
    rng = np.random.default_rng(seed)
    speed, pace, seconds = rng.uniform(6, 14), rng.choice([-1, 1]) * rng.uniform(1, 2.5), rng.uniform(3, 5)

    def walker(time):
        return users(("Pedestrian", speed * seconds, pace * (time - seconds), 0, pace))

    rows, decisions = drive(street(speed), 12, speed, others=walker)
    assert least_gap_to_movers(street(), rows, walker) > 0.5
    assert rows[-1, 1] > speed * seconds + 10
    assert max(decision.risk for decision in decisions) <= 0.05


def pace_past_a_van(van_at=-2.9, miss_rate=0.1, **options):
    van = users(("Van", 60, van_at, 0, 0))
    run = drive(street(14), 7, 14, others=lambda time: van, miss_rate=miss_rate, options=PlannerOptions(**options))
    return run.speed_at(56), run


def test_it_slows_for_what_a_van_may_hide_by_its_caution_and_its_priors():
    (usual, _), (wary, run) = pace_past_a_van(), pace_past_a_van(caution=30)
    assert wary < usual - 1
    assert "occlusion" in run.causes
    assert pace_past_a_van(priors=Priors(people=360))[0] < usual - 1
    assert pace_past_a_van(caution=30, van_at=-7)[0] > wary + 1
    assert pace_past_a_van(caution=30, beliefs=Beliefs(phantoms="none"))[0] > wary + 1


def test_it_is_slower_past_a_van_where_the_detector_misses_more():
    assert pace_past_a_van(caution=5, miss_rate=0.7)[0] < pace_past_a_van(caution=5, miss_rate=0.0)[0] - 0.5


def test_a_car_whose_place_is_unsure_gets_a_wider_berth():
    def berth(deviation):
        car = users(("Car", 40, -1.6, 0, 0), deviation=deviation)
        rows, _ = drive(Mission.along(STRAIGHT, 8, 10), 12, 8, others=lambda time: car)
        assert rows[-1, 1] > 45
        return least_gap(street(), rows, car.footprints)

    assert berth(0.7) > berth(0.05) + 0.1


def test_a_doubtful_track_costs_by_its_probability():
    def slowest(existence):
        person = replace(users(("Pedestrian", 45, 0, 0, 0)), existence=np.array([existence]))
        return drive(Mission.along([[0, 0], [200, 0]], 12, 2.6), 5, 12, others=lambda time: person).rows[:, 4].min()

    assert slowest(1e-5) > 11.5
    assert slowest(0.2) < 4


@pytest.mark.parametrize("options", [{"caution": 0}, {"caution": np.nan}, {"p_safe": 1}, {"speed_share": 1.5}])
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(WideberthError, match=next(iter(options))):
        PlannerOptions(**options)


@pytest.mark.parametrize("run_up", [0, 28])
def test_a_route_that_comes_back_through_its_start_is_driven_from_the_start(run_up):
    mission = Mission.along([[-run_up, 0], [40, 0], [40, 30], [-30, 30], [-30, 0.4], [20, 0.4]])
    state, driver = np.array([2.0, 0.35, 0, 0, 0]), Driver(mission, Perception(False, False))
    driver.step(Detections.certain(np.zeros((0, 7)), []), 0.0, state)
    assert driver.decision.trajectory[-1, 1] > 30


def test_it_steers_out_from_close_behind_a_car_that_stands_across_its_way():
    mission = street()
    across = replace(users(("Car", 6.2, -2.0, 0, 0)), footprints=np.array([[6.2, -2.0, 4.5, 1.8, -0.9]]))
    rows, _ = drive(mission, 20, others=lambda time: across)
    assert rows[-1, 1] > 30
    assert least_gap(mission, rows, across.footprints) > 0.15
    assert keeps_to_road(mission, rows)


def test_an_offset_is_no_excuse_where_the_road_narrows_ahead():
    room = np.tile([-3.0, 3.0], (60, 1))
    room[19:] = [-0.5, 0.5]
    mission = street()
    ego = Ego(mission.vehicle, 0.0, 5.0, 2.0, 0.0, 0.0, 5.0, 0.0)
    swerves = Swerve(2.0, 8.0), Swerve(0.0, 18.0)
    paths = [lay_path(mission.route.table, ego, swerve, 5.0, Solids.none(), 60) for swerve in swerves]
    held, back = (first_blocked(path, 5.0, ego, room, NOTHING, 0.2, False) for path in paths)
    assert held == pytest.approx(19 - (ego.front - ego.s), abs=0.5)
    assert back == np.inf


def test_in_a_queue_beside_parked_vans_it_names_the_car_ahead():
    others = users(("Car", 10.6, 0, 0, 0), *[("Van", x, -2.6, 0, 0) for x in range(2, 60, 9)])
    options = PlannerOptions(caution=100)
    _, decisions = drive(street(13.9), 0.6, others=lambda time: others, miss_rate=0.5, options=options)
    assert (decisions[-1].cause, decisions[-1].track) == ("agent", 7)
