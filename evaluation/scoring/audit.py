"""An audit of the planner's risk bounds, against every collision that its paths would have had."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import njit

from ...core.geometry.boxes import Array
from ...core.geometry.polygons import footprint_gap
from ...planning.risk import Hazards
from ...planning.risk_bound import monte_carlo, risk_bound_of
from ..episodes.experiment import Record
from ..reports.plots import new_figure
from ..reports.report import Picture, Section, Table
from .statistics import clustered_interval

EDGES = np.array([0, 1e-3, 0.01, 0.05, 0.2, 0.5, 1.0])  # Of the bins of risk.
PROBES = 2  # Drifting copies of each planned path.

_DETECTED_WITHIN = 2.0  # m from a track, within which a road user counts as tracked.
_MONTE_CARLO_DRAWS = 16  # For each path.
_TRIALS, _BOUNDS, _TRACKED, _UNTRACKED, _DRAWS, _DRAWN = range(6)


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
    """Counts by case and bin of the risk bound.

    They are of trials, their summed bounds, collisions with what was tracked and with anything else, and of Monte
    Carlo draws from the planner's own beliefs and the collisions in those.
    """

    def __init__(self) -> None:
        self.counts: dict[str, Array] = {}
        self._rng = np.random.default_rng(0)

    def _add(self, case: str, claimed: Array, tracked: Any, other: Any, drawn: Array) -> None:
        counts = self.counts.setdefault(case, np.zeros((len(EDGES) - 1, 6)))
        ones = np.ones(len(claimed))
        rows = np.column_stack([ones, claimed, tracked, other & ~tracked, len(drawn) * ones, drawn.sum(axis=0)])
        np.add.at(counts, np.digitize(claimed, EDGES[1:-1]), rows)

    def _add_path(self, case: str, hazards: Hazards, path: Array, tracked: Any, other: Any) -> None:
        """The first footprint is where the car is, and no part of the plan."""
        bounds, drawn = risk_bound_of(hazards, path), monte_carlo(hazards, path, _MONTE_CARLO_DRAWS, self._rng)
        self._add(case.format("step"), bounds.steps[1:], tracked[1:], other[1:], drawn[:, 1:])
        tracked, other, drawn_ever = tracked.any(keepdims=True), other.any(keepdims=True), drawn.max(axis=1)
        self._add(case.format("path"), np.array([bounds.whole]), tracked, other, drawn_ever[:, None])

    def add(
        self,
        beliefs: dict[str, Hazards],
        paths: dict[str, list[Array]],
        truth: Array,
        touches: Callable[[Array], Array] | None = None,
    ) -> None:
        """`truth [P, N, 5]` has the true footprints from the moment of planning on; NaN where there are none.

        `touches` says which of a path's footprints meet something solid that has no footprint there.
        """
        self._rng = np.random.default_rng(zlib.crc32(truth[0].tobytes()))
        for kind, group in paths.items():
            for path in (whole[: len(truth)] for whole in group if min(len(whole), len(truth)) > 1):
                overlaps = _overlaps(path, truth[: len(path)])
                touched = touches(path) if touches else np.zeros(len(path), bool)
                for uncertainty, hazards in beliefs.items():
                    apart = np.linalg.norm(truth[0, :, None, :2] - hazards.shapes[0, :, :2], axis=2)
                    is_tracked = apart.min(axis=1, initial=np.inf) < np.maximum(_DETECTED_WITHIN, truth[0, :, 2] / 2)
                    tracked, other = overlaps[:, is_tracked].any(axis=1), overlaps[:, ~is_tracked].any(axis=1)
                    self._add_path(f"{uncertainty}/{{}}/{kind}", hazards, path, tracked, other | touched)

    def record(self) -> dict[str, Any]:
        return {
            case: [[float(f"{value:.6g}") for value in row] for row in counts] for case, counts in self.counts.items()
        }


def _bins(counts: Array) -> list[dict[str, Any]]:
    """From one case's counts `[clusters, bins, 6]`."""
    bins, collisions = [], counts[..., _TRACKED] + counts[..., _UNTRACKED]
    for index, total in enumerate(counts.sum(axis=0)):
        if total[_TRIALS]:
            low, high = clustered_interval(collisions[:, index], counts[:, index, _TRIALS])
            claimed = total[_BOUNDS] / total[_TRIALS]
            found = {
                "bin": f"{EDGES[index]:g} to {EDGES[index + 1]:g}",
                "trials": int(total[_TRIALS]),
                "claimed": claimed,
            }
            found |= {"observed": collisions[:, index].sum() / total[_TRIALS], "low": low, "high": high}
            found["monte_carlo"] = total[_DRAWN] / total[_DRAWS] if total[_DRAWS] else np.nan
            bins.append(found | {"holds": bool(low <= claimed + 1e-9), "undetected_overlaps": int(total[_UNTRACKED])})
    return bins


def audit_sections(records: Sequence[Record], cluster_by: str) -> tuple[dict[str, Any], list[Section]]:
    """Episodes with the same value of `cluster_by` are taken as dependent."""
    tallies: dict[str, dict[Any, Array]] = {}
    for record in records:
        for case, counts in record.get("audit", {}).items():
            clusters = tallies.setdefault(case, {})
            counts = np.pad(counts, [(0, 0), (0, 6 - len(counts[0]))])  # Version 0.1.0 made no draws.
            clusters[record[cluster_by]] = clusters.get(record[cluster_by], 0) + counts
    metrics = {case: _bins(np.array(list(clusters.values()))) for case, clusters in sorted(tallies.items())}
    if not metrics:
        return {}, []
    figure, axes = new_figure(1, 2, height=4)
    floor = 1e-5
    for axis, bound, title in zip(axes, ("step", "path"), ("Each step (eq. 24)", "Whole path"), strict=True):
        axis.fill_between([floor, 1], [floor, 1], 1, color="#d55e00", alpha=0.07, label="bound broken")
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
            xlabel="risk bound",
            ylabel="observed collisions (0 is drawn at 1e-5)",
            title=title,
        )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    rows = [
        [*case.split("/"), *(each[key] for key in ("bin", "trials", "claimed", "monte_carlo", "observed"))]
        + [f"[{each['low']:.2g}, {each['high']:.2g}]", "yes" if each["holds"] else "NO", each["undetected_overlaps"]]
        for case, bins in metrics.items()
        for each in bins
    ]
    columns = [
        "Uncertainty",
        "Over",
        "Paths",
        "Bin",
        "Trials",
        "Risk bound",
        "Monte Carlo",
        "Observed",
        "95% interval",
        "Holds",
        "Of which untracked",
    ]
    note = (
        "Planned paths, and probes that drift off them, against where everything truly went. Every collision counts, "
        "tracked or not. Monte Carlo draws from what the planner believed. Raw is a Gaussian with the detector's own "
        "variance; calibrated adds its scales and tails. Intervals allow for steps that depend on each other."
    )
    return metrics, [Picture("Audit of the risk bound", figure, note), Table("Audit by bin", columns, rows)]
