from dataclasses import replace

import numpy as np
import pytest

from tests.planning.driving import sight_past, street, users
from tests.planning.test_rules import GIVE_WAY
from wideberth import Observation, Obstacles, Priors
from wideberth.core.solids import Solids
from wideberth.prediction import phantom_people, phantom_traffic
from wideberth.prediction.weights import track_weights

pytestmark = pytest.mark.xdist_group("tube")

STATE = np.array([30.0, 0, 0, 5, 0])
TRUCK = replace(users(("Van", 38, 6, 0, -1)), footprints=np.array([[38.0, 8, 12, 2.5, np.pi / 2]]))


def flow_behind_a_truck(looks):
    """Each look is a time, what blocks the view, and the miss rate."""
    traffic = phantom_traffic.PhantomTraffic(street(junctions=(GIVE_WAY,)), Priors())
    for time, blocks, miss_rate in looks:
        sight = sight_past(blocks, STATE, time, miss_rate)
        streams = traffic.predict(Observation(time, STATE, blocks, sight.child, sight=sight), 30.0, blocks[:0], False)
    return streams[:, phantom_traffic.RATE].max(initial=0)


def test_a_shadow_on_a_lane_that_was_just_seen_holds_only_what_could_be_missed_or_have_come():
    usual = 7 / 1000 * 10
    assert flow_behind_a_truck([(0, TRUCK, 0)]) == pytest.approx(usual)
    assert flow_behind_a_truck([(0, Obstacles.none(), 0), (0.2, TRUCK, 0)]) == 0
    assert flow_behind_a_truck([(0, Obstacles.none(), 0.3), (0.2, TRUCK, 0.3)]) == pytest.approx(0.3 * usual, rel=0.1)
    assert flow_behind_a_truck([(0, Obstacles.none(), 0), (9, TRUCK, 0)]) == pytest.approx(usual)


def test_hidden_people_wait_just_past_what_stands_by_the_road():
    van = users(("Van", 50, -3, 0, 0))
    sight = sight_past(van, STATE, 0.0, 0.0)
    step_outs = phantom_people.hidden_step_outs(street(), 30.0, sight, van.footprints, None, Priors())
    places = step_outs[step_outs[:, phantom_people.RATE] > 0]
    assert 52.5 < places[:, phantom_people.S].min() < places[:, phantom_people.S].max() < 57.5
    assert places[:, phantom_people.D].max() < -1.9


def test_a_weak_track_counts_more_beside_a_shadow_and_when_it_recurs():
    sight = sight_past(users(("Van", 50, -3, 0, 0)), STATE, 0.0, 0.0)
    people = users(("Pedestrian", 45, 2, 0, 0), ("Pedestrian", 53.5, -1.6, 0, 0), ("Pedestrian", 45, 2, 0, 0))
    people = replace(people, existence=np.full(3, 0.1), detections=np.array([1, 1, 4]))
    in_the_open, by_the_van, recurring = track_weights(people, sight, None)
    assert in_the_open < 0.01
    assert by_the_van == pytest.approx(0.1)
    assert recurring > 0.5


def test_recurring_adds_nothing_to_a_weak_track_on_a_static_obstacle():
    people = users(("Pedestrian", 45, 3, 0, 0), ("Pedestrian", 45, -3, 0, 0))
    people = replace(people, existence=np.full(2, 0.05), detections=np.full(2, 9))
    pole = Solids.of_shapes(np.array([[45.0, 3, 0.2, 0.2, 0]]), STATE)
    on_the_pole, elsewhere = track_weights(people, None, pole)
    assert on_the_pole == pytest.approx(0.05)
    assert elsewhere > 0.4
