"""What the reports of the RRT planners share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.boxes import rotate_covariance
from ..core.detections import Detections
from .experiment import Record
from .report import Table
from .summary import ended_in, figure_of, group_by


def uncalibrated(detections: Detections, sigma_scale: Sequence[float]) -> Detections:
    """With the covariances that the network gave, before calibration scaled them."""
    yaw = detections.boxes[:, 6]
    covariance = rotate_covariance(detections.covariance, -yaw) / np.outer(sigma_scale, sigma_scale)
    return replace(detections, covariance=rotate_covariance(covariance, yaw))


def table_one(records: Sequence[Record], p_safe: float) -> tuple[dict[str, Any], Table]:
    """The columns of Li et al.'s table I."""
    metrics = {}
    for method, own in group_by(records, "method").items():
        if method != "blind":
            arrived = ended_in(own, "goal")
            bounded = np.array([record.get("max_executed_risk", np.inf) < 1 - p_safe for record in own])
            metrics[method] = {
                "rho1": 100 * float((arrived | ended_in(own, "timeout")).mean()),
                "rho2": 100 * float(arrived.mean()),
                "rho3": 100 * float((arrived & bounded).mean()) if any("plans" in record for record in own) else np.nan,
                **{name: figure_of(own, name) for name in ("mean_risk", "max_risk", "waypoints")},
                "length": figure_of(own, "length", "goal"),
                "fallback_share": 100 * figure_of(own, "fallbacks") / figure_of(own, "plans"),
            }
    columns = ["Method", "ρ1 %", "ρ2 %", "ρ3 %", "Mean risk", "Max risk", "Waypoints", "Length (m)", "Fallbacks %"]
    note = (
        "ρ1: drove without a collision. ρ2: and reached the goal. ρ3: and every step that it drove kept the per-step "
        "bound. Risks are that bound under the perceived uncertainty, whichever the planner used; they and the "
        "waypoints are means over plans."
    )
    return metrics, Table(
        "The paper's table I", columns, [[method, *found.values()] for method, found in metrics.items()], note, True
    )
