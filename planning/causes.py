"""Why the ego is not faster: the one constraint or cost whose removal would speed the choice up most."""

import numpy as np

from ..prediction import phantom_people
from ..prediction.agents import Agents
from . import cruise
from .choose import LIKELY_CONTACT, REACH_STEP, Choice
from .decision import Cause
from .ego import Ego
from .propose import PathPlan
from .rollouts import PHANTOMS
from .rules.rule import Constraint

_NOTICEABLE = 0.7  # m less in three seconds.
_BINDING = 1.0  # m/s under a limit, within which it binds.
_LOOKS_AHEAD = 1.0  # s
_EASING = 2.0  # m/s²


def _envelope(plan: PathPlan, ego: Ego, wanted: float) -> Cause:
    """Nothing holds the ego back but the road: its limit, its bends, or how much of it is seen."""
    run = ego.s - plan.course.first + _LOOKS_AHEAD * ego.speed
    speeds = {cause: cruise.along(cruise.eased(limits, _EASING), run) for cause, limits in plan.envelopes.items()}
    cause = min(speeds, key=lambda each: speeds[each])
    return cause if speeds[cause] < min(wanted - 0.1, ego.speed + _BINDING) else "cruise"


def cause_of(
    choice: Choice, plans: list[PathPlan], ego: Ego, agents: Agents, constraints: list[Constraint], wanted: float
) -> tuple[str, int]:
    """With it comes the row of its track, or -1. `wanted` is the mission's speed."""
    scores, row = choice.scores, choice.row
    plan, free = plans[scores.plans[row]], row - scores.profiles[row]
    if choice.risk > LIKELY_CONTACT:
        return "agent", int(scores.harm.sum(axis=0).argmax()) if scores.harm.any() else -1
    if scores.reach[free] - scores.reach[row] < _NOTICEABLE:
        return _envelope(plan, ego, wanted), -1

    worst = int(plan.phantoms.argmax()) if len(plan.phantoms) else 0
    person = int(agents.step_outs[worst, phantom_people.TRACK]) if worst < len(agents.step_outs) else -1
    names: list[tuple[str, int]] = [(each.cause, each.track) for each in constraints]
    names += [("agent", -1), *(("agent", track) for track in range(len(agents.tracks)))]
    names.append(("agent", person) if person >= 0 else ("occlusion", -1))
    scored = np.union1d(np.flatnonzero(scores.is_scored), [free])
    # The free profile runs through every stop line, though one that is still far off slows nobody yet.
    speed = plan.states[0, REACH_STEP, 1]
    horizon = ego.front + scores.reach[free] + speed**2 / (2 * _EASING)
    binds = [not each.is_a_line or each.start < horizon for each in constraints] + [True]
    terms = np.column_stack([1e3 * scores.broken[scored] * binds, scores.harm[scored], scores.costs[scored, PHANTOMS]])
    # Several constraints and costs may share a name, and go together.
    distinct = list(dict.fromkeys(names))
    terms = terms @ np.eye(len(distinct))[[distinct.index(name) for name in names]]
    totals = scores.costs[scored, :PHANTOMS].sum(axis=1) + terms.sum(axis=1)
    gains = scores.reach[scored[(totals[:, None] - terms).argmin(axis=0)]] - scores.reach[row]
    # Of those that gain as much, or where no one removal gains, it is the one that weighs most on the free profile.
    against = terms[scored == free].sum(axis=0) - terms[scored == row][0]
    if gains.max() < _NOTICEABLE and against.max() <= 0:
        return _envelope(plan, ego, wanted), -1
    is_best = gains > gains.max() - _NOTICEABLE / 2
    cause = distinct[int(np.where(is_best, against, -np.inf).argmax())]
    # What is hidden beyond the place where the ego must wait anyway slows it no further.
    if cause[0] == "occlusion" and plan.is_held and plan.course.halt < ego.s + scores.reach[free]:
        return "agent", int(scores.harm[free].argmax())
    return cause
