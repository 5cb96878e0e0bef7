"""The planner's options."""

import math
from dataclasses import dataclass, field

from ..core.errors import require
from ..prediction.options import Beliefs, Priors
from ..prediction.paths import PredictionOptions
from .tube.controller import ControllerOptions

HARM_PRICE = 3600.0  # s of travel that one severe injury costs, at a caution of 1.
CONTACT_COST = 0.05  # In severe injuries, that any contact costs besides its harm: lesser injuries, and damage.


@dataclass(frozen=True)
class PlannerOptions:
    """The planner.

    Args:
        caution: The price of harm, in travel time. At 1, a severe injury costs an hour.
        p_safe: The least probability of no contact, over the next 0.6 s and a stop after it.
        clearance: Metres that the ego keeps round its body.
        speed_share: The share of each speed limit that it drives at.
        acceleration: The most that it speeds up by, in m/s².
        braking: What it plans its stops with, in m/s².
        cornering: The sideways acceleration in bends, in m/s².
        headway: The seconds that it keeps behind a leader.
        tube: Keep room for the controller's tracking error.
        priors: What is expected of road users.
        beliefs: How much of the uncertainty is used.
        prediction: The forecasts.
        controller: Tube MPC.
    """

    caution: float = 1.0
    p_safe: float = 0.95
    clearance: float = 0.15
    speed_share: float = 1.0
    acceleration: float = 2.3
    braking: float = 2.6
    cornering: float = 3.3
    headway: float = 1.0
    tube: bool = True
    priors: Priors = field(default_factory=Priors)
    beliefs: Beliefs = field(default_factory=Beliefs)
    prediction: PredictionOptions = field(default_factory=PredictionOptions)
    controller: ControllerOptions = field(default_factory=ControllerOptions)

    def __post_init__(self) -> None:
        for name in ("caution", "acceleration", "braking", "cornering", "headway"):
            require(0 < getattr(self, name) < math.inf, f"{name} must be a number above 0, not {getattr(self, name)}.")
        require(0 < self.p_safe < 1, "p_safe must lie between 0 and 1.")
        require(0 <= self.clearance <= 5, "clearance must be from 0 to 5 m.")
        require(0 < self.speed_share <= 1, "speed_share must be above 0 and at most 1.")
