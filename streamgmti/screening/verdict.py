"""Why an echo is not reported."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamgmti.support.vectors import Vector

NOWHERE = (np.nan, np.nan, np.nan)


class Rejection(IntEnum):
    """Each but the first has its `counter`."""

    NONE = 0
    UNCONFIRMED = 1
    STATIONARY = 2
    SIDELOBE = 3
    PIECE = 4
    FRAGMENT = 5
    TOO_FAST = 6
    OFF_ROAD = 7

    @property
    def counter(self) -> str:
        return f"rejected_{self.name.lower()}"


class Stage(IntEnum):
    """The dearest work that a verdict took: the echo's direction, points at rest, or a vehicle's fit."""

    DIRECTION = 0
    POINTS = 1
    FIT = 2


class Verdict(NamedTuple):
    """`point_m` is the point at rest that explains the echo, on the flight's axes, or `NOWHERE`."""

    cause: Rejection
    stage: Stage
    point_m: Vector
