"""DeSnowNet against its baselines, over every distinct point, with the labels as they are."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.boxes import Array
from ...core.errors import require
from ...core.progress import progress
from ...core.records import from_record, to_record
from ...core.timing import Stopwatch
from ...datasets.collections.frames import Split
from ...datasets.collections.snow import SnowDataset, distinct_rows, open_snow_scans
from ...export.desnownet import load_snow_remover
from ...metrics.calibration import ProbabilityCalibration
from ...metrics.segmentation import MaskScores
from ...models.desnownet.rule import DecisionRule
from ..reports.detector_report import draw_reliability
from ..reports.plots import new_figure
from ..reports.report import Picture, Report, Section, Table
from ..reports.results import TaskOptions, choose_methods
from ..reports.snow_pictures import before_and_after
from ..scoring.snow_baselines import Dror, Dsor, GatedDror

_METHODS = ("desnownet", "dror", "dsor", "gated-dror")
_MOST_PROBABILITIES = 3_000_000


@dataclass(frozen=True, kw_only=True)
class DeSnowOptions(TaskOptions, SnowDataset):
    """Score snow filters.

    Args:
        split: KITTI's or the simulator's split. The other formats are used whole.
        model: The exported DeSnowNet. The default is the shipped one.
        methods: The methods to run, separated by commas. The default is all.
        tune_root: A folder of other labelled scans on which to tune the baselines first.
        dror: DROR.
        dsor: DSOR.
        gated_dror: DROR within the gates.
    """

    split: Split = "val"
    model: Path | None = None
    methods: str | None = None
    tune_root: Path | None = None
    dror: Dror = field(default_factory=Dror)
    dsor: Dsor = field(default_factory=Dsor)
    gated_dror: GatedDror = field(default_factory=GatedDror)


def _baselines(options: DeSnowOptions, methods: list[str]) -> dict[str, Any]:
    chosen = {name: getattr(options, name.replace("-", "_")) for name in methods if name != "desnownet"}
    if options.tune_root is None:
        return chosen
    scans, labelled = open_snow_scans(SnowDataset(root=options.tune_root, limit=10, scan=options.scan)), []
    for name in scans.names:
        cloud = scans.cloud(name)
        if (snow := scans.snow(name, len(cloud))) is not None:
            rows = distinct_rows(cloud)
            labelled.append((cloud[rows], snow[rows]))
    require(labelled, f"{options.tune_root} has no labelled scans to tune on.")
    return {name: baseline.tuned(labelled) for name, baseline in chosen.items()}


class _Scores:
    def __init__(self) -> None:
        self.labelled, self.everything, self.cars = MaskScores(), MaskScores(), MaskScores()

    def update(self, found: Array, snow: Array | None, on_cars: Array) -> None:
        known = np.full(len(found), snow is not None)
        self.labelled.update(found[known], known[known] if snow is None else snow)
        self.everything.update(found, found)
        self.cars.update(found[on_cars], found[on_cars])

    def compute(self) -> dict[str, float]:
        scores = {name: float(value) for name, value in self.labelled.compute().items() if name != "marked"}
        removed = {"removed_percent": self.everything, "removed_on_cars_percent": self.cars}
        return scores | {name: 100 * float(metric.compute()["marked"]) for name, metric in removed.items()}


def _reliability(calibration: dict[str, Any]) -> Picture:
    figure, (axis,) = new_figure(width=5, height=4)
    draw_reliability(axis, {"desnownet": calibration["reliability"]}, "probability")
    note = (
        f"Brier score {calibration['brier']:.4f} and expected calibration error {calibration['ece']:.4f}, on "
        f"{calibration['count']:,} points."
    )
    return Picture("Calibration", figure, note)


def evaluate(options: DeSnowOptions) -> Report:
    methods, scans = choose_methods(options.methods, _METHODS), open_snow_scans(options)
    filters: dict[str, Callable[[Array], Array]] = {}
    remover, rule = None, ""
    if "desnownet" in methods:
        remover = load_snow_remover(options.model)
        filters = {"desnownet": remover, "desnownet-ungated": partial(remover, gates=False)}
        rule = from_record(DecisionRule, remover.exported.calibration, remover.exported.origin).summary()
    baselines = _baselines(options, methods)
    filters |= baselines

    scores: dict[str, _Scores] = defaultdict(_Scores)
    clock, calibration, labelled = Stopwatch(), ProbabilityCalibration(), 0
    sections: list[Section] = []
    for index, name in enumerate(progress(scans.names, "Scans")):
        whole = scans.cloud(name)
        rows, labels = distinct_rows(whole), scans.snow(name, len(whole))
        cloud, snow, on_cars = whole[rows], None if labels is None else labels[rows], scans.on_cars(name, whole)[rows]
        for place, (method, find) in enumerate(filters.items()):
            with clock(method):
                found = find(cloud)
            scores[method].update(found, snow, on_cars)
            if place == 0 and index in (0, len(scans.names) // 2):
                sections.append(Picture(f"{name}, by {method}", before_and_after(cloud, found)))
        labelled += snow is not None
        if remover and snow is not None:
            every = len(cloud) * len(scans.names) // _MOST_PROBABILITIES + 1
            calibration.update(remover.probability(cloud)[::every], snow[::every])

    results = {
        method: found.compute() | {"median_ms": clock.summary()[method]["median"]} for method, found in scores.items()
    }
    metrics: dict[str, Any] = {"methods": results, "scans": len(scans.names), "labelled_scans": labelled}
    metrics["baseline_settings"] = {name: to_record(baseline) for name, baseline in baselines.items()}
    columns = ["Method", "Precision", "Recall", "IoU", "Removed %", "Removed on cars %", "Median ms"]
    table = Table(
        "Snow removal", columns, [[method, *found.values()] for method, found in results.items()], printed=True
    )
    if calibration.update_called:
        metrics["calibration"] = calibration.compute()
        sections.append(_reliability(metrics["calibration"]))
    summary = (
        f"{len(scans.names):,} {options.origin} scans, {labelled:,} of them "
        f"labelled, scored over every distinct point. {rule}"
    )
    return Report("Snow removal", summary, metrics, [table, *sections])
