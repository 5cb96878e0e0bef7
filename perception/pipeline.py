"""From scans to scenes."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple
from weakref import WeakSet

import numpy as np
import torch

from ..core.detections import Detections
from ..core.errors import require
from ..core.geometry.boxes import FOOTPRINT, SENSOR_HEIGHT, Array, rotate_boxes
from ..core.geometry.polygons import footprint_gaps
from ..core.geometry.poses import checked_pose, heading_of, planar_pose, tilt_of, transform_points
from ..core.io.timing import Stopwatch, short_collections
from ..core.lidar_scan import LidarScan, Scans, as_scans, merged
from ..core.obstacles import Obstacles
from ..core.road_users import UNKNOWN
from ..inference.detector import Detector, load_detector
from ..inference.devices import find_device
from ..inference.snow_remover import SnowRemover, load_snow_remover
from .background import Background, Detect
from .distinct import distinct_points
from .ego import ego_boxes, ego_returns
from .ego_motion import EgoMotion, Placed
from .ground import Ground, is_steep
from .occupancy.grid import Occupancy
from .occupancy.memory import OccupancyMemory
from .occupancy.movers import Movers, are_movers, are_road_users
from .occupancy.sweep import OccupancyOptions, ScanGrid
from .scene import Scene
from .tracking.tracker import Tracker, TrackerOptions
from .tracking.tracks import Tracks
from .viewpoint import ON_THE_ROAD, find_viewpoint
from .warm_up import PERIOD, SCANS, dense_scan, made_up_detections, made_up_scan

FindSnow = Callable[[Array], Array]

NO_GROUND = "the scan shows no ground within 25° of level, or of a stated mount"

_SAME_THING = 0.5  # m between two sensors' boxes of it.
_FALSE_FLAKES = 1e-4  # The share of a clear scan that the snow filter may mark.
_CLEAR_WEATHER = 3  # Scans in a row without snow, after which the next is expected to have none.
_TORCHSCRIPT_RUNS = 2  # Before it runs at full speed.
_LOWERED = np.eye(4) - SENSOR_HEIGHT * np.outer([0, 0, 1, 0], [0, 0, 0, 1])
_warm_models: WeakSet[Detector | SnowRemover] = WeakSet()


class _Begun(NamedTuple):
    """The `scans` that the detector works on, their points `outside` the ego, and what waits for its `detections`.

    `as_mounted [4, 4]` leads to the frame of those.
    """

    scans: list[LidarScan]
    outside: list[LidarScan]
    as_mounted: Array
    detections: Callable[[], Detections]


def _no_detections(cloud: Array) -> Detections:
    return Detections.certain(np.zeros((0, 7)), np.zeros(0))


def with_static_classes(options: TrackerOptions, detector: Detect) -> TrackerOptions:
    stated = detector.static_classes if isinstance(detector, Detector) else ()
    return replace(options, static=(*options.static, *stated))


@cache
def _warm_up_kernels() -> None:
    stand_in = Perception(made_up_detections, False)
    with short_collections():
        for time in PERIOD * np.arange(SCANS):
            cloud = made_up_scan(time)
            stand_in.update(LidarScan(cloud, lag=0.01), time).tracks.forecast(1.0)


class Perception:
    """Finds the ground, removes snow, detects, tracks and maps what is solid, in scans as they come.

    Args:
        detector: An exported detector's file, or any function from a level cloud with the road at z = -1.73 to
            `Detections`. The default is the shipped one, and False names nothing.
        snow_remover: An exported DeSnowNet's file, or any function from a cloud to a mask of its snow. The default is
            the shipped one, and False keeps every point.
        tracker: The tracker's options.
        occupancy: What counts as solid.
        device: Where the models that it loads run, such as "cuda". All else runs on the CPU.
        mount: The sensor's pose `[4, 4]` on its vehicle. Only its turn is used, and only a steep one must be stated.
        deskew: Whether scans with their points' times are raw sweeps. The default is to tell from how they fit.

    `body` is the car's own footprint (x, y, length, width, yaw) from the sensor, which a `Driver` sets. While it is
    None, whatever is within 2.8 m of the sensor and does not stand on the ground is taken for the car.
    """

    # The occupancy's own memory changes no pose or track, and fills again within a few scans.
    remembers = ("_ground", "_tracker", "_movers", "motion", "_time", "_viewpoint")

    def __init__(
        self,
        detector: str | Path | Detect | Literal[False] | None = None,
        snow_remover: str | Path | FindSnow | Literal[False] | None = None,
        tracker: TrackerOptions | None = None,
        occupancy: OccupancyOptions | None = None,
        device: str | torch.device = "cpu",
        *,
        mount: Array | None = None,
        deskew: bool | None = None,
    ) -> None:
        device = find_device(device)
        detector = _no_detections if detector is False else detector
        self.detector = detector if callable(detector) else load_detector(detector, device)
        self._find_snow = (
            snow_remover if callable(snow_remover) or snow_remover is False else load_snow_remover(snow_remover, device)
        )
        self.tracker_options = with_static_classes(tracker or TrackerOptions(), self.detector)
        self._is_tracker_stated = tracker is not None
        self._occupancy_options = occupancy or OccupancyOptions()
        self.body: Array | None = None
        self.height = 0.0  # m, of the vehicle. Whatever hangs lower than it, or than the sensor, is an obstacle.
        self.mount, self._deskew = None if mount is None else checked_pose(mount), deskew
        self.clock = Stopwatch()
        self.reset()

    def reset(self) -> None:
        """Forget every scan so far, for a recording that starts again."""
        self._ground, self.motion, self._tracker = Ground(), EgoMotion(self._deskew), Tracker(self.tracker_options)
        self._movers: dict[str, Movers] = defaultdict(Movers)
        self._memory, self._time, self._viewpoint = OccupancyMemory(), -math.inf, np.zeros(0)
        self._reported, self._clear_scans = np.zeros(0, int), 0
        self._warnings: list[str] = []

    def default_tracker_to(self, tracker: TrackerOptions) -> None:
        """For a `Driver`: track with these options, unless the caller stated some. Tracks so far are kept."""
        if not self._is_tracker_stated:
            self.tracker_options = with_static_classes(tracker, self.detector)
            self._tracker = self._tracker.with_options(self.tracker_options)

    def warm_up(self) -> None:
        """Do now what would make the first scans slow: compile or load the inner loops, and run the models once.

        It changes no result, and calls no function of yours.
        """
        _warm_up_kernels()
        with Background(self.detector) as background:  # With the threads that a scan will have.
            if isinstance(self.detector, Detector) and self.detector not in _warm_models:
                background.begin(dense_scan())()
                _warm_models.add(self.detector)
            if isinstance(self._find_snow, SnowRemover) and self._find_snow not in _warm_models:
                for _ in range(_TORCHSCRIPT_RUNS):
                    self._find_snow.examine(dense_scan())
                _warm_models.add(self._find_snow)

    def update(
        self, cloud: Scans, time: float, pose: Array | None = None, *, detections: Detections | None = None
    ) -> Scene:
        """Take in a `cloud [N, 4]` that was scanned at `time` seconds, later than the last.

        `pose` is the sensor's `[4, 4]` in a level world. It may also be `[x, y, yaw]`, for a world whose floor is the
        road. Without one, LiDAR odometry finds it. A raw sweep is a `LidarScan`, and a rig of several sensors a list
        of them, always in the same order. The pose and the scene are then those of the frame that they share.
        Any `detections` are in that frame too, and take the place of the detector's.
        """
        scans, pose = self._accept(cloud, time, pose)
        with Background(self.detector if detections is None else _no_detections) as background:
            # The detector takes longest, so it begins on the scan as soon as no stage is expected to change that.
            is_early = background.is_parallel and all(scan.offsets is None and not scan.lag for scan in scans)
            is_clear = is_early and self._clear_scans >= _CLEAR_WEATHER
            levelling = self._find_ground(merged(scans), pose)
            scans = self._seen_from_sensors(scans, levelling)
            returns = sum(len(scan.cloud) for scan in scans)
            begun = self._begin(scans, levelling, background, None) if is_clear else None
            scans = [self._remove_snow(scan) for scan in scans]
            begun = self._begin(scans, levelling, background, begun) if is_early else None
            pose, scans, _ = self._locate(scans, time, pose, levelling)
            begun = self._begin(scans, levelling, background, begun)
            sweeps = [self._sweep(scan, time, pose, levelling) for scan in begun.outside]
            unnamed = self._find_movers(sweeps)
            with self.clock("memory"):
                self._memory.add(sweeps)
            detections = self._detect(begun, pose, detections)
        tracks = self._track(Detections.join([detections, unnamed]), time)
        occupancy = self._map(tracks)

        kept, height = merged(scans), float(scans[0].within(levelling)[2, 3])
        snow_share = 1 - len(kept) / returns if returns else 0.0
        self._clear_scans = 0 if snow_share else self._clear_scans + 1
        is_usable, warnings = self._ground.is_seen, tuple(self._warnings)
        return Scene(time, pose, kept, detections, tracks, occupancy, height, is_usable, warnings, snow_share)

    def track(self, detections: Detections, time: float) -> Tracks:
        """In place of a scan, take in another detector's findings, in the world's frame."""
        self._check_time(time)
        with self.clock("track"):
            tracks = self._tracker.update(detections, time)
        # With no occupancy to hold what stands, every `Unknown` box is an obstacle.
        self._time, self._reported = time, np.r_[tracks.ids, -1]
        return tracks

    def obstacles(self, time: float) -> Obstacles:
        """The tracks, carried forward to a time between scans."""
        known = self._tracker.obstacles(time)
        is_named = known.classes != UNKNOWN
        return known if is_named.all() else known[is_named | np.isin(known.ids, self._reported)]

    def _check_time(self, time: float) -> None:
        require(math.isfinite(time), f"a scan's time must be a number of seconds, not {time}.")
        require(
            time > self._time,
            f"time must advance, but a scan at {time:.3f} s follows one at {self._time:.3f} s. "
            "If the recording has started again, call reset().",
        )

    def _accept(self, cloud: Scans, time: float, pose: Array | None) -> tuple[list[LidarScan], Array | None]:
        """Everything is checked before anything changes, so a refused scan leaves no trace."""
        self._check_time(time)
        if pose is not None and np.shape(pose) == (3,):
            require(np.isfinite(pose).all(), "a pose holds a number that is not finite.")
        elif pose is not None:
            pose = checked_pose(pose)
        scans = [distinct_points(scan) for scan in as_scans(cloud)]
        self._time, self._warnings = float(time), []
        return scans, pose

    def _find_ground(self, cloud: Array, pose: Array | None) -> Array:
        with self.clock("ground"):
            levelling = self._ground.update(cloud, self.mount, None if pose is None or np.ndim(pose) == 1 else pose)
        if not len(cloud):
            self._warnings.append("the scan is empty")
        elif not self._ground.is_seen:
            self._warnings.append(NO_GROUND)
        elif (levelling @ self._ground.upright.T)[2, 2] < 0:
            self._warnings.append("the scan is upside down, and was turned over")
        return levelling

    def _seen_from_sensors(self, scans: list[LidarScan], levelling: Array) -> list[LidarScan]:
        """Rays start at the sensor, so a cloud in the vehicle's frame is moved there."""
        scan = scans[0]
        if len(scans) > 1 or scan.placement is not None:
            return scans
        if self._ground.is_seen and not len(self._viewpoint):
            is_low = levelling[2, 3] < ON_THE_ROAD
            self._viewpoint = find_viewpoint(scan.cloud, levelling) if is_low else np.zeros(3)
        if not self._viewpoint.any():
            return scans
        placement = np.eye(4)
        placement[:3, 3] = self._viewpoint
        return [replace(scan, cloud=transform_points(np.linalg.inv(placement), scan.cloud), placement=placement)]

    def _remove_snow(self, scan: LidarScan) -> LidarScan:
        if self._find_snow is False:
            return scan
        with self.clock("desnow"):
            tilt = scan.within(self._ground.upright)
            cloud = transform_points(tilt_of(tilt), scan.cloud) if is_steep(tilt) else scan.cloud
            if not isinstance(self._find_snow, SnowRemover):
                return scan.take(np.flatnonzero(~self._find_snow(cloud)))
            snow = self._find_snow.examine(cloud)
            self._warnings += [warning for warning in snow.warnings if warning not in self._warnings]
            is_clear = np.count_nonzero(snow.mask) <= _FALSE_FLAKES * len(cloud)
            return scan if is_clear else scan.take(np.flatnonzero(~snow.mask))

    def _locate(self, scans: list[LidarScan], time: float, given: Array | None, levelling: Array) -> Placed:
        if given is not None and np.ndim(given) == 1:
            given = planar_pose(*given) @ levelling
        with self.clock("odometry"):
            placed = self.motion.update(scans, time, given, self._ground)
        if self.motion.warning:
            self._warnings.append(self.motion.warning)
        if placed.jump is not None:
            self._tracker.move(placed.jump)
            self._memory.move(placed.jump, placed.pose[:3, 3])
            self._movers.clear()
            self._warnings += ["the pose has jumped, and the tracks were moved with it"] * (given is not None)
        return placed

    def _over_ground(self, scan: LidarScan, levelling: Array) -> tuple[Array, Array | None]:
        """One sensor's pose over the road below it, and the ego's footprint from there."""
        own = scan.within(levelling).copy()
        body = None if self.body is None else self.body - np.r_[own[:2, 3], 0, 0, 0]
        own[:2, 3] = 0
        return own, body

    def _remove_ego(self, scan: LidarScan, levelling: Array) -> LidarScan:
        with self.clock("ego"):
            own, body = self._over_ground(scan, levelling)
            is_ego = ego_returns(transform_points(own, scan.cloud), float(own[2, 3]), body)
            return scan.take(np.flatnonzero(~is_ego))

    def _begin(self, scans: list[LidarScan], levelling: Array, background: Background, begun: _Begun | None) -> _Begun:
        """Set the detector to work, unless it has `begun` on these very scans. It learnt facing along the road."""
        if begun and all(old.cloud is new.cloud for old, new in zip(begun.scans, scans, strict=True)):
            return begun
        outside = [self._remove_ego(scan, levelling) for scan in scans]
        as_mounted = _LOWERED @ planar_pose(0, 0, self._heading) @ levelling
        return _Begun(scans, outside, as_mounted, background.begin(transform_points(as_mounted, merged(outside))))

    @property
    def _heading(self) -> float:
        return 0.0 if self.mount is None else heading_of(self.mount)

    def _detect(self, begun: _Begun, pose: Array, given: Detections | None) -> Detections:
        with self.clock("detect"):
            found = begun.detections() if given is None else given.in_world(begun.as_mounted)
            is_ego = ego_boxes(rotate_boxes(found.boxes, -self._heading), self.body)
            return found[~is_ego].in_world(pose @ np.linalg.inv(begun.as_mounted))

    def _sweep(self, scan: LidarScan, time: float, pose: Array, levelling: Array) -> ScanGrid:
        with self.clock("sweep"):
            own, body = self._over_ground(scan, levelling)
            options = self._occupancy_options.over(self.height)
            return ScanGrid.of(scan.cloud, float(time), scan.within(pose), own, body, options)

    def _find_movers(self, sweeps: list[ScanGrid]) -> Detections:
        """What two sensors see counts once."""
        with self.clock("movers"):
            known = self._tracker.obstacles(sweeps[0].time)
            found, *others = (self._movers[str(k)].update(sweep, known) for k, sweep in enumerate(sweeps))
            for more in others:
                gaps = footprint_gaps(more.boxes[:, FOOTPRINT], found.boxes[:, FOOTPRINT])
                found = Detections.join([found, more[(gaps > _SAME_THING).all(axis=1)]])
            return found

    def _track(self, detections: Detections, time: float) -> Tracks:
        with self.clock("track"):
            tracks = self._tracker.update(detections, time)
        tracks = tracks[are_road_users(tracks)]
        self._reported = tracks.ids
        return tracks

    def _map(self, tracks: Tracks) -> Occupancy:
        with self.clock("occupancy"):
            return self._memory.finish(tracks[are_movers(tracks)])
