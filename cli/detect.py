"""`wideberth detect`."""

from dataclasses import dataclass
from pathlib import Path

from ..core.boxes import SENSOR_HEIGHT
from ..core.files import refuse_existing, write_json
from ..datasets.formats.scans import read_scans
from ..evaluation.reports.birds_eye import DRAWN_SCORE, scan_figure
from ..evaluation.reports.plots import save_figure
from ..evaluation.reports.viewer import check_viewer, show
from ..export.detector import load_detector
from .batch import BatchOptions, for_each
from .options import parse_options

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class DetectOptions(BatchOptions):
    """Find objects. Each scan gets a .json file of its objects and a .png of it from above.

    Args:
        min_score: Leave out objects with a lower score.
        sensor_height: The LiDAR's height above the road. Boxes stay in the scan's own frame.
        pictures: Write the pictures.
        show: Open each scan in Open3D's 3D viewer.
    """

    min_score: float = 0.0
    sensor_height: float = SENSOR_HEIGHT
    pictures: bool = True
    show: bool = False


def run(arguments: list[str]) -> int:
    options = parse_options("detect", DetectOptions, arguments, "scans/*.bin --out found", positional="scans")
    paths, out = options.inputs(lambda path: f"{path.stem}.json")
    if options.show:
        check_viewer()
    detector = load_detector(options.model)

    def detect(path: Path) -> None:
        for scan in read_scans(path, options.scan):
            result, picture = out / f"{scan.name}.json", out / f"{scan.name}.png"
            for target in (result, picture)[: 1 + options.pictures]:
                refuse_existing(target, options.overwrite)
            found = detector(scan.cloud, options.sensor_height)
            found = found[found.scores >= options.min_score]
            write_json(result, {"format_version": FORMAT_VERSION, "scan": path.name, "objects": found.to_records()})
            if options.pictures:
                save_figure(scan_figure(scan.cloud, found), picture)
            print(f"{result}: {len(found)} objects in {len(scan.cloud):,} points{scan.note and f' ({scan.note})'}")
            if options.show:
                show(scan.name, scan.cloud, found[found.scores >= DRAWN_SCORE])

    return for_each(paths, detect)
