"""A SUMO network file: its lanes as a `LaneMap`, and the part of it that one episode needs."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from ..core.geometry.boxes import Array
from ..core.io.files import expecting
from .lane_map import Lane, LaneMap, distinct
from .xml_files import read_root

_USUAL_WIDTH = 3.2  # m


def _points(shape: str) -> Array:
    return np.array([point.split(",")[:2] for point in shape.split()], dtype=float).reshape(-1, 2)


def _line(shape: str) -> Array:
    """Where two streets simply meet, the way between them has no length."""
    return distinct(_points(shape))


def _allows(lane: Element, kind: str) -> bool:
    if "allow" in lane.attrib:
        return bool({kind, "all"} & set(lane.attrib["allow"].split()))
    return not {kind, "all"} & set(lane.get("disallow", "").split())


class SumoNetwork:
    """`ends` has each street's two junctions, and `pavements` the length of those that have one.

    A lane's `signal` is its light's name and its place in that light's state, joined by a space.
    sumolib reads the same file five times as slowly, and keeps too little of it to write a part out again.
    """

    def __init__(self, path: Path, place: object = None, buildings: Sequence[shapely.Geometry] = ()) -> None:
        self._root = read_root(path, "SUMO network", place)
        with expecting(place or path, "a whole SUMO network"):
            self._index()
            left_hand = self._root.get("lefthand") in ("true", "1")
            self.lane_map = LaneMap(self._read_lanes(), self._surfaces(), left_hand, self._crosswalks(), buildings)
        self.lane_map.name = str(place or path)
        closed = sum(
            not _allows(lane, "passenger") for name in self.ends for lane in self._edges[name].iterfind("lane")
        )
        self.lane_map.ignored += Counter({"lanes that cars may not use": closed})

    @property
    def has_internal_lanes(self) -> bool:
        """False if its streets are connected with nothing between them, as `--no-internal-links` leaves them."""
        links, streets = self._root.iterfind("connection"), self.lane_map.streets
        return bool(self.lane_map.junctions) or not any(
            {link.get("from"), link.get("to")} <= streets.keys() for link in links
        )

    def _index(self) -> None:
        self._edges = {edge.attrib["id"]: edge for edge in self._root.iterfind("edge")}
        self._junctions = {junction.attrib["id"]: junction for junction in self._root.iterfind("junction")}
        self._lights = {light.attrib["id"]: light for light in self._root.iterfind("tlLogic")}
        self.ends = {name: (e.attrib["from"], e.attrib["to"]) for name, e in self._edges.items() if "from" in e.attrib}
        self.pavements = {
            name: float(lane.attrib["length"])
            for name in self.ends
            if _allows(lane := self._edges[name][0], "pedestrian") and not _allows(lane, "passenger")
        }
        # What lies inside a junction is named ":<junction>_<number>".
        self._inside: dict[str, list[Element]] = defaultdict(list)
        for name, edge in self._edges.items():
            if name not in self.ends:
                self._inside[name[1:].rpartition("_")[0]].append(edge)
        for name, junction in self._junctions.items():
            if junction.get("type") == "internal":
                self._inside[name[1:].rsplit("_", 2)[0]].append(junction)
        for link in self._root.iterfind("connection"):
            source = link.attrib["from"]
            self._inside[self.ends[source][1] if source in self.ends else source[1:].rpartition("_")[0]].append(link)

    def _street_lanes(self) -> dict[str, Lane]:
        lanes: dict[str, Lane] = {}
        barred: dict[str, list[bool]] = {}
        for street in self.ends:
            for lane in self._edges[street].iterfind("lane"):
                if _allows(lane, "passenger"):
                    name, width = lane.attrib["id"], float(lane.get("width", _USUAL_WIDTH))
                    lanes[name] = Lane(name, _line(lane.attrib["shape"]), width, float(lane.attrib["speed"]), street)
                    lanes[name].passing = next((other.attrib["lane"] for other in lane.iterfind("neigh")), None)
                    allowed = [set(lane.get(key, "all").split()) for key in ("changeRight", "changeLeft")]
                    barred[name] = [not {"passenger", "all"} & kinds for kinds in allowed]
        for name, own in lanes.items():
            index = int(name.rpartition("_")[2])
            inner, outer = f"{own.street}_{index - 1}", f"{own.street}_{index + 1}"
            own.neighbours = [other for other in (inner, outer, own.passing) if other and other in lanes]
            sides = zip((inner, outer), barred[name], strict=True)
            own.beside = [other for other, is_barred in sides if other in lanes and not is_barred]
            own.passing = next(
                (other for other in (outer, own.passing) if other in lanes and not barred[name][1]), None
            )
        return lanes

    def _read_lanes(self) -> list[Lane]:
        lanes = self._street_lanes()
        for name, junction in self._junctions.items():
            if junction.get("type") != "internal":
                lanes |= {way.name: way for way in self._ways_through(name, lanes)}
        return list(lanes.values())

    def _ways_through(self, junction: str, streets: dict[str, Lane]) -> list[Lane]:
        """SUMO cuts a way in two where a turning car waits. Here it is one lane."""
        inside = self._inside[junction]
        parts = {lane.attrib["id"]: lane for edge in inside if edge.tag == "edge" for lane in edge.iterfind("lane")}
        links = [(f"{link.get('from')}_{link.get('fromLane')}", link) for link in inside if link.tag == "connection"]
        onward = {source: link.get("via") for source, link in links if source in parts}
        order = {name: row for row, name in enumerate(self._junctions[junction].get("intLanes", "").split())}
        ways: dict[int, Lane] = {}
        for source, link in links:
            target, chain = f"{link.get('to')}_{link.get('toLane')}", [link.get("via", "")]
            if source not in streets or target not in streets or chain[0] not in parts:
                continue
            while (part := onward.get(chain[-1])) and part not in chain:
                chain.append(part)
            if not _allows(parts[chain[0]], "passenger"):
                continue
            points = _line(" ".join(parts[part].attrib["shape"] for part in chain))
            speed = max(streets[source].speed, streets[target].speed)
            way = Lane(chain[0], points, streets[target].width, speed, junction=junction, successors=[target])
            way.signal = f"{link.attrib['tl']} {link.attrib['linkIndex']}" if link.get("tl") in self._lights else None
            way.must_stop = link.get("state") in ("s", "w")
            streets[source].successors.append(way.name)
            ways[order.get(chain[-1], -1 - len(ways))] = way
        for request in self._junctions[junction].iterfind("request"):
            if own := ways.get(int(request.attrib["index"])):
                foes = [ways.get(row) for row, bit in enumerate(reversed(request.attrib["response"])) if bit == "1"]
                own.gives_way_to = [foe.name for foe in foes if foe and self._go_together(own, foe)]
        return list(ways.values())

    def _go_together(self, own: Lane, foe: Lane) -> bool:
        """Whether the lights, if there are any, ever let `foe` go while `own` must give way."""
        if not own.signal or not foe.signal:
            return True
        (light, row), (other_light, other_row) = own.signal.split(), foe.signal.split()
        states = [phase.attrib["state"] for phase in self._lights[light].iterfind("phase")]
        return light != other_light or any(s[int(row)] in "go" and s[int(other_row)] in "GgOo" for s in states)

    def _surfaces(self) -> list[shapely.Geometry]:
        outlines = (_points(junction.get("shape", "")) for junction in self._junctions.values())
        return [shapely.Polygon(outline).buffer(0) for outline in outlines if len(outline) > 2]

    def _crosswalks(self) -> list[shapely.Geometry]:
        """The crossings at which people have priority, or a light. At the others it is they who wait."""
        links = [link for link in self._root.iterfind("connection") if link.get("tl") or link.get("state") == "M"]
        edges = [self._edges[name] for name in dict.fromkeys(link.attrib["to"] for link in links)]
        lanes = [edge[0] for edge in edges if edge.get("function") == "crossing"]
        return [
            shapely.LineString(_line(lane.attrib["shape"])).buffer(float(lane.get("width", 4)) / 2, cap_style="flat")
            for lane in lanes
        ]

    def write_part(self, junctions: Collection[str], path: Path) -> None:
        """These junctions exactly as they are, and their streets. SUMO would take seconds to load a whole city."""
        streets = [name for name, ends in self.ends.items() if ends[0] in junctions or ends[1] in junctions]
        inside = [element for name in sorted(junctions) for element in self._inside[name]]
        lights = dict.fromkeys(element.get("tl") for element in inside)
        part = Element("net", {key: value for key, value in self._root.attrib.items() if "{" not in key})
        part.extend(self._root.findall("location"))
        part.extend([element for element in inside if element.tag == "edge"])
        part.extend([self._edges[name] for name in streets])
        part.extend([self._lights[name] for name in lights if name in self._lights])
        part.extend([self._junctions[name] for name in sorted(junctions)])
        for name in sorted({end for street in streets for end in self.ends[street]} - set(junctions)):
            place = {key: self._junctions[name].attrib[key] for key in ("id", "x", "y")}
            part.append(Element("junction", place | {"type": "dead_end", "incLanes": "", "intLanes": ""}))
        part.extend([element for tag in ("junction", "connection") for element in inside if element.tag == tag])
        rings = self._root.iterfind("roundabout")
        part.extend([ring for ring in rings if set(ring.attrib["nodes"].split()) <= set(junctions)])
        ElementTree.ElementTree(part).write(path, encoding="utf-8")
