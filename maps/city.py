"""A city for SUMO to drive in: from OpenStreetMap, OpenDRIVE or a SUMO network, or generated."""

import importlib.util
import os
import re
import subprocess
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree

import shapely

from ..core.errors import WideberthError, import_extra, require
from ..core.io.files import file_size
from .district import District, read_district
from .lane_map import LaneMap
from .reading import map_format
from .sumo_network import SumoNetwork
from .town import generated_town
from .xml_files import read_root

DISTRICT_RADIUS = 1500.0  # m

_SYSTEM_PACKAGES = "libatomic1 libgl1 libx11-6 libxext6 libxrender1"
_STREET_FURNITURE = (
    *("--no-turnarounds", "--opposites.guess", "--opposites.guess.fix-lengths", "--tls.cycle.time", "60"),
    *("--sidewalks.guess", "--sidewalks.guess.max-speed", "16", "--crossings.guess", "--offset.disable-normalization"),
)
_FROM_OSM = ("--geometry.remove", "--junctions.join", "--tls.guess-signals", "--tls.discard-simple")
_FROM_OPENDRIVE = ("--geometry.remove", "--opendrive.curve-resolution", "1", "--opendrive.internal-shapes")


@dataclass(frozen=True, eq=False)
class City:
    name: str
    network: SumoNetwork


@cache
def _require_system_libraries(home: Path) -> None:
    """SUMO's Linux wheels load a few libraries that a server or a container may lack, even to run with no window."""
    done = subprocess.run([home / "bin" / "sumo", "--version"], capture_output=True, errors="replace")
    missing = re.search(r"error while loading shared libraries: ([^:]+)", done.stderr)
    if missing:
        raise WideberthError(
            f"SUMO cannot start without {missing[1]}. On Debian or Ubuntu, run: apt-get install {_SYSTEM_PACKAGES}"
        )


def sumo_home() -> Path:
    """The folder of the SUMO that the extra installs. Importing that package would change our own environment."""
    found = {name: importlib.util.find_spec(name) for name in ("sumo", "libsumo")}
    for name, package in found.items():
        if package is None:
            import_extra(name, "sumo")
    home = Path(found["sumo"].origin or "" if found["sumo"] else "").parent
    require((home / "bin").is_dir(), 'this needs Eclipse SUMO. In the checkout, run: pip install ".[sumo]".')
    _require_system_libraries(home)
    return home


def sumo_environment() -> dict[str, str]:
    """Another SUMO's data, which `SUMO_HOME` or the package sumo-data may name, is not used."""
    home = sumo_home()
    projections = str(home / "data" / "proj")
    return os.environ | {"SUMO_HOME": str(home), "PROJ_LIB": projections, "PROJ_DATA": projections}


def last_words(log: str) -> str:
    """SUMO's first error, or else the end of what it printed."""
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    return next((line for line in lines if line.startswith("Error")), lines[-1] if lines else "it said nothing")[:300]


def _netconvert(
    place: object, inputs: dict[str, Element], *arguments: str, buildings: Sequence[shapely.Geometry] = ()
) -> SumoNetwork:
    """`inputs` are the files to write for it, by their option."""
    with tempfile.TemporaryDirectory(prefix="wideberth-") as folder:
        command = [str(sumo_home() / "bin" / "netconvert"), "-X", "never", "-W", "-o", "city.net.xml", *arguments]
        for option, root in inputs.items():
            ElementTree(root).write(Path(folder, f"{option}.xml"), encoding="utf-8")
            command += [f"--{option}", f"{option}.xml"]
        done = subprocess.run(command, cwd=folder, env=sumo_environment(), capture_output=True, errors="replace")
        require(done.returncode == 0, f"SUMO cannot build a network from {place}: {last_words(done.stderr)}")
        return SumoNetwork(Path(folder, "city.net.xml"), place, buildings)


def _options(left_hand: bool) -> tuple[str, ...]:
    return (*_STREET_FURNITURE, "--lefthand", str(left_hand).lower())


def _from_district(path: Path, district: District, left_hand: bool, *more: str) -> SumoNetwork:
    types = sumo_home() / "data" / "typemap"
    urban = f"{types / 'osmNetconvert.typ.xml'},{types / 'osmNetconvertUrbanDe.typ.xml'}"
    options = (*_options(left_hand), *_FROM_OSM, *more, "--type-files", urban, "--proj", district.projection)
    buildings = [shapely.Polygon(outline) for outline in district.buildings]
    return _netconvert(path, {"osm-files": district.streets}, *options, buildings=buildings)


def _read_network(path: Path, left_hand: bool) -> SumoNetwork:
    network = SumoNetwork(path)
    require(network.lane_map.lanes, f"{path} has no lanes that cars may use.")
    require(
        network.lane_map.left_hand or not left_hand,
        f"{path} was built for right-hand traffic. Leave left_hand out, or build it with netconvert --lefthand.",
    )
    require(
        network.has_internal_lanes,
        f"{path} has no lanes through its junctions. "
        f"Add them with: netconvert -s {path} --no-internal-links false -o whole.net.xml",
    )
    return network


def city_lanes(path: Path, origin: tuple[float, float] | None, left_hand: bool) -> LaneMap:
    """Those of a SUMO network; or of the middle of an OpenStreetMap file, in UTM less the origin's."""
    if map_format(path) == "SUMO":
        return _read_network(path, left_hand).lane_map
    district = read_district(path, DISTRICT_RADIUS, utm_origin=origin or True)
    lanes = _from_district(path, district, left_hand).lane_map
    require(lanes.lanes, f"{path} has no lanes that cars may use.")
    lanes.ignored += Counter({f"streets over {DISTRICT_RADIUS:,.0f} m from the middle": district.streets_outside})
    lanes.faults.append("OpenStreetMap has no lanes' shapes. netconvert made them up, so they may be metres out.")
    return lanes


@lru_cache(maxsize=2)
def _city(path: Path | None, radius: float, centre: tuple[float, float] | None, left_hand: bool, _: object) -> City:
    if path is None:
        nodes, edges = generated_town(left_hand)
        inputs = {"node-files": nodes, "edge-files": edges}
        return City("town", _netconvert("the generated town", inputs, *_options(left_hand)))
    name, kind = path.name.partition(".")[0] or "map", map_format(path)
    if kind == "SUMO":
        return City(name, _read_network(path, left_hand))
    if kind == "OpenDRIVE":
        root = read_root(path, "OpenDRIVE map")
        left_hand |= root.find("road[@rule='LHT']") is not None
        return City(name, _netconvert(path, {"opendrive-files": root}, *_options(left_hand), *_FROM_OPENDRIVE))
    require(
        kind == "OpenStreetMap",
        f"{path} is a {kind} map, on which SUMO cannot move traffic. `eval scenarios` drives on it, with `map:`.",
    )
    district = read_district(path, radius, centre)
    return City(name, _from_district(path, district, left_hand, "--remove-edges.isolated"))


def load_city(
    path: Path | None,
    radius: float = DISTRICT_RADIUS,
    centre: tuple[float, float] | None = None,
    left_hand: bool = False,
) -> City:
    """Built once in each process. `radius` and `centre` choose the district of an OpenStreetMap file."""
    sumo_home()
    # A cluster's worker outlives a run, and the file may have been replaced since.
    return _city(path, radius, centre, left_hand, path and (file_size(path), path.stat().st_mtime_ns))
