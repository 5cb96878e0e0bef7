import pytest

from tests import writers
from tests.evaluation.tasks.outcomes import rates


@pytest.mark.xdist_group("rrt")
@pytest.mark.parametrize("perception", ["errors", "lidar"])
def test_rrt(task, perception):
    options = ("--episodes", 2, "--sweep", 1) if perception == "errors" else ("--episodes", 1, "--methods", "pu-rrt")
    found, _ = task("rrt", "--scenario", "left-turn", "--perception", perception, *options)
    assert rates(found, "goal")["pu-rrt"] == 1
    assert len(found["audit"]) == 8


@pytest.mark.xdist_group("rrt")
def test_the_example_planner_runs_through_its_config(task, monkeypatch):
    monkeypatch.chdir(writers.ROOT)
    _, episodes = task("rrt", "--config", "examples/follower.yaml", "--episodes", 1)
    assert episodes[0]["method"] == "follower"
    assert episodes[0]["outcome"] == "goal"
    assert len((writers.ROOT / "examples/follower.py").read_text().splitlines()) <= 50
