"""The candidate that is cheapest with its harm, found without working all of that harm out.

Harm is never negative, so what has been added up of it bounds a candidate's cost from below. Only the candidate with
the least bound is worked on, and the first to be finished is the cheapest.
"""

from typing import NamedTuple

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import fast_kernel
from .contact import HarmModel, expected_harm

RULED_OUT = 1e12  # s

_STRIDE = 0.1  # s by which a candidate is worked past the next cheapest, so that the two do not take turns.


class AgentPaths(NamedTuple):
    """The `shapes` of C forecast paths, and their fields of `Forecasts`. Only those in `order` count, in turn."""

    shapes: Array
    weights: Array
    is_unprotected: Array
    intrusion: Array
    owners: Array
    order: Array


class Candidates(NamedTuple):
    """Candidate n has the `states[n]`, along the path `paths[plans[n]]`, which begins at s = `first`."""

    paths: Array
    first: float
    plans: Array
    states: Array


class Tally(NamedTuple):
    """For each candidate, how many of the agents' paths have been `added` up, and what they come to.

    That is the `cost` in seconds, the same `by_track [N, K]`, and the `chance` of a contact despite braking.
    """

    added: Array
    cost: Array
    by_track: Array
    chance: Array


@fast_kernel
def cheapest(
    candidates: Candidates, agents: AgentPaths, model: HarmModel, costs: Array, most_chance: float, tally: Tally
) -> int:
    """The row with the least `costs` and harm together, or -1. A cost of `RULED_OUT` or more rules a row out."""
    while True:
        best, least, next_least = -1, RULED_OUT, RULED_OUT
        for row in range(len(costs)):
            bound = costs[row] + tally.cost[row] + RULED_OUT * (tally.chance[row] > most_chance)
            if bound < least:
                best, least, next_least = row, bound, least
            elif bound < next_least:
                next_least = bound
        if best < 0 or tally.added[best] == len(agents.order):
            return best
        path, states = candidates.paths[candidates.plans[best]], candidates.states[best]
        while tally.added[best] < len(agents.order) and costs[best] + tally.cost[best] < next_least + _STRIDE:
            row = agents.order[tally.added[best]]
            weight, is_unprotected, intrusion = agents.weights[row], agents.is_unprotected[row], agents.intrusion[row]
            cost, chance = expected_harm(
                agents.shapes[row], weight, is_unprotected, intrusion, path, candidates.first, states, model
            )
            tally.added[best] += 1
            tally.cost[best] += cost
            tally.by_track[best, agents.owners[row]] += cost
            tally.chance[best] += chance
