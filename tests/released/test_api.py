"""Every call that the release's public names accepted still means the same."""

import copy
import json

import pytest

import wideberth
from tests.released.probes import DATA, public_api

RELEASED = json.loads((DATA / "api.json").read_text())
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def today():
    return public_api()


def broken_arguments(before, now):
    """Those that went, moved, changed their default, or are new and required."""
    places, old_names = {each["name"]: place for place, each in enumerate(now)}, {each["name"] for each in before}
    for place, old in enumerate(before):
        if old["name"] not in places:
            yield f"{old['name']} is gone"
            continue
        new = now[places[old["name"]]]
        if new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{old['name']} is now {new['kind']}"
        if old["kind"] in BY_POSITION and places[old["name"]] != place:
            yield f"{old['name']} has moved"
        if "default" in old and new.get("default") != old["default"]:
            yield f"{old['name']} no longer defaults to {old['default']}"
    for new in now:
        if new["name"] not in old_names and "default" not in new and not new["kind"].startswith("VAR_"):
            yield f"{new['name']} is new and required"


@pytest.mark.parametrize("name", RELEASED)
def test_a_public_name_keeps_its_members_and_arguments(today, name):
    before, now = RELEASED[name], today[name]
    assert set(before.get("attributes", ())) <= set(now.get("attributes", ()))
    assert set(now.get("abstract", ())) <= set(before.get("abstract", ())), "users' subclasses would not instantiate"
    for call, arguments in before["calls"].items():
        assert list(broken_arguments(arguments, now["calls"][call])) == [], call


def test_an_observation_unpacks_into_five_and_keeps_what_came_later():
    light = wideberth.Signal(30.0, "red")
    observation = wideberth.Observation(1.0, "state", "obstacles", signal=light)._replace(time=2.0)
    assert tuple(observation) == (2.0, "state", "obstacles", None, None)
    assert observation.signal == copy.deepcopy(observation).signal == light
