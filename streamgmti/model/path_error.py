"""What is left of the errors of the aircraft's path, as far as the fixes and the ground show them."""

import math
from typing import NamedTuple


class PathError(NamedTuple):
    """Standard deviations of the aircraft's path over one passage, on top of those in `[uncertainty]`.

    `along_m` is that of its place along track. `sight_mps` and `sight_mps2` are those of its velocity and its
    acceleration along the line of sight.
    """

    along_m: float
    sight_mps: float
    sight_mps2: float

    def plus(self, other: "PathError") -> "PathError":
        """The sum of this error and an independent one, whose variances add."""
        return PathError(*map(math.hypot, self, other))


NO_PATH_ERROR = PathError(0.0, 0.0, 0.0)
