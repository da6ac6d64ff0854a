"""Keeping a fault that recurs from flooding the log."""

import math

# One cause is logged at most this often.
_INTERVAL_S = 5.0


class Throttle:
    def __init__(self) -> None:
        self._logged_s: dict[object, float] = {}

    def allows(self, cause: object, clock_s: float) -> bool:
        if clock_s < self._logged_s.get(cause, -math.inf) + _INTERVAL_S:
            return False
        self._logged_s[cause] = clock_s
        return True
