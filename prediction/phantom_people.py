"""Where someone may step into the road: from behind what stands beside it, or from the open kerb, undetected."""

import numpy as np
import shapely
from numba import njit

from ..core.geometry.boxes import Array
from ..core.geometry.compiled import kernel
from ..core.geometry.route import pose_at
from ..core.geometry.visibility import is_hidden
from ..core.mission import Mission, Sight, View
from ..core.solids import Solids, clearance
from .options import Priors

S, D, RATE, CORNER_S, CORNER_D, DELAY, MISSED, TRACK = range(8)
"""The columns of a step-out: its place, how often it happens in a second, the corner that hides it or NaN, the
seconds from the first step in the open to the ego's braking, the share who then go undetected for a while, and
the row of the person's track or -1."""
COLUMNS = TRACK + 1

REACTION_TIME = 0.45  # s from someone's first return to full braking: a scan's wait, a second scan, and the brakes.

_PARTLY_HIDDEN = 0.06  # The share of those who step out that are missed at first, for being partly hidden still.
_AHEAD = 60  # m
_MISSEDRAL_STEP = 0.15  # m
_FURTHEST_ASIDE = 6.0  # m from the route. Nobody from further off is there before the ego could stop.
_PROBE = 0.5  # m into a shadow, where an occluder itself is looked for.
_HIDING_PLACE = 4  # m past an occluder's end. What lies further is in view by the time that it matters.
_KERB_SPACING = 4.0  # m between the step-outs that stand for the open kerb.
_PAVEMENT = 0.8  # m from the lane's edge to where people stand.
_NO_SOLIDS = Solids.none()


@kernel
def _is_within(footprints: Array, x: float, y: float) -> bool:
    for row in range(len(footprints)):
        dx, dy = x - footprints[row, 0], y - footprints[row, 1]
        if abs(dx) + abs(dy) < footprints[row, 2] + footprints[row, 3]:
            cos, sin = np.cos(footprints[row, 4]), np.sin(footprints[row, 4])
            if (
                abs(cos * dx + sin * dy) < footprints[row, 2] / 2
                and abs(cos * dy - sin * dx) < footprints[row, 3] / 2 + 0.2
            ):
                return True
    return False


@njit(cache=True)
def _shadow_edges(table: Array, first: float, origin: Array, ranges: Array, standing: Array, solids: Solids) -> Array:
    """`[2, _AHEAD, 4]`, right and left: the d where the view ends or NaN, a probe's x and y, and 1 if it is solid."""
    edges = np.full((2, _AHEAD, 4), np.nan)
    for row in range(_AHEAD):
        x, y, heading = pose_at(table, first + row)
        for side in range(2):
            out_x, out_y = (1 - 2 * side) * np.sin(heading), (2 * side - 1) * np.cos(heading)
            for step in range(int(_FURTHEST_ASIDE / _MISSEDRAL_STEP)):
                aside = step * _MISSEDRAL_STEP
                if is_hidden(origin, ranges, x + aside * out_x, y + aside * out_y):
                    probe_x, probe_y = x + (aside + _PROBE) * out_x, y + (aside + _PROBE) * out_y
                    is_inside = (
                        _is_within(standing, probe_x, probe_y) or clearance(solids, probe_x, probe_y) < _PROBE / 2
                    )
                    edge = edges[side, row]
                    edge[0], edge[1], edge[2], edge[3] = (2 * side - 1) * aside, probe_x, probe_y, is_inside
                    break
    return edges


def _behind_occluders(mission: Mission, first: float, view: View, standing: Array, solids: Solids) -> Array:
    """Rows of s, d and the corner's s and d, for each metre of kerb that lies just behind something that stands.

    The shadow of a moving vehicle has no such corner: what it hides was in view a moment ago.
    """
    edges = _shadow_edges(mission.route.table, first, np.asarray(view.origin, float), view.ranges, standing, solids)
    d, is_occluder, rows = edges[..., 0], edges[..., 3] == 1, np.arange(_AHEAD)
    if not mission.road.buildings.is_empty:
        shapely.prepare(mission.road.buildings)
        is_occluder |= shapely.contains_xy(mission.road.buildings, edges[..., 1], edges[..., 2])
    corner = np.maximum.accumulate(np.where(is_occluder, rows, -_AHEAD), axis=1)
    sides, places = np.nonzero(~is_occluder & np.isfinite(d) & (rows - corner <= _HIDING_PLACE))
    corners = corner[sides, places]
    return np.column_stack([first + places, d[sides, places], first + corners + 0.5, d[sides, corners]])


def _crosswalk_factor(mission: Mission, s: Array, priors: Priors) -> Array:
    factor = np.ones(len(s))
    for start, end in mission.crosswalks:
        factor[(s >= start) & (s <= end)] = priors.crosswalk
    return factor


def _undetected(count: int, miss_rate: float) -> Array:
    step_outs = np.full((count, COLUMNS), np.nan)
    step_outs[:, DELAY], step_outs[:, MISSED] = REACTION_TIME, min(_PARTLY_HIDDEN + miss_rate, 1.0)
    step_outs[:, TRACK] = -1
    return step_outs


def along_the_kerb(mission: Mission, s: float, share: float, miss_rate: float, priors: Priors) -> Array:
    """Step-outs by this `share` of the people on the nearer kerb, evenly along it."""
    places = (np.floor(s / _KERB_SPACING) + np.arange(2 * _AHEAD / _KERB_SPACING)) * _KERB_SPACING
    step_outs = _undetected(len(places), miss_rate)
    step_outs[:, S], step_outs[:, D] = places, mission.kerb_side * (mission.half_lane + _PAVEMENT)
    step_outs[:, RATE] = share * priors.people / 1000 * _KERB_SPACING * _crosswalk_factor(mission, places, priors)
    return step_outs


def hidden_step_outs(
    mission: Mission, s: float, sight: Sight, standing: Array, solids: Solids | None, priors: Priors
) -> Array:
    """Step-outs `[N, COLUMNS]` by people who have no track. `standing [K, 5]` are the footprints that may hide them."""
    miss_rate, first = min(priors.misses * sight.miss_rates.of_people_nearby, 1.0), float(np.floor(s))
    parts = [along_the_kerb(mission, s, miss_rate * priors.seen_step_outs, miss_rate, priors)]
    for view, share in ((sight.child, priors.children), (sight.adult, 1 - priors.children)):
        places = _behind_occluders(mission, first, view, standing, _NO_SOLIDS if solids is None else solids)
        rate = share * priors.people / 1000 * priors.hidden_step_outs * _crosswalk_factor(mission, places[:, 0], priors)
        step_outs = _undetected(len(places), miss_rate)
        step_outs[:, [S, D, CORNER_S, CORNER_D]], step_outs[:, RATE] = places, rate
        parts.append(step_outs)
    return np.vstack(parts)
