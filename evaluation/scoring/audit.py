"""Is the risk that the planner claims true? Claimed bounds against the frequency of overlap with the true boxes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit

from ...core.boxes import Array
from ...core.polygons import footprint_gap
from ...planning.risk import Hazards, path_risks
from ..episodes.experiment import Record
from ..reports.plots import new_figure
from ..reports.report import Picture, Section, Table
from .statistics import clustered_interval

EDGES = np.array([0, 1e-3, 0.01, 0.05, 0.2, 0.5, 1.0])
PROBES = 4

_DETECTED_WITHIN = 2.0
_TRIALS, _CLAIMED, _OVERLAPS, _UNDETECTED = range(4)


@njit(cache=True)
def _overlaps(path: Array, truth: Array) -> Array:
    """`[P, N]`: whether the footprint at each step of a path overlaps each true one `[P, N, 5]`."""
    overlaps = np.zeros(truth.shape[:2], np.bool_)
    for step, row in np.ndindex(overlaps.shape):
        if abs(truth[step, row, 0] - path[step, 0]) + abs(truth[step, row, 1] - path[step, 1]) < 30:
            overlaps[step, row] = footprint_gap(path[step], truth[step, row]) < 0
    return overlaps


def probes(path: Array, rng: np.random.Generator) -> list[Array]:
    """Copies of a path that drift off it, since a planner's own paths say little about high bounds."""
    copies = []
    for along, across in rng.normal(0, [4.0, 1.5], (PROBES, 2)):
        cos, sin, share = np.cos(path[:, 4]), np.sin(path[:, 4]), np.linspace(0, 1, len(path))
        copy = path.copy()
        copy[:, :2] += share[:, None] * np.column_stack([cos * along - sin * across, sin * along + cos * across])
        copies.append(copy)
    return copies


class Tally:
    """By case and bin of claimed risk: trials, their summed claims, overlaps, and overlaps with the undetected."""

    def __init__(self) -> None:
        self.counts: dict[str, Array] = {}

    def _add(self, case: str, claimed: Array, hit: Any, hit_undetected: Any) -> None:
        counts = self.counts.setdefault(case, np.zeros((len(EDGES) - 1, 4)))
        np.add.at(
            counts,
            np.digitize(claimed, EDGES[1:-1]),
            np.column_stack([np.ones(len(hit)), claimed, hit, hit_undetected]),
        )

    def add(self, beliefs: dict[str, Hazards], paths: dict[str, list[Array]], truth: Array) -> None:
        """`truth [P, N, 5]` has the true footprints from the moment of planning on; NaN where there are none."""
        for uncertainty, hazards in beliefs.items():
            apart = np.linalg.norm(truth[0, :, None, :2] - hazards.shapes[0, :, :2], axis=2)
            detected = apart.min(axis=1, initial=np.inf) < np.maximum(_DETECTED_WITHIN, truth[0, :, 2] / 2)
            for kind, group in paths.items():
                for path in (whole[: len(truth)] for whole in group if min(len(whole), len(truth)) > 1):
                    risks, overlaps = path_risks(hazards, path)[1:], _overlaps(path, truth[: len(path)])[1:]
                    hit, other = overlaps[:, detected].any(axis=1), overlaps[:, ~detected].any(axis=1)
                    self._add(f"{uncertainty}/step/{kind}", risks, hit, other)
                    self._add(
                        f"{uncertainty}/path/{kind}",
                        np.minimum([risks.sum()], 1),
                        hit.any(keepdims=True),
                        other.any(keepdims=True),
                    )

    def record(self) -> dict[str, Any]:
        return {
            case: [[float(f"{value:.6g}") for value in row] for row in counts] for case, counts in self.counts.items()
        }


def _bins(counts: Array) -> list[dict[str, Any]]:
    """From one case's counts `[clusters, bins, 4]`."""
    bins = []
    for index, total in enumerate(counts.sum(axis=0)):
        if total[_TRIALS]:
            low, high = clustered_interval(counts[:, index, _OVERLAPS], counts[:, index, _TRIALS])
            claimed = total[_CLAIMED] / total[_TRIALS]
            found = {
                "bin": f"{EDGES[index]:g} to {EDGES[index + 1]:g}",
                "trials": int(total[_TRIALS]),
                "claimed": claimed,
            }
            found |= {"observed": total[_OVERLAPS] / total[_TRIALS], "low": low, "high": high}
            bins.append(found | {"holds": bool(low <= claimed + 1e-9), "undetected_overlaps": int(total[_UNDETECTED])})
    return bins


def audit_sections(records: Sequence[Record], cluster_by: str) -> tuple[dict[str, Any], list[Section]]:
    """Episodes with the same value of `cluster_by` are taken as dependent."""
    tallies: dict[str, dict[Any, Array]] = {}
    for record in records:
        for case, counts in record.get("audit", {}).items():
            clusters = tallies.setdefault(case, {})
            clusters[record[cluster_by]] = clusters.get(record[cluster_by], 0) + np.array(counts)
    metrics = {case: _bins(np.array(list(clusters.values()))) for case, clusters in sorted(tallies.items())}
    if not metrics:
        return {}, []
    figure, axes = new_figure(1, 2, height=4)
    floor = 1e-5
    for axis, bound, title in zip(axes, ("step", "path"), ("Each step (eq. 24)", "Whole path (eq. 5)"), strict=True):
        axis.fill_between([floor, 1], [floor, 1], 1, color="#d55e00", alpha=0.07, label="claim broken")
        for case, bins in metrics.items():
            if f"/{bound}/" in case:
                x, y, low, high = (
                    np.array([each[key] for each in bins]).clip(floor) for key in ("claimed", "observed", "low", "high")
                )
                spread = np.where(y > floor, [y - low, high - y], 0).clip(0)
                axis.errorbar(
                    x, y, spread, fmt="o-" if "planned" in case else "s--", ms=4, label=case.replace(f"/{bound}/", ", ")
                )
        axis.set(
            xscale="log",
            yscale="log",
            xlabel="claimed bound",
            ylabel="observed overlap (0 is drawn at 1e-5)",
            title=title,
        )
    axes[0].legend(frameon=False)
    rows = [
        [*case.split("/"), *(each[key] for key in ("bin", "trials", "claimed", "observed"))]
        + [f"[{each['low']:.2g}, {each['high']:.2g}]", "yes" if each["holds"] else "NO", each["undetected_overlaps"]]
        for case, bins in metrics.items()
        for each in bins
    ]
    columns = [
        "Uncertainty",
        "Bound",
        "Paths",
        "Bin",
        "Trials",
        "Claimed",
        "Observed",
        "95% interval",
        "Holds",
        "Undetected",
    ]
    note = (
        "PU-RRT's planned paths, and probes that drift off them, against where the obstacles truly went. "
        "Raw is a Gaussian "
        "with the detector's own variance; calibrated adds its scales and tails. Overlaps with obstacles that were not "
        "detected lie outside the bound, and are counted apart. Intervals allow for steps that depend on each other."
    )
    return metrics, [Picture("Audit of the claimed risk", figure, note), Table("Audit by bin", columns, rows)]
