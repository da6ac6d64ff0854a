"""Did an echo come through a sidelobe of the antenna? Its envelope may say so, but a fading vehicle's can look alike.

So the main lobe decides. If that is still to come, the echo waits for it.
"""

import math

from streamgmti.estimation.direction import Direction
from streamgmti.model.antenna import FIRST_SIDELOBE_BEAMS

# A sidelobe is in question when it fits within this log ratio of the main lobe. It is plain when it fits this much
# better, and by this share of the echo's too, since the looks are a rough model of a strong echo.
_LOG_RATIO = 3.0
_PLAIN_SHARE = 0.03


def fits_a_sidelobe(direction: Direction) -> bool:
    return direction.sidelobe_log_ratio > direction.log_ratio - _LOG_RATIO


def has_sidelobe_envelope(direction: Direction) -> bool:
    return direction.sidelobe_log_ratio > direction.log_ratio * (1 + _PLAIN_SHARE) + _LOG_RATIO


def main_lobe_s(direction: Direction) -> float:
    """When the main lobe comes, if the echo may be a sidelobe's. Minus infinity if it is clearly none before it."""
    if has_sidelobe_envelope(direction):
        return direction.sidelobe_crossing_s
    if direction.early_log_ratio > direction.log_ratio - _LOG_RATIO:
        return direction.crossing_s + FIRST_SIDELOBE_BEAMS * direction.dwell_s
    return -math.inf
