"""Why an echo is not reported."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamgmti.support.vectors import Vector

# The `point_m` of a verdict that names no point.
NOWHERE = (np.nan, np.nan, np.nan)


class Rejection(IntEnum):
    """The cause for which an echo is rejected. `NONE` is false, and each other cause has a counter in the status."""

    NONE = 0
    # Noise, uneven clutter or leaves could have given it, or its fit has failed.
    UNCONFIRMED = 1
    # One point at rest explains it, or several do.
    STATIONARY = 2
    # It came through a sidelobe in range, in Doppler or of the antenna.
    SIDELOBE = 3
    # It is a part of another vehicle, or of that one's broken track.
    PIECE = 4
    # Too little of its passage was seen to place it.
    FRAGMENT = 5
    # It is over `max_speed_mps`.
    TOO_FAST = 6
    # It has barely passed the other tests, and follows none of the roads around it.
    OFF_ROAD = 7

    @property
    def counter(self) -> str:
        """The name of its counter, such as `rejected_too_fast`."""
        return f"rejected_{self.name.lower()}"


class Stage(IntEnum):
    """The dearest work that a verdict took: the echo's direction, points at rest, or a vehicle's fit."""

    DIRECTION = 0
    POINTS = 1
    FIT = 2


class Verdict(NamedTuple):
    """What screening has decided of an echo: the `cause` of its rejection, if any, and the `stage` that decided.

    `point_m` is the one point at rest that explains it, in metres in the flight's axes, or `NOWHERE`. The tracker keeps
    such a point from starting more tracks.
    """

    cause: Rejection
    stage: Stage
    point_m: Vector
