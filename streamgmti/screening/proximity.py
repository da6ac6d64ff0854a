"""When are two echoes close enough to be one vehicle's? These are the measures that the tests between echoes share.

Wider limits merge more vehicles that drive close together, and narrower ones report more vehicles twice.
"""

import numpy as np

from streamgmti.model.figures import Figures
from streamgmti.screening.sighting import Body, Separation, Sighting
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.vectors import length, moved

# The length of the longest lorries.
LORRY_M = 19.0
# The length of a car.
CAR_M = 5.0
# The radial acceleration that a vehicle may have while it is not seen, as a rule.
CALM_MPS2 = 0.15
# The acceleration that it may have in traffic.
TRAFFIC_MPS2 = 1.0
# The acceleration that it may have in a stop or a corner.
MANOEUVRE_MPS2 = 3.0
# A history is trusted for this many dwells beyond its ends. The error of its extrapolation grows with the square.
TRUSTED_DWELLS = 0.3
# Two histories have the same range within this many bins: one for the error of each.
_SAME_BINS = 2.0
# They have the same Doppler within this many cells, which is about the 3 dB width of a Hann window's response.
_SAME_CELLS = 1.5
# Two fitted places are the same within this many standard deviations of their difference.
_SAME_SIGMAS = 3.0
# A condition holds for most of an echo if it holds at this share of the key instants: six of the nine. A larger share
# would let a fade or a crossing echo defeat a test.
_MOST_SHARE = 2 / 3


@inlined
def is_most(echo: Sighting, instants: int) -> bool:
    """Whether so many of an echo's key instants are most of them."""
    return instants >= _MOST_SHARE * len(echo.key_s)


@inlined
def is_trusted(other: Sighting, apart: Separation) -> bool:
    """Whether a separation from another echo was taken while that one was seen, or shortly before or after."""
    return apart.unseen_s < TRUSTED_DWELLS * other.dwell_s


@inlined
def same_range_m(figures: Figures) -> float:
    """How far apart in range two histories of one car can be measured at the same time."""
    return _SAME_BINS * figures.range_spacing_m + CAR_M / 2


@inlined
def vehicle_reach_m(figures: Figures, elapsed_s: float) -> float:
    """How far apart in range any two echoes of one vehicle can be, whose middles are `elapsed_s` apart in time."""
    return LORRY_M + 2 * _SAME_BINS * figures.range_spacing_m + MANOEUVRE_MPS2 * elapsed_s**2 / 2


@leaf
def is_within_reach(figures: Figures, apart: Separation, acceleration_mps2: float) -> bool:
    """Whether this acceleration, while the other echo was not seen, can account for a separation in range and rate."""
    reach_m = same_range_m(figures) + acceleration_mps2 * apart.unseen_s**2 / 2
    reach_mps = _SAME_CELLS * figures.cell_mps + acceleration_mps2 * apart.unseen_s
    return abs(apart.range_m) < reach_m and abs(apart.rate_mps) < reach_mps


@leaf
def at_one_place(one: Body, other: Body, length_m: float) -> bool:
    """Whether two fitted states can be those of one vehicle of this length.

    Each is carried at its own velocity to the time midway between them. Their distance there may also hold their
    errors, and what an acceleration in traffic does over the whole time.
    """
    elapsed_s = one.time_s - other.time_s
    summed_mps = moved(one.velocity_mps, other.velocity_mps, 1.0)
    distance_m = length(moved(moved(one.point_m, other.point_m, -1.0), summed_mps, -elapsed_s / 2))
    variance_m2 = one.place_m2 + other.place_m2 + (one.velocity_m2ps2 + other.velocity_m2ps2) * (elapsed_s / 2) ** 2
    return distance_m < length_m + _SAME_SIGMAS * np.sqrt(variance_m2) + TRAFFIC_MPS2 * elapsed_s**2 / 2
