import pytest

from tests import writers
from tests.evaluation.tasks.outcomes import rates


@pytest.mark.xdist_group("occlusion")
def test_occlusion_on_a_real_map(task, samples):
    path = samples / "osm/bangor_maine.osm.pbf"
    found, episodes = task("occlusion", "--map", path, "--intersections", 3, "--episodes", 20)
    collisions = rates(found, "collision")
    assert len(episodes) == 240
    assert collisions["unaware"] > 3 * max(collisions["particles"], collisions["bidirectional"])
    assert found["routes"]["least risky"]["risk"] <= found["routes"]["shortest"]["risk"]


@pytest.mark.parametrize(
    ("cut", "message"), [(None, "no four-way or three-way or one-way junction"), (150, "cut short")]
)
def test_a_useless_map_is_explained(tmp_path, run, cut, message):
    path = writers.write(tmp_path / "a.osm", writers.osm_text(writers.CROSSROADS, writers.STREETS[:1])[:cut])
    assert message in run("eval", "occlusion", "--map", path, "--out", tmp_path / "out", fails=True)


@pytest.mark.xdist_group("occlusion")
def test_forecasts_keep_the_planners_off_cars_that_change_speed(task):
    found, _ = task("occlusion", "--traffic", "real", "--episodes", 60)
    collisions, arrivals = rates(found, "collision"), rates(found, "goal")
    for method in ("particles", "bidirectional", "set-based"):
        assert collisions[method] < collisions["unaware"] / 2
        assert arrivals[method] > 0.85
