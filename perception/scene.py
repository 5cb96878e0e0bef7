"""What perception makes of one scan."""

from dataclasses import dataclass

from ..core.boxes import Array
from ..core.detections import Detections
from ..core.tracks import Tracks


@dataclass(frozen=True, eq=False)
class Scene:
    """`pose [4, 4]` takes the sensor's frame to the world's, which `detections` and `tracks` are in.

    `cloud [N, 4]` is the scan less its snow, in the sensor's frame. `warnings` say what was wrong with the scan.
    """

    time: float
    pose: Array
    cloud: Array
    detections: Detections
    tracks: Tracks
    warnings: tuple[str, ...] = ()
