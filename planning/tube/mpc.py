"""The tube MPC's quadratic program (eqs. 8 to 12), on the model linearised along the reference.

Its variables are the nominal start's offset from the reference, and the nominal controls' offsets from theirs.
"""

from typing import NamedTuple

import numpy as np

from ...core.boxes import Array
from .invariant import Feedback
from .model import advance, difference, linearise


class Prediction(NamedTuple):
    """The nominal state's offset from the reference at step k is `gains[k] @ z + drift[k]`."""

    gains: Array
    drift: Array


def predict_offsets(states: Array, controls: Array, wheelbase: float, period: float) -> Prediction:
    """Along reference `states [N + 1, 4]` and `controls [N, 2]`, which need not fit the model exactly."""
    gains, drift = np.zeros((len(states), 4, 4 + controls.size)), np.zeros((len(states), 4))
    gains[0, :, :4] = np.eye(4)
    for step, control in enumerate(controls):
        a, b = linearise(states[step], control, wheelbase, period)
        gains[step + 1] = a @ gains[step]
        gains[step + 1, :, 4 + 2 * step : 6 + 2 * step] = b
        drift[step + 1] = a @ drift[step] + difference(
            advance(states[step], control, wheelbase, period), states[step + 1]
        )
    return Prediction(gains, drift)


def tracking_cost(prediction: Prediction, feedback: Feedback) -> tuple[Array, Array]:
    weights = np.array([*[feedback.state_cost] * (len(prediction.gains) - 1), feedback.terminal_cost])
    weighed = prediction.gains.mT @ weights
    hessian = (weighed @ prediction.gains).sum(axis=0)
    hessian[4:, 4:] += np.diag(np.tile(np.diag(feedback.control_cost), len(prediction.gains) - 1))
    return hessian, (weighed @ prediction.drift[..., None]).sum(axis=0)[:, 0]
