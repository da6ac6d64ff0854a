"""What a service gives up when it falls behind: the weakest candidates first, then stronger ones, then segments."""

import math
import time
from typing import NamedTuple

# A live feed may fall this much further behind than it was at its best, unless the user gives a limit.
DEFAULT_LIMIT_S = 2.0
# From this share of the limit on, candidates need a margin over the weakest. It rises to so many dB at the limit.
_FIRST_SHARE, _LARGEST_MARGIN_DB = 0.5, 30.0
# A feed that has gained this much on the clock comes from a file. It can wait, so nothing of it is shed.
_REPLAY_GAIN_S = 0.3


class Deadline(NamedTuple):
    """Of one block, on the monotonic clock."""

    due_s: float
    limit_s: float

    @property
    def passed(self) -> bool:
        return time.monotonic() - self.due_s > self.limit_s

    def margin_db(self) -> float:
        """By how much a candidate must exceed the weakest, if it is taken up now."""
        late_s, span_s = time.monotonic() - self.due_s - _FIRST_SHARE * self.limit_s, (1 - _FIRST_SHARE) * self.limit_s
        if late_s <= 0:
            return 0.0
        return _LARGEST_MARGIN_DB * (late_s / span_s if late_s < span_s else 1.0)


class Pace:
    """Of one stream. With `shed_after_s` a block is due when it arrives, whatever the feed.

    Without, it is due by the flight's own clock, since a full queue holds the sender back and hides the delay.
    """

    def __init__(self, shed_after_s: float | None) -> None:
        self._shed_after_s = shed_after_s
        self._least_delay_s, self._first_delay_s = math.inf, math.nan
        self._replayed = False

    def deadline(self, flight_s: float, arrived_s: float, now_s: float, backlog: bool) -> Deadline:
        """For a block that ends at `flight_s` and is taken up now. With a `backlog`, others wait behind it."""
        if self._shed_after_s is not None:
            return Deadline(arrived_s, self._shed_after_s)
        if not backlog or math.isnan(self._first_delay_s):
            self._least_delay_s, self._first_delay_s, self._replayed = math.inf, arrived_s - flight_s, False
        self._least_delay_s = min(self._least_delay_s, now_s - flight_s)
        self._replayed |= arrived_s - flight_s < self._first_delay_s - _REPLAY_GAIN_S
        return Deadline(math.inf if self._replayed else flight_s + self._least_delay_s, DEFAULT_LIMIT_S)
