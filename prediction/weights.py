"""How likely each track is to be a road user that the ego could hit."""

import numpy as np
from scipy.special import expit, logit

from ..core.geometry.boxes import Array
from ..core.geometry.visibility import are_hidden
from ..core.mission import Sight
from ..core.obstacles import Obstacles
from ..core.road_users import PERSON, named_kinds
from ..core.solids import Solids

MISS_RUN = 0.8  # s for which a detector goes on missing something in view, once it has.

_NEAR_A_SHADOW = 1.2 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])  # m
_LEAST_MISS_RATE = 0.025  # Misses come in runs, so no rate makes a new detection more surprising than this.
_JUST_BORN = 2.0  # s for which a track's velocity tells where it came from.
_WHOLE_RUN = 0.4  # The share of those runs that would have lasted all the while.
_USUAL_INTERVAL = 0.35  # s between a faint road user's detections, at most.
_BRISK = 2.0  # m/s
_SPEED_SPREAD = 1.5  # m/s, the deviation of a new person's speed.
_RECURRENCE = 2.7  # Log odds for each further detection, since strays seldom come twice at one place.
_MOST_SUPPORT = 3.0  # Log odds.
_HIDDEN_RUN = 2.0  # s, for something that a shadow may hide.
_ON_A_SOLID = 0.3  # m, besides half of a track's width.


def _are_near_a_shadow(places: Array, sight: Sight | None) -> Array:
    if sight is None or not len(places):
        return np.ones(len(places), bool)
    around = (places[:, None] + _NEAR_A_SHADOW).reshape(-1, 2)
    return are_hidden(around, *sight.child).reshape(len(places), -1).sum(axis=1) > 0


def _recurrence(tracks: Obstacles) -> Array:
    """Log odds. Strays that are taken for one track lie far apart in time, and imply a person who is too fast."""
    repeats = tracks.detections - 1
    interval = (tracks.age - tracks.missed) / repeats.clip(1)
    each = _RECURRENCE - 2 * np.log((interval / _USUAL_INTERVAL).clip(1))  # The gate's area grows with its square.
    too_fast = ((tracks.velocity**2).sum(axis=1) - _BRISK**2).clip(0) / (2 * _SPEED_SPREAD**2)
    return (repeats * each - too_fast * (named_kinds(tracks.classes) == PERSON)).clip(0)


def _support(tracks: Obstacles, sight: Sight | None, earlier: Sight | None, is_in_view: Array) -> Array:
    """The log odds that the view and recurrence add.

    A weak detection out of nowhere, on ground that has been in plain view, is nearly always a stray. One beside a
    shadow may have just come out. One that keeps recurring is something, whatever its class.
    """
    places, surprise = tracks.footprints[:, :2], np.zeros(len(tracks))
    if sight is not None:
        origins = places - tracks.velocity * tracks.age.clip(max=_JUST_BORN)[:, None]
        came_out = _are_near_a_shadow(origins, earlier or sight)
        miss_rates = sight.miss_rates.of_people(np.hypot(*(places - sight.child.origin).T))
        surprise = np.log(_WHOLE_RUN * miss_rates.clip(_LEAST_MISS_RATE, 1)) * (is_in_view & ~came_out)
    return np.minimum(surprise + _recurrence(tracks), _MOST_SUPPORT)


def track_weights(tracks: Obstacles, sight: Sight | None, solids: Solids | None, earlier: Sight | None = None) -> Array:
    """The tracker's existence, with what the view, an `earlier` one and recurrence add. Scans give the `solids`."""
    is_in_view = ~_are_near_a_shadow(tracks.footprints[:, :2], sight)
    odds, support = logit(tracks.existence), _support(tracks, sight, earlier, is_in_view)
    if solids is None:
        # Only the detector can see it, and its misses come in runs. So one that is lost is still there for a while.
        odds, fading = odds + tracks.faded, np.where(is_in_view, MISS_RUN, _HIDDEN_RUN)
    else:
        # Any cluster of points keeps a real one alive. And a pole recurs too, but is already avoided as a solid.
        is_solid = solids.distances(tracks.footprints[:, :2]) < tracks.footprints[:, 3] / 2 + _ON_A_SOLID
        support, fading = np.where(is_solid, support.clip(max=0), support), np.full(len(tracks), MISS_RUN)
    return expit(odds + expit(-odds) * support - tracks.missed / fading)
