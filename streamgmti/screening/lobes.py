"""Did an echo come through a sidelobe of the antenna? Its envelope may say so, but a fading vehicle's can look alike.

So the main lobe decides. If that is still to come, `pipeline.vehicles` holds the echo until it would have been seen.
These tests compare the log-likelihood ratios with which `estimation.direction` has fitted each lobe to the echo.
"""

import math

from streamgmti.estimation.direction import Direction
from streamgmti.model.antenna import FIRST_SIDELOBE_BEAMS

# Two lobes fit alike when their log ratios are within this, which is odds of twenty to one. A wider margin makes more
# real vehicles wait for a main lobe, and a narrower one reports more sidelobes.
_DOUBT_LOG_RATIO = 3.0
# To fit clearly better, a sidelobe must also gain this share of the main lobe's log ratio. The looks are a rough model
# of a strong echo, so the errors of their log ratios grow with it.
_MODEL_ERROR_SHARE = 0.03


def fits_a_sidelobe(direction: Direction) -> bool:
    """Whether some sidelobe fits an echo nearly as well as the main lobe does, or better."""
    return direction.sidelobe_log_ratio > direction.log_ratio - _DOUBT_LOG_RATIO


def has_sidelobe_envelope(direction: Direction) -> bool:
    """Whether some sidelobe fits an echo clearly better than the main lobe does."""
    return direction.sidelobe_log_ratio > direction.log_ratio * (1 + _MODEL_ERROR_SHARE) + _DOUBT_LOG_RATIO


def main_lobe_s(direction: Direction) -> float:
    """When an echo's source is on the beam's axis, if the echo came through a sidelobe.

    That is the best sidelobe if the echo clearly has its envelope, or else the first sidelobe ahead if that fits about
    as well as the main lobe. Otherwise there is nothing to wait for, and the time is minus infinity.
    """
    if has_sidelobe_envelope(direction):
        return direction.sidelobe_crossing_s
    if direction.early_log_ratio > direction.log_ratio - _DOUBT_LOG_RATIO:
        return direction.crossing_s + FIRST_SIDELOBE_BEAMS * direction.dwell_s
    return -math.inf
