"""Keeping a fault that recurs from flooding the log."""

import math

# One cause is logged at most this often. Chosen: a shorter time fills the log, and a longer one hides whether the fault
# still lasts.
_INTERVAL_S = 5.0


class Throttle:
    """Remembers when each cause was last logged."""

    def __init__(self) -> None:
        self._logged_s: dict[object, float] = {}

    def allows(self, cause: object, clock_s: float) -> bool:
        """Whether a cause may be logged at this reading of a steady clock. If so, it counts as logged."""
        if clock_s < self._logged_s.get(cause, -math.inf) + _INTERVAL_S:
            return False
        self._logged_s[cause] = clock_s
        return True
