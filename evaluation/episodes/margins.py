"""The margins that each method is swept over, from its quickest to its most careful.

A margin is some of the planner's numeric options, as in `caution=3 beliefs.width=0.2`. Each method varies the option
that spared it the most harm for a second of travel on the tuning scenarios (docs/results/uncertainty.md).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ...core.errors import WideberthError
from ...planning.options import PlannerOptions

T = TypeVar("T")

MARGINS = {
    "full": [f"caution=0.3 priors.people={people}" for people in (40, 120, 400, 1200)],
    "constant": [f"beliefs.width={width}" for width in (0.15, 0.23, 0.3, 0.4)],
    "point": [f"speed_share={share}" for share in (1, 0.87, 0.73)],
    "untuned": ["caution=1"],
}


def middle_of(margins: Sequence[T]) -> T:
    """The one at which ablations are driven. Of two in the middle, the quicker has more collisions to compare."""
    return margins[(len(margins) - 1) // 2]


def _with_value(options: Any, name: str, value: float) -> Any:
    first, _, rest = name.partition(".")
    before = getattr(options, first)
    if not rest and not isinstance(before, float | None):
        raise TypeError(name)
    return replace(options, **{first: _with_value(before, rest, value) if rest else value})


def with_margin(options: PlannerOptions, margin: str) -> PlannerOptions:
    for assignment in margin.split():
        name, _, value = assignment.partition("=")
        try:
            options = _with_value(options, name, float(value))
        except (AttributeError, TypeError, ValueError) as error:
            raise WideberthError(
                f"the margin {margin!r} must give numbers for options of --planner, as in 'caution=3 speed_share=0.9'."
            ) from error
    return options
