"""What a service gives up when it falls behind: the weakest candidates first, then stronger ones, then segments."""

import math
import time
from typing import NamedTuple

# A live feed may fall this much further behind than it was at its best, unless the user gives a limit.
DEFAULT_LIMIT_S = 2.0
# From this share of the limit on, candidates need a margin over the weakest. It rises to so many dB at the limit.
_FIRST_SHARE = 0.5
_LARGEST_MARGIN_DB = 30.0
# A feed that has gained this much on the clock comes from a file. It can wait, so nothing of it is shed.
_REPLAY_GAIN_S = 0.3
# A sender that was held back is catching up while it gains this share on the clock, give or take so many seconds.
_CATCHING_UP_SHARE = 0.1
_CATCHING_UP_SLACK_S = 0.3


class Deadline(NamedTuple):
    """When one block was due, on the monotonic clock, and how much later it may still be searched."""

    due_s: float
    limit_s: float

    @property
    def passed(self) -> bool:
        return time.monotonic() - self.due_s > self.limit_s

    def margin_db(self) -> float:
        """By how much a candidate must exceed the weakest, if it is taken up now."""
        late_s = time.monotonic() - self.due_s - _FIRST_SHARE * self.limit_s
        span_s = (1 - _FIRST_SHARE) * self.limit_s
        if late_s <= 0:
            return 0.0
        return _LARGEST_MARGIN_DB * (late_s / span_s if late_s < span_s else 1.0)


class _Debt:
    """The delay that a sender has because it was held back. Delays are arrival less flight time."""

    def __init__(self) -> None:
        self._excused_s = math.inf
        self._arrived_s = math.nan

    def is_being_repaid(self, delay_s: float, arrived_s: float, held_s: float) -> bool:
        """Whether the sender is still catching up.

        Call it with every block from the first that was held back. `held_s` is by how long this one was.
        """
        if not math.isnan(self._arrived_s):
            self._excused_s += held_s - _CATCHING_UP_SHARE * max(arrived_s - self._arrived_s - held_s, 0.0)
        self._excused_s = min(self._excused_s, delay_s)
        self._arrived_s = arrived_s
        return delay_s < self._excused_s + _CATCHING_UP_SLACK_S


class Pace:
    """Gives each block of one stream its `Deadline`.

    With `shed_after_s` a block is due when it arrives, whatever the feed. Without, it is due by the flight's own clock,
    since a full queue holds the sender back and hides the delay. An empty queue starts that count afresh, unless the
    sender is still catching up from having been held back.
    """

    def __init__(self, shed_after_s: float | None) -> None:
        self._shed_after_s = shed_after_s
        self._least_delay_s = math.inf
        self._first_delay_s = math.nan
        self._replayed = False
        self._debt: _Debt | None = None
        self._held_s = math.inf

    def deadline(self, flight_s: float, arrived_s: float, now_s: float, backlog: bool, held_s: float) -> Deadline:
        """For a block that ends at `flight_s` and is taken up now. With a `backlog`, others wait behind it.

        `held_s` is how long the sender had been held back in all, when this block arrived.
        """
        if self._shed_after_s is not None:
            return Deadline(arrived_s, self._shed_after_s)
        delay_s = arrived_s - flight_s
        newly_held_s = max(held_s - self._held_s, 0.0)
        self._held_s = held_s
        if newly_held_s and self._debt is None:
            self._debt = _Debt()
        catching_up = self._debt is not None and self._debt.is_being_repaid(delay_s, arrived_s, newly_held_s)
        if math.isnan(self._first_delay_s) or not (backlog or (catching_up and not self._replayed)):
            self._least_delay_s = math.inf
            self._first_delay_s = delay_s
            self._replayed = False
            self._debt = None
        self._least_delay_s = min(self._least_delay_s, now_s - flight_s)
        self._replayed |= delay_s < self._first_delay_s - _REPLAY_GAIN_S
        return Deadline(math.inf if self._replayed else flight_s + self._least_delay_s, DEFAULT_LIMIT_S)
