"""From any detector's boxes to tracks."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.detections import Detections
from ...core.errors import require
from ...core.geometry.boxes import Array
from ...core.obstacles import Obstacles
from ...core.road_users import VEHICLE, are_static
from .existence import Existence
from .kalman import X_SPEED
from .matching import duplicates, match
from .table import TrackTable
from .tracks import Tracks

MAX_DETECTIONS = 2000

_LONGEST_GAP = 1.0  # s
_LIKELY = 0.5  # A probability of existing.
_NEGLIGIBLE = 0.01  # Likewise.
_ROUNDING = 1e-3  # Of times, which may be Unix ones.


@dataclass(frozen=True)
class TrackerOptions:
    """The tracker that all methods share.

    Args:
        min_score: Detections with a lower score are not used.
        sure_score: A detection this sure is a track at once. Others must be seen again, until they probably exist.
        coast: Seconds for which a track outlives its last detection.
        acceleration: The standard deviation of obstacles' acceleration along their heading.
        turning: That of their rate of turn, in radians a second.
        initial_speed: That of a new obstacle's speed. It is at most 5 m/s for cyclists and 1.5 m/s for people.
        persistent_error: The share of a detection's variance that repeats from scan to scan, and does not average out.
        rolls: Vehicles and cyclists move along their heading. People never need to.
        max_new_entropy: A detection whose class has a higher entropy starts no track, though it may continue one.
        existence: How likely a track is to be real, by what has been seen of it.
        tentative_coast: Seconds for which a detection that is no track yet waits for the next.
        vulnerable_coast: Seconds for which a person or cyclist who was seen twice is kept, however unlikely.
        static: Classes that never move, besides cones, barriers and the like, and those that the detector says are.
    """

    min_score: float = 0.1
    sure_score: float = 0.9
    coast: float = 1.5
    acceleration: float = 1.0
    turning: float = 0.25
    initial_speed: float = 10.0
    persistent_error: float = 0.5
    rolls: bool = True
    max_new_entropy: float | None = None
    existence: Existence = field(default_factory=Existence)
    tentative_coast: float = 0.25
    static: tuple[str, ...] = ()
    vulnerable_coast: float = 0.0

    def __post_init__(self) -> None:
        coasts = ("coast", "tentative_coast", "vulnerable_coast")
        for name in (*coasts, "acceleration", "turning", "initial_speed", "persistent_error"):
            require(0 <= getattr(self, name) < math.inf, f"the tracker's {name} must be a number from 0 up.")


class Tracker:
    """Tracks in the world's frame, from detections at any rate.

    Each detection counts by its own covariance. Where that is zero, a LiDAR detector's usual errors stand in.
    `lineage` has, for each row of the `table`, its row at the scan before and that of its detection in this, or -1.
    """

    remembers = ("_table", "_time", "_next_id")

    def __init__(self, options: TrackerOptions | None = None) -> None:
        self._options, self._time, self._next_id = options or TrackerOptions(), -math.inf, 0
        self._agility = float(self._options.acceleration), float(self._options.turning)
        self._trusting = self._options.existence.trusting()
        self._table = self._as_table(Detections.certain(np.zeros((0, 7)), np.zeros(0)), 0.0)
        self.lineage = np.zeros((2, 0), int)

    def with_options(self, options: TrackerOptions) -> "Tracker":
        """Another tracker, which goes on from this one's tracks."""
        other = Tracker(options)
        vars(other).update({name: getattr(self, name) for name in self.remembers})
        return other

    def update(self, detections: Detections, time: float) -> Tracks:
        """Take in one scan's detections, in the world's frame, and return the confirmed tracks.

        Scores are taken as probabilities. Input that is refused changes nothing.
        """
        self._check(detections, time)
        options, time = self._options, float(time)
        used = np.flatnonzero(np.asarray(detections.scores) >= options.min_score)
        detections = detections[used]
        found = self._as_table(detections, time)
        if not found.is_named.all():
            is_new = found.is_named | ~duplicates(found)
            detections, found, used = detections[is_new], found[is_new], used[is_new]
        has_lapsed = time - self._time > max(options.coast, _LONGEST_GAP) + _ROUNDING
        tracks = self._table[:0] if has_lapsed else self._carried_to(time)
        tracks = replace(tracks, missed=time - tracks.seen)

        own, theirs = match(tracks, found, self._trusting)
        lost, fresh = np.delete(np.arange(len(tracks)), own), np.delete(np.arange(len(found)), theirs)
        if options.max_new_entropy is not None:
            fresh = fresh[found.doubts[fresh, 0] <= options.max_new_entropy]
        merged, coasting = tracks[own].merged_with(found[theirs]), tracks[lost].unmatched_for(time - self._time)
        # A stray cluster's id must not pass to a road user who probably is not there.
        merged.ids[merged.is_named & ~tracks.is_named[own] & (merged.existence(options.existence) < _LIKELY)] = -1
        tracks = self._held_still(TrackTable.join([merged, coasting, found[fresh]]))
        scores = np.r_[detections.scores[theirs], np.full(len(lost), -np.inf), detections.scores[fresh]]

        oldest_first = np.argsort(np.r_[own, lost, len(own) + len(lost) + fresh])
        kept = oldest_first[self._live_on(tracks)[oldest_first]]
        self._table, self._time = self._with_ids(tracks[kept], scores[kept] >= options.sure_score), time
        lineage = [np.r_[own, lost, np.full(len(fresh), -1)], np.r_[used[theirs], np.full(len(lost), -1), used[fresh]]]
        self.lineage = np.array(lineage)[:, kept]
        return self._as_tracks(self._table[self._table.ids >= 0], time)

    def obstacles(self, time: float) -> Obstacles:
        """Every track, carried forward to `time`. Those not yet confirmed are there too, with their `existence`."""
        table, weights = self._carried_to(time), self._options.existence
        faded = weights.faded(table.absence, table.missed)
        return self._as_tracks(table, time).as_obstacles(detections=table.hits, missed=table.missed, faded=faded)

    @property
    def table(self) -> TrackTable:
        """All that is known of every track, confirmed or not, as of the last scan."""
        return self._table

    def move(self, jump: Array) -> None:
        """The world's frame has jumped by this `[4, 4]`, as when localisation corrects itself."""
        self._table = self._table.moved(jump)

    def _check(self, detections: Detections, time: float) -> None:
        count = len(detections)
        require(math.isfinite(time), f"the time must be a number of seconds, not {time}.")
        require(time >= self._time, f"time must not go back, but {time:.3f} s follows {self._time:.3f} s.")
        require(count <= MAX_DETECTIONS, f"a scan may have {MAX_DETECTIONS:,} detections, and this has {count:,}.")
        for name, shape in (("boxes", (count, 7)), ("scores", (count,)), ("covariance", (count, 7, 7))):
            column = getattr(detections, name)
            require(np.shape(column) == shape, f"detections' {name} need the shape {shape}, not {np.shape(column)}.")
            require(np.isfinite(column).all(), f"detections' {name} hold a number that is not finite.")
        require((np.asarray(detections.boxes)[:, 3:6] >= 0).all(), "a detection's length, width or height is negative.")
        variances = np.diagonal(detections.covariance, axis1=1, axis2=2)
        require((variances >= 0).all(), "detections' covariance holds a negative variance.")

    def _as_table(self, detections: Detections, time: float) -> TrackTable:
        options = self._options
        return TrackTable.started(detections, time, options.rolls, options.initial_speed, self._agility)

    def _as_tracks(self, table: TrackTable, time: float) -> Tracks:
        tracks = table.as_tracks(time, table.existence(self._options.existence), self._options.persistent_error)
        return replace(tracks, is_static=are_static(table.classes, self._options.static))

    def _held_still(self, table: TrackTable) -> TrackTable:
        """Changes the table in place."""
        rows = are_static(table.classes, self._options.static)
        table.mean[rows, X_SPEED:] = table.covariance[rows, X_SPEED:] = table.covariance[rows, :, X_SPEED:] = 0
        return table

    def _carried_to(self, time: float) -> TrackTable:
        if time <= self._time or not len(self._table):
            return self._table
        return self._held_still(self._table.predicted(time - self._time, self._agility))

    def _live_on(self, tracks: TrackTable) -> Array:
        """A lost track coasts for a while, unless an object that is seen has taken its place.

        One with no id coasts no longer than it was watched.
        """
        earned = np.where(tracks.ids >= 0, np.inf, np.maximum(tracks.seen - tracks.born, self._options.tentative_coast))
        coast = np.minimum(earned, self._options.coast)
        is_coasting = (tracks.missed <= coast + _ROUNDING) & (tracks.existence(self._trusting) > _NEGLIGIBLE)
        is_vulnerable = tracks.is_named & (tracks.kinds != VEHICLE) & (tracks.hits > 1)
        is_coasting |= is_vulnerable & (tracks.missed <= self._options.vulnerable_coast)
        return ((tracks.missed == 0) | is_coasting) & ~duplicates(tracks)

    def _with_ids(self, tracks: TrackTable, is_sure: Array) -> TrackTable:
        is_likely = (tracks.hits > 1) & (tracks.existence(self._options.existence) >= _LIKELY)
        confirmed = np.flatnonzero((tracks.ids < 0) & (is_sure | is_likely))
        tracks.ids[confirmed] = self._next_id + np.arange(len(confirmed))
        self._next_id += len(confirmed)
        return tracks
