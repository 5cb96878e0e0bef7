"""The methods that closed-loop tasks compare: one planner, with different beliefs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.detections import Detections
from ...core.geometry.boxes import rotate_covariance
from ...driving.driver import Driver
from ...planning.interface import Planner
from ...planning.options import PlannerOptions
from ...planning.planner import RiskPlanner

# A detection's σ, as multiples of that along its heading.
_TYPICAL_SHAPE = np.array([1.0, 0.4, 0.35, 1.8, 0.5, 0.55, 0.2])
# These three gave the least harm for their travel time on the tuning scenarios.
_ONE_SIGMA = 0.06  # m, of a detection along its heading.
_THRESHOLD = 0.02  # Of a track's existence.
_CONSTANT_THRESHOLD = 0.08  # The same where forecasts are wide, so that each false track costs more time.

_POINT_MARGIN = 0.2  # m, on top of the clearance. Half a metre more spared no harm.
_WRONG_BY = 3.0  # The factor on priors and miss rates, in the test of robustness.


def one_covariance(found: Detections, sigma: float = _ONE_SIGMA) -> Detections:
    covariance = np.tile(np.diag(sigma * _TYPICAL_SHAPE) ** 2, (len(found), 1, 1))
    return replace(found, covariance=rotate_covariance(covariance, found.boxes[:, 6]))


def uncalibrated(detections: Detections, sigma_scale: Sequence[float]) -> Detections:
    """With the covariances that the network gave, before calibration scaled them."""
    yaw = detections.boxes[:, 6]
    covariance = rotate_covariance(detections.covariance, -yaw) / np.outer(sigma_scale, sigma_scale)
    return replace(detections, covariance=rotate_covariance(covariance, yaw))


def _believing(options: PlannerOptions, **beliefs: Any) -> PlannerOptions:
    return replace(options, beliefs=replace(options.beliefs, **beliefs))


def _thresholded(options: PlannerOptions, threshold: float = _THRESHOLD) -> PlannerOptions:
    return _believing(options, threshold=options.beliefs.threshold or threshold)


def constant_beliefs(options: PlannerOptions) -> PlannerOptions:
    """One forecast width, one phantom density, and tracks over a threshold."""
    options = _thresholded(options, _CONSTANT_THRESHOLD)
    return _believing(options, forecast="one-width", phantoms="uniform", heavy_tails=False)


def point_beliefs(options: PlannerOptions) -> PlannerOptions:
    """Tracks over a threshold, on their likeliest path, with a margin. It has no phantoms and no tube."""
    options = _believing(_thresholded(options), forecast="likeliest", phantoms="none", heavy_tails=False)
    return replace(options, tube=False, clearance=options.clearance + _POINT_MARGIN)


def _nothing_hidden(options: PlannerOptions) -> PlannerOptions:
    return replace(options, priors=replace(options.priors, people=0.0, vehicles=0.0))


def _wrong_priors(options: PlannerOptions, factor: float) -> PlannerOptions:
    """Every expected number of hidden, missed or straying road users is off by the factor."""
    priors = options.priors
    rates = {name: factor * getattr(priors, name) for name in ("people", "vehicles", "seen_step_outs", "misses")}
    shares = {name: min(factor * getattr(priors, name), 1.0) for name in ("person_intrudes", "vehicle_intrudes")}
    return replace(options, priors=replace(priors, **rates, **shares))


class Method(NamedTuple):
    """What a method `believes`, as a change to the planner's options, and which `detections` its tracker gets."""

    believes: Callable[[PlannerOptions], PlannerOptions] = lambda options: options
    detections: Literal["perceived", "one-covariance", "uncalibrated", "true"] = "perceived"


METHODS = {
    "full": Method(),
    "constant": Method(constant_beliefs, "one-covariance"),
    "point": Method(point_beliefs, "one-covariance"),
    "truth": Method(_nothing_hidden, "true"),
}
ABLATIONS = {
    "no-covariance": Method(detections="one-covariance"),
    "no-existence": Method(_thresholded),
    "no-spread": Method(partial(_believing, forecast="unspread")),
    "no-phantoms": Method(partial(_believing, phantoms="none")),
    "no-calibration": Method(partial(_believing, heavy_tails=False), "uncalibrated"),
    "no-tube": Method(partial(replace, tube=False)),
    "low-priors": Method(partial(_wrong_priors, factor=1 / _WRONG_BY)),
    "high-priors": Method(partial(_wrong_priors, factor=_WRONG_BY)),
    "untuned": Method(),  # It differs from full in its margin.
}


def default_planner(options: PlannerOptions, tails: Mapping[float, float] | None = None) -> Callable[..., Planner]:
    return partial(RiskPlanner, options=options, tail_quantiles=tails)


def stage_times(driver: Driver) -> dict[str, dict[str, float]]:
    """Those of the default planner's steps, for an episode's `timing`."""
    return driver.planner.clock.summary() if isinstance(driver.planner, RiskPlanner) else {}
