import numpy as np
import pytest

from wideberth import WideberthError
from wideberth.evaluation.episodes.margins import MARGINS, with_margin
from wideberth.evaluation.episodes.methods import METHODS
from wideberth.evaluation.reports.frontier_report import frontier_sections
from wideberth.evaluation.scoring.frontier import curves_of, harm_at, ratio
from wideberth.planning.options import PlannerOptions

# Each margin's travel time and chance of a crash. At 11 s, the lines are at 0.1, 0.3 and 0.2.
CURVES = {"full": [(11, 0.1)], "constant": [(10, 0.4), (12, 0.2)], "point": [(9, 0.4), (13, 0.0)]}


def episodes(rng, count, curves=CURVES):
    records = []
    for seed in range(count):
        luck, pace, is_hazard = rng.random(), rng.normal(0, 1), seed % 4 > 0
        for method, points in curves.items():
            for number, (time, chance) in enumerate(points):
                hits = is_hazard and luck < chance
                record = {"scenario": f"family {seed % 3}", "seed": seed, "method": method, "setting": str(number)}
                record |= {"hazard": is_hazard, "held_out": seed % 3 == 0, "outcome": "collision" if hits else "goal"}
                records.append(record | {"time": time + pace + 5 * is_hazard, "harm": 0.5 * hits})
    return records


def test_harm_is_compared_with_the_best_baseline_at_the_same_time():
    found, _, _ = frontier_sections(episodes(np.random.default_rng(0), 2000))
    compared = found["all"]["equal_time"]["mean"]
    assert compared["time"] == pytest.approx(11, abs=0.1)
    assert compared["harm"] == pytest.approx({"full": 0.05, "constant": 0.15, "point": 0.1}, abs=0.015)
    assert compared["best_baseline"] == "point"
    assert compared["ratio"]["low"] < 0.5 < compared["ratio"]["high"] < 0.65
    assert (found["all"]["hazards"], found["held_out"]["hazards"]) == (1500, 500)


def test_the_interval_holds_the_true_ratio_about_as_often_as_it_says():
    rng, held = np.random.default_rng(1), 0
    for _ in range(20):
        curves = curves_of(episodes(rng, 300))
        (full,) = curves["full"]
        found = ratio(full.harm, harm_at(curves["constant"], full.time))
        held += found["low"] < 1 / 3 < found["high"]
        assert found["high"] - found["low"] < 0.5
    assert held >= 17


def test_no_comparison_is_made_at_a_time_that_a_baseline_was_never_given():
    curves = {"full": [(11, 0.1), (14, 0.0)], "point": [(9, 0.4), (13, 0.1)]}
    found, _, _ = frontier_sections(episodes(np.random.default_rng(0), 200, curves))
    assert list(found["all"]["equal_time"]) == ["0", "mean"]


def test_the_mean_takes_the_best_baseline_at_each_time():
    curves = {"full": [(10, 0.1), (12, 0.1)], "constant": [(9, 0.8), (13, 0.0)], "point": [(9, 0.4), (13, 0.4)]}
    found, _, _ = frontier_sections(episodes(np.random.default_rng(0), 2000, curves))
    compared = found["all"]["equal_time"]["mean"]
    assert compared["best_baseline"] == "point, constant"
    assert compared["ratio"]["low"] < 0.1 / 0.3 < compared["ratio"]["high"]
    assert compared["difference"]["low"] < 0.5 * (0.1 - 0.3) < compared["difference"]["high"] < 0


def test_an_ablation_has_a_ratio_only_where_the_line_of_full_spans_its_time():
    curves = {"full": [(10, 0.3), (12, 0.1)], "point": [(8, 0.8), (12, 0.8)]}
    curves |= {"no-tube": [(11, 0.4)], "no-phantoms": [(9, 0.4)]}
    found = frontier_sections(episodes(np.random.default_rng(0), 2000, curves))[0]["all"]["ablations"]
    assert found["no-tube"]["over_full"]["low"] < 2 < found["no-tube"]["over_full"]["high"] < 2.3
    assert np.isnan(found["no-phantoms"]["over_full"]["value"])
    assert found["no-phantoms"]["over_baseline"]["value"] == pytest.approx(0.5, abs=0.05)
    assert found["no-phantoms"]["time_change"]["value"] == pytest.approx(-1)


def test_a_margin_changes_what_it_names_and_reaches_the_method():
    options = METHODS["constant"].believes(with_margin(PlannerOptions(), "caution=3 beliefs.threshold=0.1"))
    assert (options.caution, options.beliefs.threshold, options.beliefs.phantoms) == (3, 0.1, "uniform")
    for settings in MARGINS.values():
        assert len({with_margin(PlannerOptions(), each) for each in settings}) == len(settings)


@pytest.mark.parametrize("margin", ["cuation=2", "caution", "caution=high", "beliefs=1", "tube=0", "speed_share=2"])
def test_a_margin_that_makes_no_sense_is_refused(margin):
    with pytest.raises(WideberthError):
        with_margin(PlannerOptions(), margin)
