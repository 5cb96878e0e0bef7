"""Harm, collisions, travel time and comfort, for each method and each scenario."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..episodes.experiment import Record
from ..scoring.statistics import mean_interval, rate, ratio_interval
from ..scoring.summary import ended_in, figure_of, group_by, values_of
from .plots import COLOURS, literal, new_figure
from .report import Picture, Section, Table

_ESCAPES = {"reaction": "Reacting in time", "anticipation": "Only slowing beforehand", "none": "Nothing"}
_COLUMNS = [
    "Hazards",
    "Collisions",
    "Harm (%)",
    "Twins",
    "Twins' collisions",
    "Twins' time (s)",
    "Not arrived",
    "Comfort (%)",
]
_NOTE = (
    "Harm is the chance of severe injury, as a mean over the episodes with a hazard; brackets are its 95% bootstrap "
    "interval. A twin is the same scenario in which nothing that was left to chance happens. Its time is the mean over "
    "those that arrive or time out, so crawling and waiting both count. Comfort is the share of the time within "
    "nuPlan's bounds."
)
_ESCAPE_NOTE = (
    "By a search over drivers with the true state, who brake, speed up or swerve at the car's limits. It is the same "
    "for every method. The other tables count all of these episodes."
)


def _scores(records: Sequence[Record]) -> dict[str, Any]:
    hazards, twins = ([each for each in records if each["hazard"] == wanted] for wanted in (True, False))
    harm = values_of(hazards, "harm")
    return {
        "hazards": len(hazards),
        "collision": rate(ended_in(hazards, "collision")),
        "harm": ratio_interval(harm, np.ones(len(harm))),
        "twins": len(twins),
        "twin_collisions": int(ended_in(twins, "collision").sum()),
        "twin_time": mean_interval(
            values_of([each for each in twins if each["outcome"] in ("goal", "timeout")], "time")
        ),
        "not_arrived": int((~ended_in(records, "goal") & ~ended_in(records, "collision")).sum()),
        "comfort": figure_of(records, "comfort"),
    }


def _row(own: dict[str, Any]) -> list[Any]:
    harm = "{:.2f} [{:.2f}, {:.2f}]".format(*(100 * own["harm"][key] for key in ("ratio", "low", "high")))
    if not own["collision"]["count"]:
        harm = "0"  # Resampling finds no collision either, which is no interval.
    hazards = [own["hazards"], own["collision"]["count"], harm if own["hazards"] else None]
    twins = [own["twins"], own["twin_collisions"], own["twin_time"]["mean"]]
    return [*hazards, *twins, own["not_arrived"], 100 * own["comfort"]]


def _by(records: Sequence[Record], key: str) -> dict[str, dict[str, Any]]:
    return {
        name: {method: _scores(own) for method, own in group_by(some, "method").items()}
        for name, some in group_by(records, key).items()
    }


def _cause_tables(records: Sequence[Record]) -> list[Table]:
    told = group_by([each for each in records if each.get("causes")], "method")
    seconds = {method: sum((Counter(each["causes"]) for each in own), Counter[str]()) for method, own in told.items()}
    causes = [cause for cause, _ in sum(seconds.values(), Counter[str]()).most_common()]
    rows = [[method, *(own[cause] / len(told[method]) for cause in causes)] for method, own in seconds.items()]
    note = "The mean seconds of an episode for which each cause set the ego's speed."
    return [Table("Why it slowed", ["Method", *causes], rows, note, printed=True)] if rows else []


def _harm_picture(families: dict[str, dict[str, Any]]) -> Picture:
    methods = list(next(iter(families.values())))
    figure, axes = new_figure(columns=2, height=1.2 + 0.13 * len(families) * (len(methods) + 1))
    places, height = np.arange(len(families)), 0.8 / len(methods)
    for number, method in enumerate(methods):
        own, colour = [scores[method] for scores in families.values()], COLOURS[number % len(COLOURS)]
        at = places + (number + 0.5) * height - 0.4
        axes[0].barh(at, [100 * each["harm"]["ratio"] for each in own], height, color=colour, label=literal(method))
        axes[1].barh(at, [each["twin_time"]["mean"] for each in own], height, color=colour)
    axes[0].set_yticks(places, [literal(name) for name in families])
    axes[1].set_yticks([])
    for axis, label in zip(axes, ("Harm with a hazard (%)", "Travel time without one (s)"), strict=True):
        axis.set(xlabel=label, xlim=(0, None), ylim=(len(families) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=len(methods), frameon=False)
    return Picture("What safety costs", figure)


def scenario_sections(
    records: Sequence[Record], descriptions: Mapping[str, str]
) -> tuple[dict[str, Any], list[Section]]:
    overall = {method: _scores(own) for method, own in group_by(records, "method").items()}
    families, escapes = _by(records, "scenario"), _by([each for each in records if each["hazard"]], "escape")
    held_out = {each["scenario"] for each in records if each["held_out"]}
    marks = {name: f"{name} (held out)" if name in held_out else name for name in families}
    by_family = [
        [marks[name], method, *_row(own)] for name, scores in families.items() for method, own in scores.items()
    ]
    by_escape = [
        [text, method, *_row(own)[:3]] for key, text in _ESCAPES.items() for method, own in escapes.get(key, {}).items()
    ]
    sections: list[Section] = [
        Table(
            "Harm and time",
            ["Method", *_COLUMNS],
            [[method, *_row(own)] for method, own in overall.items()],
            _NOTE,
            True,
        ),
        Table("Each scenario", ["Scenario", "Method", *_COLUMNS], by_family, printed=True),
        Table("By what could have saved the ego", ["Saved by", "Method", *_COLUMNS[:3]], by_escape, _ESCAPE_NOTE, True),
        *_cause_tables(records),
        _harm_picture(families),
    ]
    if described := [[marks[name], text] for name, text in descriptions.items() if text]:
        sections.append(Table("What happens", ["Scenario", "Description"], described))
    return {"overall": overall, "scenarios": families, "escapes": escapes}, sections
