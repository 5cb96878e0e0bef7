"""Harm against travel time, and methods compared at equal time, with intervals from resampling scenario instances."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.geometry.boxes import Array
from ..episodes.experiment import Record
from ..episodes.margins import middle_of
from .summary import group_by

BASELINES = ("constant", "point")

_RESAMPLES = 2000


class Point(NamedTuple):
    """One method at one setting. `time` and `harm` are `[1 + resamples]`, and the first is the sample's own.

    Harm is the mean over the hazards. Time is the mean over the harmless twins that arrive or time out.
    """

    setting: str
    time: Array
    harm: Array
    collisions: int
    twin_collisions: int
    not_arrived: int


Curves = dict[str, list[Point]]


def _instance(record: Record) -> tuple[str, int]:
    return record["scenario"], record["seed"]


def _resampled_counts(instances: Sequence[Record]) -> Array:
    """`[1 + resamples, N]`: how often each instance is drawn. Each scenario keeps its numbers of hazards and twins."""
    rng, counts = np.random.default_rng(0), np.ones((1 + _RESAMPLES, len(instances)))
    strata = np.array([f"{each['scenario']} {each['hazard']}" for each in instances])
    for stratum in np.unique(strata):
        columns = np.flatnonzero(strata == stratum)
        counts[1:, columns] = rng.multinomial(len(columns), np.full(len(columns), 1 / len(columns)), _RESAMPLES)
    return counts


def _mean(counts: Array, values: Array, is_counted: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return counts @ (values * is_counted) / (counts @ is_counted)


def _point(setting: str, records: Sequence[Record], counts: Array) -> Point:
    hazard, outcome, time, harm = (
        np.array([each[key] for each in records]) for key in ("hazard", "outcome", "time", "harm")
    )
    collided = outcome == "collision"
    return Point(
        setting,
        _mean(counts, time, ~hazard & np.isin(outcome, ("goal", "timeout"))),
        _mean(counts, harm, hazard),
        int((collided & hazard).sum()),
        int((collided & ~hazard).sum()),
        int((~collided & (outcome != "goal")).sum()),
    )


def curves_of(records: Sequence[Record]) -> Curves:
    """Each method's points. All must have driven the same instances, and all are resampled alike, so they pair."""
    records = sorted(records, key=_instance)
    counts = _resampled_counts(list({_instance(each): each for each in records}.values()))
    return {
        method: [_point(setting or "", some, counts) for setting, some in group_by(own, "setting").items()]
        for method, own in group_by(records, "method").items()
    }


def harm_at(curve: Sequence[Point], time: Array) -> Array:
    """On the lines between a method's points, in each resample. Beyond an end, it is that end's."""
    times, harms = np.transpose([each.time for each in curve]), np.transpose([each.harm for each in curve])
    order = times.argsort(axis=1)
    times, harms = np.take_along_axis(times, order, axis=1), np.take_along_axis(harms, order, axis=1)
    return np.array([np.interp(*row) for row in zip(time, times, harms, strict=True)])


def _best_baseline(curves: Curves, time: Array) -> tuple[str, Array] | None:
    """The one with the least harm at a time, and that harm.

    Each must have been tried as slowly, or it would be wronged. One that was never as quick counts at its quickest.
    """
    lines = {name: curves[name] for name in BASELINES if name in curves}
    if not lines or any(time[0] > max(each.time[0] for each in own) for own in lines.values()):
        return None
    return min(((name, harm_at(own, time)) for name, own in lines.items()), key=lambda pair: pair[1][0])


def interval(values: Array) -> dict[str, float]:
    """The sample's own value, and the 95% percentile interval. A resample that gives no number is left out."""
    resampled = values[1:][~np.isnan(values[1:])]
    low, high = np.quantile(resampled, [0.025, 0.975], method="nearest") if len(resampled) else (np.nan, np.nan)
    return {"value": float(values[0]), "low": float(low), "high": float(high)}


def ratio(above: Array, below: Array) -> dict[str, float]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return interval(above / below)


def equal_times(curves: Curves) -> dict[str, Any]:
    """`full` against the best baseline at each of its margins that has one, and the mean over those."""
    rows = [(each, best) for each in curves.get("full", []) if (best := _best_baseline(curves, each.time))]
    groups = {point.setting: [(point, best)] for point, best in rows} | ({"mean": rows} if rows else {})
    compared = {}
    for label, group in groups.items():
        points, bests = zip(*group, strict=True)
        full, best = np.mean([each.harm for each in points], axis=0), np.mean([harm for _, harm in bests], axis=0)
        harms = {
            name: float(np.mean([harm_at(curves[name], each.time)[0] for each in points]))
            for name in BASELINES
            if name in curves
        }
        compared[label] = {
            "time": float(np.mean([each.time[0] for each in points])),
            "harm": harms | {"full": float(full[0])},
            "best_baseline": ", ".join(dict.fromkeys(name for name, _ in bests)),
            "difference": interval(full - best),
            "ratio": ratio(full, best),
        }
    return compared


def ablations(curves: Curves) -> dict[str, Any]:
    """Every method that has one point: its changes from `full`, and its harm over the lines' at the time it took."""
    full, compared = curves.get("full", []), {}
    times = [each.time[0] for each in full]
    for method, (point, *others) in curves.items():
        if not full or others or method == "full":
            continue
        alike = next((each for each in full if each.setting == point.setting), middle_of(full))
        best = None if method in BASELINES else _best_baseline(curves, point.time)
        is_spanned, unknown = min(times) <= point.time[0] <= max(times), np.full_like(point.harm, np.nan)
        compared[method] = {
            "harm_change": interval(point.harm - alike.harm),
            "time_change": interval(point.time - alike.time),
            "over_full": ratio(point.harm, harm_at(full, point.time) if is_spanned else unknown),
            "over_baseline": ratio(point.harm, best[1] if best else unknown),
        }
    return compared
