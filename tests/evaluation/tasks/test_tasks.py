"""Each planning task from its command to its files."""

import json
import re

import numpy as np
import pytest
import shapely

from tests import writers
from wideberth.simulation.scenarios.tpcap import VEHICLE


@pytest.fixture
def task(run, tmp_path):
    def task(*arguments):
        out = tmp_path / "out"
        run("eval", *arguments, "--workers", 1, "--players", int(arguments[0] != "drive"), "--out", out)
        assert "Episodes" in (out / "report.html").read_text()
        assert not [each["error"] for each in writers.episodes(out) if "Error" in each.get("error", "")]
        return writers.metrics(out), writers.episodes(out)

    return task


def rates(found, outcome):
    return {method: own[outcome]["rate"] for method, own in found["methods"].items()}


@pytest.mark.xdist_group("rrt")
def test_replay_on_real_frames(task, samples, detector_file):
    found, _ = task("replay", "--root", samples / "kitti", "--model", detector_file)
    collisions = rates(found, "collision")
    assert rates(found, "goal")["pu-rrt"] >= 0.7
    assert collisions["pu-rrt"] <= collisions["cl-rrt"]
    assert collisions["blind"] >= 0.3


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
    assert episodes[0]["length"] > 5
    assert len((writers.ROOT / "examples/follower.py").read_text().splitlines()) < 40


@pytest.mark.xdist_group("occlusion")
def test_occlusion_on_a_real_map(task, samples):
    found, episodes = task(
        "occlusion", "--map", samples / "osm/bangor_maine.osm.pbf", "--intersections", 3, "--episodes", 20
    )
    collisions = rates(found, "collision")
    assert len(episodes) == 240
    assert collisions["unaware"] > 3 * max(collisions["particles"], collisions["bidirectional"])
    assert found["routes"]["least risky"]["risk"] <= found["routes"]["shortest"]["risk"]


@pytest.mark.parametrize(("cut", "message"), [(None, "no four-way junction"), (150, "cut short")])
def test_a_useless_map_is_explained(tmp_path, run, cut, message):
    path = writers.write(tmp_path / "a.osm", writers.osm_text(writers.CROSSROADS, writers.STREETS[:1])[:cut])
    assert message in run("eval", "occlusion", "--map", path, "--out", tmp_path / "out", fails=True)


@pytest.mark.xdist_group("tube")
def test_tube(task):
    found, _ = task("tube", "--scenario", "curve", "--episodes", 2)
    assert rates(found, "goal") == {"tube": 1, "nominal": 1, "blind": 0}
    assert found["controller"]["tube"]["in_tube_percent"] > 98


@pytest.mark.xdist_group("tube")
def test_commonroad_arrives_within_the_goals_time(task, tmp_path):
    _, episodes = task("commonroad", "--scenarios", writers.write(tmp_path / "<b>x.xml", writers.commonroad_text()))
    assert [(each["scenario"], each["outcome"], 3.5 <= each["time"] <= 4.5) for each in episodes] == [
        ("<b>x", "goal", True)
    ] * 2
    assert "<b>x" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.xdist_group("tube")
def test_commonroad_in_recorded_traffic(task, samples):
    _, episodes = task("commonroad", "--scenarios", samples / "commonroad/USA_US101-3_1_T-1.xml", "--methods", "tube")
    assert episodes[0]["outcome"] == "goal"


@pytest.mark.xdist_group("parking")
@pytest.mark.parametrize(
    "options", [("--level", "hard"), ("--level", "easy", "--imaging", "cameras", "--methods", "co")]
)
def test_parking(task, options):
    assert rates(task("parking", "--episodes", 1, *options)[0], "goal")["co"] == 1


@pytest.mark.xdist_group("parking")
@pytest.mark.parametrize("name", ["Case1", "Case13"])
def test_tpcap_keeps_the_cars_limits_and_the_files_coordinates(task, samples, name, tmp_path):
    path = samples / f"tpcap/{name}.csv"
    _, (episode,) = task("tpcap", "--cases", path, "--trajectories")
    track, goal = (
        np.array(episode["trajectory"]),
        np.array(json.loads(f"[{path.read_text().strip().rstrip(',')}]")[3:6]),
    )
    assert episode["outcome"] == "goal"
    assert np.hypot(*(VEHICLE.to_rear(track[-1, 1:])[:2] - goal[:2])) < 0.1
    assert np.abs(track[:, 4]).max() <= 2.5
    assert np.abs(np.diff(track[:, 4])).max() <= 0.1 + 1e-5
    # The player fills by the even-odd rule, so an obstacle given twice would vanish.
    (played,) = json.loads(re.search('application/json">(.*?)</script>', (tmp_path / "out/report.html").read_text())[1])
    assert 0 < len(played["solid"]) == len({str(sorted(ring)) for ring in played["solid"]})
    assert shapely.Polygon(played["goal"][0]).area == pytest.approx(VEHICLE.length * VEHICLE.width, rel=0.02)


@pytest.mark.xdist_group("tube")
def test_drive(task):
    found, episodes = task("drive", "--episodes", 1, "--methods", "blind,full")
    blind, full = episodes
    assert blind["outcome"] == "collision"
    assert full["outcome"] == "goal"
    assert found["snow_share"] > 0.08
    spent = {stage: times["total"] for stage, times in found["timing"]["full"].items()}
    assert {"ground", "desnow", "detect", "track", "occlusion", "trajectory", "control"} <= set(spent)
    parts = sum(total for stage, total in spent.items() if stage not in ("cast", "plan", "cycle"))
    assert parts - 0.01 <= spent["cycle"] < parts + spent["plan"]
