"""What is left of the errors of the aircraft's path, as far as the fixes and the ground show them."""

import math
from typing import NamedTuple


class PathError(NamedTuple):
    """Standard deviations over one passage: of the place along track, and of the velocity and the acceleration along
    the line of sight. They come on top of those in `[uncertainty]`.
    """

    along_m: float
    sight_mps: float
    sight_mps2: float

    def plus(self, other: "PathError") -> "PathError":
        """With an independent error."""
        return PathError(*map(math.hypot, self, other))


NO_PATH_ERROR = PathError(0.0, 0.0, 0.0)
