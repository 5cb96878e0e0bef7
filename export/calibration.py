"""Fitting calibration on data that training did not see."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, ndtri

from ..core.boxes import FOOTPRINT, Array
from .outcomes import Outcomes

FEWEST_OBJECTS = 10
SCORE_MARGIN = 1e-6

_TAIL_LEVELS = (0.5, 0.68, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999)
_COVERAGE = 0.9
_PRIOR_OBJECTS = 20


def fit_logistic(features: Array, correct: Array, prior: Array, strength: float = 0.1) -> Array:
    """Weights of a logistic model on `features [N, F]`, drawn weakly to `prior` so that any sample gives an answer."""

    def objective(weights: Array) -> tuple[float, Array]:
        logits, pull = features @ weights, weights - prior
        loss = (np.logaddexp(0, logits) - correct * logits).sum() + strength * pull @ pull
        return loss, features.T @ (expit(logits) - correct) + 2 * strength * pull

    return minimize(objective, prior, jac=True, method="L-BFGS-B").x


def conformal_quantile(values: Array, level: float) -> float:
    """What a new, exchangeable value stays within with probability at least `level`; inf if the sample is too small."""
    rank = int(np.ceil((len(values) + 1) * level - 1e-9))
    return float(np.sort(values)[rank - 1]) if rank <= len(values) else np.inf


@dataclass(frozen=True)
class DetectorCalibration:
    """A score's logit is scaled and shifted, and σ along each of a box's own axes is scaled.

    `tail_quantiles` maps a probability to the multiple of the calibrated σ that held that share of the footprint's
    errors. `data`, `frames` and `objects` say what it was all fitted on.
    """

    score_slope: float = 1.0
    score_bias: float = 0.0
    sigma_scale: tuple[float, ...] = (1.0,) * 7
    tail_quantiles: dict[float, float] = field(default_factory=dict)
    data: str = "frames"
    frames: int = 0
    objects: int = 0

    def summary(self) -> str:
        sample = f"{self.objects} objects found in {self.frames} {self.data}"
        if self.objects < FEWEST_OBJECTS:
            return f"Not calibrated: only {sample}, and it takes {FEWEST_OBJECTS}."
        return f"Calibrated on {sample}."

    def undo(self, outcomes: Outcomes) -> Outcomes:
        """The outcomes as they would have been without this calibration."""
        scale = np.outer(self.sigma_scale, self.sigma_scale)
        return replace(
            outcomes,
            scores=expit((logit(outcomes.scores.clip(1e-12, 1 - 1e-12)) - self.score_bias) / self.score_slope),
            aleatoric=outcomes.aleatoric / scale,
            epistemic=outcomes.epistemic / scale,
        )


def fit_detector_calibration(outcomes: Outcomes, data: str, frames: int) -> DetectorCalibration:
    """From an uncalibrated detector's outcomes. With under `FEWEST_OBJECTS` found, nothing is changed."""
    found = outcomes[outcomes.correct]
    if len(found) < FEWEST_OBJECTS:
        return DetectorCalibration(data=data, frames=frames, objects=len(found))
    logits = logit(outcomes.scores.clip(SCORE_MARGIN, 1 - SCORE_MARGIN))
    slope, bias = fit_logistic(np.column_stack([logits, np.ones_like(logits)]), outcomes.correct, np.array([1.0, 0.0]))

    # Matching the 90% interval, not the variance, keeps a few gross errors from widening every box.
    ratios = np.maximum(np.abs(found.error) / found.sigma, 1e-3)
    own = np.array([conformal_quantile(column, _COVERAGE) for column in ratios.T])
    trust = len(found) / (len(found) + _PRIOR_OBJECTS)
    scale = own**trust * conformal_quantile(ratios.ravel(), _COVERAGE) ** (1 - trust) / ndtri((1 + _COVERAGE) / 2)
    tails = {level: conformal_quantile((ratios / scale)[:, FOOTPRINT].ravel(), level) for level in _TAIL_LEVELS}
    return DetectorCalibration(
        score_slope=max(float(slope), 0.05),  # A positive slope keeps the ranking, and so the AP.
        score_bias=float(bias),
        sigma_scale=tuple(scale.tolist()),
        tail_quantiles={level: multiple for level, multiple in tails.items() if np.isfinite(multiple)},
        data=data,
        frames=frames,
        objects=len(found),
    )
