"""Modules that have moved since a release still import from where they were."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

NEW_HOMES = {
    "datasets.alignment": "datasets.collections.alignment",
    "datasets.augmentation": "datasets.augmentations.whole_scan",
    "datasets.bags": "datasets.formats.bags",
    "datasets.cadc": "datasets.collections.cadc",
    "datasets.carla": "datasets.collections.carla",
    "datasets.carla_driving": "datasets.collections.carla_driving",
    "datasets.demonstrations": "datasets.formats.demonstrations",
    "datasets.folder": "datasets.collections.folder",
    "datasets.frames": "datasets.collections.frames",
    "datasets.kitti": "datasets.collections.kitti",
    "datasets.kitti_camera": "datasets.formats.kitti_camera",
    "datasets.kitti_labels": "datasets.formats.kitti_labels",
    "datasets.nuscenes": "datasets.collections.nuscenes",
    "datasets.pasting": "datasets.augmentations.pasting",
    "datasets.point_files": "datasets.formats.point_files",
    "datasets.point_records": "datasets.formats.point_records",
    "datasets.scans": "datasets.formats.scans",
    "datasets.simulated": "datasets.collections.simulated",
    "datasets.snow": "datasets.collections.snow",
    "datasets.sources": "datasets.collections.sources",
    "evaluation.audit": "evaluation.scoring.audit",
    "evaluation.avoidance": "evaluation.scoring.avoidance",
    "evaluation.birds_eye": "evaluation.reports.birds_eye",
    "evaluation.detector_errors": "evaluation.episodes.detector_errors",
    "evaluation.detector_report": "evaluation.reports.detector_report",
    "evaluation.episode": "evaluation.episodes.episode",
    "evaluation.experiment": "evaluation.episodes.experiment",
    "evaluation.inspection": "evaluation.scoring.inspection",
    "evaluation.label_checks": "evaluation.scoring.label_checks",
    "evaluation.lot_perception": "evaluation.episodes.lot_observer",
    "evaluation.mapping": "evaluation.reports.mapping",
    "evaluation.models": "evaluation.episodes.models",
    "evaluation.overview": "evaluation.reports.overview",
    "evaluation.perception": "evaluation.episodes.observers",
    "evaluation.plots": "evaluation.reports.plots",
    "evaluation.plugins": "evaluation.episodes.plugins",
    "evaluation.progress": "core.progress",
    "evaluation.recording": "evaluation.episodes.recording",
    "evaluation.report": "evaluation.reports.report",
    "evaluation.results": "evaluation.reports.results",
    "evaluation.rrt_report": "evaluation.reports.rrt_report",
    "evaluation.snow_baselines": "evaluation.scoring.snow_baselines",
    "evaluation.snow_pictures": "evaluation.reports.snow_pictures",
    "evaluation.statistics": "evaluation.scoring.statistics",
    "evaluation.street_routes": "evaluation.reports.street_routes",
    "evaluation.summary": "evaluation.scoring.summary",
    "evaluation.timing": "core.timing",
    "evaluation.tube_scoring": "evaluation.scoring.tube_scoring",
    "evaluation.viewer": "evaluation.reports.viewer",
    "evaluation.workers": "evaluation.episodes.workers",
    "planning.parking.bev_detector": "perception.bev_detector",
    "planning.tracking": "perception.tracking",
    "simulation.commonroad": "simulation.scenarios.commonroad",
    "simulation.commonroad_file": "simulation.maps.commonroad_file",
    "simulation.drive_scenario": "simulation.scenarios.snowy_junction",
    "simulation.junction_scenarios": "simulation.scenarios.left_turn",
    "simulation.junctions": "simulation.maps.junctions",
    "simulation.lidar": "simulation.sensing.lidar",
    "simulation.lot_views": "simulation.sensing.lot_views",
    "simulation.meshes": "simulation.scenery.meshes",
    "simulation.osm": "simulation.maps.osm",
    "simulation.parking_lot": "simulation.scenarios.parking_lot",
    "simulation.plants": "simulation.backends.plants",
    "simulation.props": "simulation.scenery.props",
    "simulation.replay": "simulation.scenarios.replay",
    "simulation.road_users": "simulation.scenery.road_users",
    "simulation.scenario": "simulation.backends.built_in",
    "simulation.sensors": "simulation.sensing.sensors",
    "simulation.snow": "simulation.sensing.snow",
    "simulation.streets": "simulation.scenery.streets",
    "simulation.tpcap": "simulation.scenarios.tpcap",
    "simulation.traffic": "simulation.backends.traffic",
    "simulation.traffic_scenarios": "simulation.scenarios.moving_traffic",
    "simulation.tube_scenarios": "simulation.scenarios.highway",
    "simulation.visibility": "core.visibility",
    "simulation.world": "simulation.scenery.world",
}


class MovedModules(MetaPathFinder, Loader):
    """Both names give the same module, so that its classes stay the same classes."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == __package__ and name in NEW_HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        new_home = NEW_HOMES[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = importlib.import_module(f".{new_home}", __package__)
