"""The release's flags, configs and examples still work."""

import json
import runpy
import sys
from pathlib import Path

import pytest

import wideberth
from tests.released.probes import DATA, seeded_cloud

FLAGS = json.loads((DATA / "flags.json").read_text())
CONFIGS = sorted(f"{path.parent.name}/{path.stem}" for path in DATA.glob("configs/*/*.yaml"))

pytestmark = pytest.mark.usefixtures("released")


@pytest.fixture
def parse(run):
    """Stop a command once it has accepted its options: the next thing that each does is to refuse a used --out."""

    def parse(command, *arguments):
        taken = Path("taken")
        if command == "inspect":
            taken.mkdir(exist_ok=True)
        (taken / "findings.json" if command == "inspect" else taken).touch()
        assert run(command, *arguments, "--out", taken, fails=True).splitlines()[-1].startswith("error: taken")

    return parse


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_takes_every_flag_and_choice(parse, command):
    """Each flag has its released default and then its other choices, so today's defaults are free to differ."""
    flags = FLAGS[command]
    scans = ["scan.bin"] if "--scans" in flags else []
    for turn in range(max(map(len, flags.values()))):
        values = {flag: choices[turn % len(choices)] for flag, choices in flags.items()}
        words = [f"{flag}={value if isinstance(value, str) else json.dumps(value)}" for flag, value in values.items()]
        parse(*command.split(), *words, *scans)


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_parses_as_it_was_and_is_still_packaged(parse, name):
    parse("train", "--config", f"configs/{name}.yaml", "--config", name)


@pytest.mark.parametrize("task", ["detector", "desnow"])
def test_the_config_of_a_scoring_run_parses(parse, task):
    parse("eval", task, "--config", f"results/{task}/config.yaml")


@pytest.fixture
def example(monkeypatch, capsys):
    def example(name, *arguments):
        seeded_cloud().tofile("scan.bin")
        monkeypatch.setattr(sys, "argv", [name, *arguments, "scan.bin"])
        runpy.run_path(f"examples/{name}", run_name="__main__")
        return capsys.readouterr().out

    return example


def test_the_api_example_runs(example):
    assert f"of {len(seeded_cloud())} points are snow" in example("clean_and_detect.py")


def test_the_torch_example_reads_a_model_exported_today(example, run):
    run("export", "detector", "--checkpoint", "models/detector.safetensors", "--out", "today.pt")
    printed = [line.split()[0] for line in example("torch_only.py", "today.pt").splitlines()]
    assert printed
    assert printed == wideberth.load_detector("today.pt")(seeded_cloud()).classes.tolist()


def test_the_example_planner_drives(run):
    options = ("--methods", "follower", "--episodes", 1, "--workers", 1, "--players", 0)
    run("eval", "rrt", "--config", "examples/follower.yaml", *options, "--out", "out")
    episode = json.loads(Path("out/episodes.jsonl").read_text())
    assert (episode["method"], episode["outcome"]) == ("follower", "goal")
