"""Why an echo is not reported."""

from enum import Enum


class Rejection(Enum):
    """Each has its counter, `rejected_` and the value."""

    UNCONFIRMED = "unconfirmed"
    STATIONARY = "stationary"
    SIDELOBE = "sidelobe"
    PIECE = "piece"
    FRAGMENT = "fragment"
    TOO_FAST = "too_fast"
    OFF_ROAD = "off_road"
