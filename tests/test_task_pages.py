"""The task pages' commands and programs run as typed. Only the sizes of the work are cut, by options put after them."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import yaml

from tests import writers
from tests.test_docs import FENCE
from tests.training.test_research import TINY, rows_of

ONE_EPISODE = ("--episodes", 1, "--workers", 1, "--players", 0)


@pytest.fixture
def follow(tmp_path, monkeypatch, run, capsys):
    """Do what a page says, and return what its programs printed. `smaller` has more options, by command."""
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(writers.ROOT / "examples")

    def follow(page, **smaller):
        text, printed = (writers.ROOT / "docs" / page).read_text(), []
        for language, body in FENCE.findall(text):
            if language == "python":
                exec(body, {})
                printed.append(capsys.readouterr().out)
                for name in re.findall(r"Save this as `(.+)`", text):
                    Path(name).write_text(body)
                continue
            for program, *words in map(shlex.split, body.replace("\\\n", " ").splitlines()):
                if program == "python":
                    monkeypatch.setattr(sys, "argv", words)
                    runpy.run_path(words[0])
                    printed.append(capsys.readouterr().out)
                else:
                    run(*words, *smaller.get(words[0], ()))
        assert not [name for name in re.findall(r"`((?:runs|tracked)/\S+)`", text) if not Path(name).exists()]
        return printed

    return follow


@pytest.fixture
def tiny(tmp_path):
    sizes = TINY | {"simulation": TINY["simulation"] | {"train_frames": 3}, "scans_per_epoch": 1}
    return "--config", writers.write(tmp_path / "tiny.yaml", yaml.safe_dump(sizes))


def test_track_a_recording(follow, street):
    writers.write_bag(Path("drive.bag"), street.cloud, messages=2)
    writers.write(Path("scans/0.bin"), street.cloud.tobytes())
    (tracks,) = follow("track.md")
    assert " Car [" in tracks


def test_train_on_a_dataset(follow, street, tiny):
    for number, scan in enumerate(writers.write_folder(Path("DATA"), street).glob("scans/*")):
        street.cloud[number::5].tofile(scan)
    follow("train.md", train=tiny)
    assert writers.metrics(Path("runs/mine/eval"))["frames"] == 1


@pytest.mark.usefixtures("blank_pictures")
def test_run_an_ablation(follow, tiny):
    follow("ablation.md", train=tiny)
    rows = rows_of(Path("runs/compared/comparison.csv"))
    assert [(row["schedule.errors"], row["runs"]) for row in rows] == [("gaussian", "2"), ("none", "2")]


def test_test_my_planner(follow):
    follow("test-a-planner.md", eval=ONE_EPISODE)
    assert [episode["method"] for episode in writers.episodes(Path("runs/van"))] == ["mine", "full"]
    assert [episode["method"] for episode in writers.episodes(Path("runs/follower"))] == ["follower", "pu-rrt"]


def test_deploy(follow, street):
    street.cloud.tofile("scan.bin")
    detections, command = follow("deploy.md")
    assert "Car " in detections
    assert -8 <= float(command.split()[0]) <= 3


def test_add_a_traffic_rule(follow):
    assert follow("add-a-rule.md") == ["level-crossing\n"]
