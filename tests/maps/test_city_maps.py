import gzip
import importlib.util
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
import sumolib

from tests.writers import write
from wideberth import Mission, WideberthError, read_map
from wideberth.core.geometry.boxes import footprint_corners
from wideberth.maps.city import load_city, sumo_environment, sumo_home
from wideberth.maps.city_routes import random_route
from wideberth.maps.conflicts import swept_footprints
from wideberth.maps.mission import lane_mission


def sumo_tool(name, folder, *arguments):
    command = [sumo_home() / "bin" / name, "-X", "never", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=sumo_environment(), check=True, capture_output=True)


@pytest.fixture(scope="module")
def network_file(sumo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    shape = (
        "--rand",
        "--rand.iterations",
        40,
        "--rand.min-distance",
        90,
        "--seed",
        4,
        "-L",
        2,
        "--rand.random-lanenumber",
    )
    sumo_tool("netgenerate", folder, *shape, "--no-turnarounds", "-o", "random.net.xml")
    return folder / "random.net.xml"


def osm(path, nodes, ways):
    lines = [f'<node id="{n}" lon="{x / 111195}" lat="{y / 111195}"/>' for n, (x, y) in enumerate(nodes, 1)]
    for number, (refs, tags) in enumerate(ways, 1):
        inside = [f'<nd ref="{ref}"/>' for ref in refs] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
        lines.append(f'<way id="{number}">{"".join(inside)}</way>')
    path.write_text(f'<?xml version="1.0"?><osm version="0.6">{"".join(lines)}</osm>')
    return path


def test_lanes_and_priorities_are_those_that_sumolib_reads(network_file):
    lanes, theirs = load_city(network_file).network.lane_map, sumolib.net.readNet(str(network_file))
    yields = 0
    for node in theirs.getNodes():
        links = {link.getViaLaneID(): link for link in node.getConnections()}
        assert {way.name for way in lanes.junctions.get(node.getID(), [])} == set(links)
        for name, link in links.items():
            way = lanes.lanes[name]
            assert (lanes.predecessors[name][0].name, *way.successors) == (
                link.getFromLane().getID(),
                link.getToLane().getID(),
            )
            assert set(way.gives_way_to) == {foe for foe, other in links.items() if node.forbids(other, link)}
            yields += len(way.gives_way_to)
    assert yields > 50


def test_a_part_loads_in_sumo_with_its_junctions_unchanged(network_file, tmp_path):
    whole = load_city(network_file).network
    kept = set(sorted(whole.lane_map.junctions)[:6])
    whole.write_part(kept, tmp_path / "part.net.xml")
    sumo_tool("sumo", tmp_path, "-n", "part.net.xml", "-e", 1)
    part = load_city(tmp_path / "part.net.xml").network.lane_map
    assert set(part.junctions) == kept
    assert all(lane.gives_way_to == whole.lane_map.lanes[name].gives_way_to for name, lane in part.lanes.items())


@pytest.mark.parametrize("saved", [gzip.compress, lambda raw: b"\xef\xbb\xbf" + raw.replace(b"\n", b"\r\n")])
def test_a_network_reads_the_same_however_it_is_saved(network_file, tmp_path, saved):
    (tmp_path / "saved").write_bytes(saved(network_file.read_bytes()))
    assert list(load_city(tmp_path / "saved").network.lane_map.lanes) == list(
        load_city(network_file).network.lane_map.lanes
    )


@pytest.mark.parametrize("left_hand", [False, True])
def test_routes_through_the_town_keep_to_the_road_and_to_their_side(sumo, left_hand):
    lanes = load_city(None, left_hand=left_hand).network.lane_map
    assert lanes.left_hand == left_hand
    assert {len(street) for street in lanes.streets.values()} == {1, 2}
    for seed in range(3):
        found = random_route(lanes, np.random.default_rng(seed))
        mission = lane_mission(lanes, found, 13.9)
        assert 300 <= found.goal - found.start <= 600
        footprints = swept_footprints(mission.route, mission.vehicle, np.arange(found.start, found.goal))
        assert mission.road.holds(footprint_corners(footprints).reshape(-1, 2))
        assert all((lane.offset < 0) == left_hand for lane in mission.passing_lanes)
        for foe in (foe for junction in mission.junctions for foe in junction.foes):
            ours, theirs = (
                shapely.LineString(way.poses(np.linspace(*span))[:, :2])
                for way, span in ((mission.route, foe.ours), (foe.way, foe.theirs))
            )
            assert ours.distance(theirs) < 4.5


def test_an_osmnx_export_has_each_street_once_and_buildings_land_where_they_are(sumo, tmp_path):
    nodes = [(0, 0), (-300, 0), (300, 0), (0, 300), (20, 20), (40, 20), (40, 30), (20, 30)]
    street = {"highway": "['residential', 'tertiary']", "lanes": "['2', '3']", "oneway": "no"}
    ways = [(refs, street) for refs in ((1, 2), (2, 1), (1, 3), (3, 1))]
    ways += [((4, 1), {"highway": "residential", "oneway": "yes"}), ((5, 6, 7, 8, 5), {"building": "yes"})]
    city = load_city(osm(tmp_path / "t.osm", nodes, ways))
    assert len(city.network.lane_map.streets) == 5
    np.testing.assert_allclose(city.network.lane_map.buildings.geometries[0].bounds, [20, 20, 40, 30], atol=0.05)
    (down,) = city.network.lane_map.near(shapely.Point(0, 150), 4)
    assert down.points[0, 1] > down.points[-1, 1]


def test_a_real_extract_has_routes(sumo, samples):
    lanes = load_city(samples / "osm" / "harrisburg.osm.pbf", radius=600).network.lane_map
    assert len({random_route(lanes, np.random.default_rng(seed)).lanes[0].name for seed in range(4)}) > 2


def test_bad_maps_are_refused_by_name(network_file, tmp_path):
    short = osm(tmp_path / "short.osm", [(0, 0), (90, 0)], [((1, 2), {"highway": "residential"})])
    with pytest.raises(WideberthError, match=r"short\.osm has no drivable route"):
        random_route(load_city(short).network.lane_map, np.random.default_rng(0))
    (tmp_path / "cut.net.xml").write_bytes(network_file.read_bytes()[:9000])
    (tmp_path / "words.osm").write_text("not a map")
    osm(tmp_path / "paths.osm", [(0, 0), (900, 0)], [((1, 2), {"highway": "footway"})])
    causes = {
        "cut.net.xml": "whole SUMO network",
        "words.osm": "OpenStreetMap",
        "paths.osm": "no streets",
        "none": "exist",
    }
    for name, cause in causes.items():
        with pytest.raises(WideberthError, match=f"{name}.*{cause}"):
            load_city(tmp_path / name)
    with pytest.raises(WideberthError, match="right-hand"):
        load_city(network_file, left_hand=True)


def test_a_missing_extra_gets_its_install_command(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    monkeypatch.setitem(sys.modules, "sumo", None)
    with pytest.raises(WideberthError, match=r'pip install "\.\[sumo\]"'):
        load_city(None)


def test_a_missing_system_library_gets_its_install_command(tmp_path, monkeypatch):
    complaint = "sumo: error while loading shared libraries: libXrender.so.1: cannot open shared object file"
    write(tmp_path / "bin/sumo", f"#!/bin/sh\necho '{complaint}' >&2\nexit 127\n").chmod(0o755)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: SimpleNamespace(origin=tmp_path / "__init__.py"))
    with pytest.raises(WideberthError, match=r"without libXrender\.so\.1.*apt-get install .*libxrender1"):
        sumo_home()


NO_LEFT_TURN = (
    '<relation id="7"><member type="way" ref="1" role="from"/><member type="node" ref="1" role="via"/>'
    '<member type="way" ref="3" role="to"/><tag k="type" v="restriction"/><tag k="restriction" v="no_left_turn"/>'
    "</relation>"
)


@pytest.mark.parametrize(
    ("tags", "relation", "lanes", "turns", "slowest"),
    [
        ({"access": "no", "bus": "yes"}, "", 6, 6, 13.9),
        ({"maxspeed:type": "DE:zone30"}, "", 8, 12, 8.3),
        ({"maxspeed": "RU:living_street"}, "", 8, 12, 5.6),
        ({}, NO_LEFT_TURN, 8, 11, 13.9),
    ],
)
def test_tags_and_turn_restrictions_hold_as_for_netconvert(sumo, tmp_path, tags, relation, lanes, turns, slowest):
    """The first way leaves the district and comes back, so only its second stretch meets the junction."""
    nodes = [(0, 0), (-100, 0), (100, 0), (0, 100), (0, -100), (-900, 0), (-140, 90), (-140, 140)]
    street = {"highway": "residential"}
    ways = [([8, 7, 6, 2, 1], street), ([1, 3], street | tags), ([1, 4], street), ([1, 5], street)]
    path = osm(tmp_path / "a.osm", nodes, ways)
    path.write_text(path.read_text().replace("</osm>", f"{relation}</osm>"))
    sumo_tool("netconvert", tmp_path, "--osm-files", path, "--no-turnarounds", "--geometry.remove", "-o", "raw.net.xml")
    for city in (load_city(path, radius=150, centre=(0, 0)), load_city(tmp_path / "raw.net.xml")):
        found = city.network.lane_map.lanes.values()
        speeds = [lane.speed for lane in found if not lane.junction]
        assert (len(speeds), len(found) - len(speeds), round(min(speeds), 1)) == (lanes, turns, slowest)


def test_a_network_of_one_street_can_be_driven(sumo, tmp_path):
    shape = ("--grid", "--grid.x-number", 2, "--grid.y-number", 1, "--no-turnarounds")
    sumo_tool("netgenerate", tmp_path, *shape, "-o", "street.net.xml")
    mission = Mission.on(read_map(tmp_path / "street.net.xml"), (10, -1.6), (90, -1.6))
    assert mission.route.pose(40) == pytest.approx([50, -1.6, 0], abs=0.1)


def test_the_command_in_the_error_mends_a_network_without_internal_lanes(sumo, tmp_path):
    sumo_tool("netgenerate", tmp_path, "--grid", "--grid.number", 2, "--no-internal-links", "-o", "bare.net.xml")
    with pytest.raises(WideberthError, match="no lanes through its junctions") as error:
        read_map(tmp_path / "bare.net.xml")
    sumo_tool("netconvert", tmp_path, *str(error.value).partition(": netconvert ")[2].split())
    assert len(read_map(tmp_path / "whole.net.xml").junctions) == 4


def test_a_lone_street_of_openstreetmap_is_read(sumo, tmp_path):
    lone = osm(tmp_path / "lone.osm", [(0, 0), (90, 0)], [((1, 2), {"highway": "residential"})])
    assert [lane.length for lane in read_map(lone).lanes.values()] == pytest.approx([90, 90], abs=1)


def test_a_network_with_no_lanes_for_cars_is_refused(sumo, tmp_path):
    sumo_tool("netgenerate", tmp_path, "--grid", "--grid.number", 2, "--default.allow", "tram", "-o", "rails.net.xml")
    with pytest.raises(WideberthError, match=r"rails\.net\.xml has no lanes that cars may use"):
        read_map(tmp_path / "rails.net.xml")
