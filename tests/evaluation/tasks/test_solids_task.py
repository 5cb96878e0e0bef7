import numpy as np
import pytest
import shapely

from wideberth.simulation.scenarios.obstructed_road import SIZES, obstructed_road


@pytest.mark.parametrize("kind", SIZES)
@pytest.mark.parametrize("is_blocked", [False, True])
def test_the_thing_is_in_the_cars_line_and_leaves_room_only_if_it_should(kind, is_blocked):
    for seed in range(8):
        scenario = obstructed_road(kind, 8.0, is_blocked, np.random.default_rng(seed))
        mission = scenario.mission
        assert scenario.fixed.distance(shapely.LineString(mission.route.points)) < mission.vehicle.width / 2
        room = mission.road.area.difference(scenario.fixed).buffer(-(0.9 if is_blocked else 1.4))
        start, end = (shapely.Point(mission.route.pose(s)[:2]) for s in (0, scenario.finish))
        assert any(part.contains(start) and part.contains(end) for part in shapely.get_parts(room)) != is_blocked


@pytest.mark.xdist_group("tube")
def test_the_car_waits_before_a_beam_or_passes_it_in_heavy_snow(task):
    case = ("--things", "beam", "--speeds", 14, "--snow", "heavy", "--sensor", "hdl-32e")
    found, _ = task("solids", *case, "--methods", "no-detector,blind")
    seeing = found["solids"]["no-detector"]
    assert [seeing[name]["count"] for name in ("collision", "arrived_when_open", "waited_when_blocked")] == [0, 1, 1]
    assert found["solids"]["blind"]["collision"]["count"] == 2


@pytest.mark.parametrize(("option", "value"), [("--things", "piano"), ("--speeds", "8,fast"), ("--snow", "rain")])
def test_an_unknown_case_is_refused(run, tmp_path, option, value):
    assert option in run("eval", "solids", option, value, "--out", tmp_path, fails=True)
