import os
import signal
import threading
import time

import numpy as np
import pytest
from scipy.stats import binomtest, ttest_rel

from tests import writers
from wideberth import Command, Planner
from wideberth.evaluation.episodes.episode import run_episode
from wideberth.evaluation.episodes.observers import Observer
from wideberth.evaluation.scoring.statistics import clustered_interval, paired_difference, wilson_interval
from wideberth.evaluation.scoring.summary import summarise
from wideberth.simulation.backends.traffic import scripted
from wideberth.simulation.scenarios.left_turn import blind_corner

pytestmark = pytest.mark.xdist_group("occlusion")
TASK = ("eval", "occlusion", "--methods", "particles", "--episodes", 500, "--players", 0, "--trajectories")


class Steady(Planner):
    def act(self, observation):
        return Command(0, 0)


class Flaky(Steady):
    def act(self, observation):
        return Command(1 / int(self.rng.random() > 0.01), 0)


def wait_for_episodes(folder):
    deadline = time.monotonic() + 300
    while not ((folder / "episodes.jsonl").exists() and (folder / "episodes.jsonl").stat().st_size):
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    writers.finish(writers.wideberth(*TASK, "--workers", 1, "--out", folder))
    return writers.episodes(folder)


def test_two_workers_killed_and_continued_give_the_same_episodes(tmp_path, alone, run):
    process = writers.wideberth(*TASK, "--workers", 2, "--out", tmp_path)
    wait_for_episodes(tmp_path)
    os.killpg(process.pid, signal.SIGSTOP)
    try:
        assert "another command is writing" in run(*TASK, "--out", tmp_path, "--overwrite", fails=True)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    with (tmp_path / "episodes.jsonl").open("a") as file:
        file.write('{"scenario": "cut sh')
    assert "Continuing" in run(*TASK, "--workers", 1, "--out", tmp_path)
    assert writers.episodes(tmp_path) == alone
    assert "another seed" in run(*TASK, "--seed", 9, "--out", tmp_path, fails=True)


def test_a_run_from_before_an_option_existed_continues(tmp_path, run):
    task = ("eval", "occlusion", "--methods", "unaware", "--players", 0, "--workers", 1, "--out", tmp_path)
    run(*task, "--episodes", 2)
    config = tmp_path / "config.yaml"
    assert "  cutoff: 4.0\n" in config.read_text()
    config.write_text(config.read_text().replace("  cutoff: 4.0\n", ""))
    said = run(*task, "--episodes", 3)
    assert "Continuing: 2 of 3" in said
    assert "begun without particles.cutoff." in said
    assert "begun without" not in run(*task, "--episodes", 3)
    assert "another particles" in run(*task, "--particles.cutoff", 2, fails=True)


def test_a_cluster_that_loses_a_worker_gives_the_same_episodes(tmp_path, alone, run):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        victim = cluster.workers[0].pid

        def kill_when_busy():
            while not all(worker.processing for worker in list(cluster.scheduler.workers.values())):
                time.sleep(0.02)
            os.kill(victim, signal.SIGKILL)

        killer = threading.Thread(target=kill_when_busy, daemon=True)
        killer.start()
        run(*TASK, "--scheduler", cluster.scheduler_address, "--out", tmp_path)
        assert not killer.is_alive()
    assert writers.episodes(tmp_path) == alone


def test_a_planner_that_raises_costs_only_its_own_episode(tmp_path, run):
    config = writers.write(tmp_path / "a.yaml", f"planners: {{'<b>x': {{source: '{__file__}:Flaky'}}}}")
    run(
        "eval",
        "occlusion",
        "--config",
        config,
        "--methods",
        "<b>x",
        "--episodes",
        20,
        "--workers",
        1,
        "--out",
        tmp_path / "out",
    )
    failed = [each for each in writers.episodes(tmp_path / "out") if each["outcome"] == "no_plan"]
    assert 0 < len(failed) == writers.metrics(tmp_path / "out")["methods"]["<b>x"]["no_plan"]["count"] < 20
    assert failed[0]["error"].startswith("ZeroDivisionError")
    assert "<b>x" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(("start", "speed", "unavoidable"), [(32, -0.2, False), (9, -25, True)])
def test_a_collision_is_marked_if_nothing_could_have_avoided_it(rng, start, speed, unavoidable):
    scenario = blind_corner(False)
    track = np.tile([*scenario.plant.state[:2], 4, 2, np.pi / 2, 0, speed], (301, 1))
    track[:, 1] += start + speed * 0.1 * np.arange(301)
    scenario.traffic = scripted([track], 301)
    episode = run_episode(scenario, Observer(), lambda: Steady(scenario.mission, rng))
    assert (episode.outcome, episode.figures["unavoidable"]) == ("collision", unavoidable)


def test_times_are_compared_where_both_methods_arrived(rng):
    times, outcomes = rng.normal([[9], [8]], 1, (2, 30)), rng.choice(["goal", "goal", "collision"], (2, 30))
    records = [
        {"scenario": "a", "method": method, "seed": seed, "outcome": outcomes[row, seed], "time": times[row, seed]}
        for row, method in enumerate("xy")
        for seed in range(30)
    ]
    found = summarise(records)[0]["paired"]["x - y"]["time_to_goal"]
    expected = ttest_rel(*times[:, (outcomes == "goal").all(axis=0)]).confidence_interval()
    assert (found["low"], found["high"]) == pytest.approx(expected)


def test_intervals(rng):
    assert wilson_interval(3, 40) == pytest.approx(binomtest(3, 40).proportion_ci(method="wilson"), abs=1e-6)
    differences = [paired_difference(*(rng.random(200) < [[0.3], [0.2]])) for _ in range(20)]
    assert all(each["rate"] == pytest.approx(0.1, abs=0.08) for each in differences)
    assert clustered_interval(np.array([100, 0, 0, 0]), np.full(4, 100))[0] < 0.1 < wilson_interval(100, 400)[0]
