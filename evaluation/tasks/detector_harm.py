"""What a detector's errors cost: `eval scenarios` with its error model, and without each kind of error."""

import json
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.error_model import GRID, LEVELS, RANGES, SCORE, ClassErrors, ErrorModel, MissTable, WeatherErrors
from ...core.seen import digest
from ...simulation.specs.spec import ScenarioSpec
from ..episodes.episode import Episode, Watcher
from ..episodes.experiment import Job, Record
from ..scoring.statistics import mean_interval, ratio_interval
from ..scoring.summary import ended_in, values_of
from .scenarios import Scenarios, ScenariosOptions

_SURE = 0.99  # The score of a detector that misses nothing.
_EXACT = 0.01  # m or rad, the σ of a box with no error.


def _in_each_weather(model: ErrorModel, edit: Callable[[WeatherErrors], WeatherErrors]) -> ErrorModel:
    return replace(model, weathers={snow: edit(weather) for snow, weather in model.weathers.items()})


def _in_each_class(model: ErrorModel, edit: Callable[[str, ClassErrors], ClassErrors]) -> ErrorModel:
    return _in_each_weather(
        model,
        lambda weather: replace(weather, classes={name: edit(name, own) for name, own in weather.classes.items()}),
    )


def without_misses(model: ErrorModel) -> ErrorModel:
    """Every road user that a line of sight reaches is found, surely and under its own name. The planner knows that."""
    names = list(dict.fromkeys([*model.class_names, *model.weathers["none"].classes]))
    reports = {
        name: [report for cell in own.reports for report in cell]
        for name, own in model.weathers["none"].classes.items()
    }
    anyones = [report for own in reports.values() for report in own][:1] or [[_EXACT] * 7 + [0.0] * 4]

    def always_found(name: str, own: ClassErrors) -> ClassErrors:
        cells = [cell or reports[name][-1:] or anyones for cell in own.reports]
        sure = [[[*report[:SCORE], _SURE, 0.0, 0.0, names.index(name)] for report in cell] for cell in cells]
        detected = np.where(np.arange(len(cells)) % GRID[1] < GRID[1] - 1, 1.0, own.detected)
        return replace(own, detected=detected.tolist(), reports=sure)

    none = [0.0] * (len(RANGES) + 1)
    miss_rates = dict.fromkeys(model.weathers, MissTable(none, none))
    return replace(_in_each_class(model, always_found), class_names=names, miss_rates=miss_rates)


def without_false_boxes(model: ErrorModel) -> ErrorModel:
    return _in_each_weather(model, lambda weather: replace(weather, false_alarms=[]))


def without_box_errors(model: ErrorModel) -> ErrorModel:
    def exact(_: str, own: ClassErrors) -> ClassErrors:
        reports = [[[_EXACT] * 7 + report[SCORE:] for report in cell] for cell in own.reports]
        return replace(own, reports=reports, quantiles=np.zeros((7, len(LEVELS))).tolist())

    return replace(_in_each_class(model, exact), tail_quantiles={})


REMOVALS = {"misses": without_misses, "false boxes": without_false_boxes, "box errors": without_box_errors}


class _ByDetector(Scenarios):
    """A job's setting names its error model here, and the planner keeps its own margin."""

    def play(self, job: Job, watchers: Sequence[Watcher] = ()) -> Episode:
        return super().play(job._replace(setting=f"caution={self.options.planner.caution}"), watchers)


def _drive(model: ErrorModel, name: str, options: ScenariosOptions, specs: list[ScenarioSpec]) -> list[Record]:
    """The setting holds the model's digest, so that a run is never continued with another model's episodes."""
    text = json.dumps(model.to_record())
    # Workers read the model from a file. The removals are no output, so theirs is not kept.
    with tempfile.TemporaryDirectory(prefix="wideberth-") as folder:
        model.write(path := Path(folder, "errors.json"))
        task, setting = _ByDetector(replace(options, error_model=path), specs, {}), f"{name} {digest(text.encode())}"
        return task.run([job._replace(setting=setting) for job in task.jobs(list(task.specs), options.episodes)])


def _is_timed(record: Record) -> bool:
    return not record["hazard"] and record["outcome"] in ("goal", "timeout")


def _outcomes(records: list[Record]) -> dict[str, Any]:
    hazards = [each for each in records if each["hazard"]]
    return {
        "episodes": len(records),
        "hazards": len(hazards),
        "collisions": int(ended_in(records, "collision").sum()),
        "not_arrived": int((~ended_in(records, "goal") & ~ended_in(records, "collision")).sum()),
        "harm": ratio_interval(values_of(hazards, "harm"), np.ones(len(hazards))),
        "twin_time": mean_interval(values_of(list(filter(_is_timed, records)), "time")),
    }


def _savings(records: list[Record], better: list[Record]) -> dict[str, Any]:
    """On the same episodes."""
    pairs = list(zip(records, better, strict=True))
    harm = [own["harm"] - other["harm"] for own, other in pairs if own["hazard"]]
    times = [own["time"] - other["time"] for own, other in pairs if _is_timed(own) and _is_timed(other)]
    return {"harm": mean_interval(np.array(harm)), "twin_time": mean_interval(np.array(times))}


def harm_of_detectors(
    models: Mapping[str, ErrorModel], options: ScenariosOptions, specs: list[ScenarioSpec], with_costs: bool
) -> dict[str, dict[str, Any]]:
    """Each one's outcomes and, `with_costs`, what removing each kind of error saves."""
    found = {}
    for name, model in models.items():
        records = _drive(model, name, options, specs)
        removals = REMOVALS if with_costs else {}
        better = {
            kind: _drive(remove(model), f"{name}, no {kind}", options, specs) for kind, remove in removals.items()
        }
        found[name] = _outcomes(records) | {"costs": {kind: _savings(records, own) for kind, own in better.items()}}
    return found
