"""Is an echo the sidelobe of a stronger one, in range, in Doppler or through the antenna?

Each test asks two things: that the echo lies where such a sidelobe of the `other` would, at most of its key instants,
and that it is no stronger than such a sidelobe can be. Higher levels lose more faint vehicles beside strong ones.
"""

import numpy as np

from streamgmti.model.figures import Figures
from streamgmti.model.geometry import wrapped
from streamgmti.screening.proximity import CALM_MPS2, TRAFFIC_MPS2, is_most, is_trusted, is_within_reach, same_range_m
from streamgmti.screening.sighting import Sighting, middle_s, separation
from streamgmti.support.jit import inlined, leaf

# A cell of range resolution is taken to be up to this many bins wide. More oversampling spreads the sidelobes further.
_BINS_PER_RESOLUTION = 1.3
# A range sidelobe may be measured this many times too high, which is 6 dB, for the noise on both echoes.
_NOISE_ALLOWANCE = 4.0
# Errors of the receiver leave range sidelobes of this share of the peak's power at any distance: −30 dB.
_RANGE_SIDELOBE_FLOOR = 1e-3
# No range sidelobe has over this share: −10 dB. The first of an unweighted response has −13 dB.
SIDELOBE_CEILING = 0.1
# It keeps a distance in cells of resolution off zero as a divisor.
_TINY_CELLS = 1e-9
# A range sidelobe's Doppler is measured within this many cells of its echo's, which is half the 3 dB width.
_SAME_DOPPLER_CELLS = 0.7
# A strong echo has a skirt of this many Doppler cells to each side, from the window's sidelobes and from its wheels.
_SKIRT_CELLS = 10.0
# That skirt has at most this share of its power: −20 dB. A Hann window's own sidelobes have under −31 dB.
_SKIRT_SHARE = 0.01
# The antenna's first sidelobe is 29 dB down in energy. Fading and the clutter notch may raise it to this share: −15 dB.
_ANTENNA_SHARE = 0.03
# An antenna sidelobe comes at least this many beamwidths from the echo's middle, which is at the main lobe's edge.
_MAIN_LOBE_EDGE_BEAMS = 0.6
# The first sidelobe's level holds out to its far side, at this many beamwidths. Beyond, the energy falls with the
# fourth power of the offset, as that of a uniform aperture's two-way pattern does.
_FIRST_SIDELOBE_EDGE_BEAMS = 1.8


@inlined
def range_sidelobe_share(figures: Figures, distance_m: float) -> float:
    """The most power that a range sidelobe can have at a distance from its echo, as a share of that echo's.

    An unweighted response has the worst sidelobes: 1 / (π · x)² at x cells of resolution.
    """
    cells = distance_m / figures.range_spacing_m / _BINS_PER_RESOLUTION + _TINY_CELLS
    return min(_NOISE_ALLOWANCE / (np.pi * cells) ** 2 + _RANGE_SIDELOBE_FLOOR, SIDELOBE_CEILING)


@leaf
def is_range_sidelobe(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether an echo has the other's Doppler, on any alias, and no more than its sidelobes' power at that distance."""
    mean_distance_m = 0.0
    matching = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        mean_distance_m += abs(apart.range_m) / len(echo.key_s)
        same_doppler = abs(wrapped(apart.rate_mps, figures.alias_mps)) < _SAME_DOPPLER_CELLS * figures.cell_mps
        if same_doppler and is_trusted(other, apart):
            matching += 1
    return echo.snr <= range_sidelobe_share(figures, mean_distance_m) * other.snr and is_most(echo, matching)


@leaf
def is_doppler_sidelobe(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether an echo keeps the range of a far stronger one, within that one's skirt in Doppler."""
    in_skirt = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        same_range = abs(apart.range_m) < same_range_m(figures)
        if same_range and abs(apart.rate_mps) < _SKIRT_CELLS * figures.cell_mps and is_trusted(other, apart):
            in_skirt += 1
    return echo.snr <= _SKIRT_SHARE * other.snr and is_most(echo, in_skirt)


@leaf
def is_antenna_sidelobe(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether an echo comes before or after a far stronger one, where that one's range history can have led.

    If its own envelope fits a sidelobe, the vehicle is allowed more acceleration in between.
    """
    offset_beams = abs(middle_s(echo) - middle_s(other)) / other.dwell_s
    if offset_beams < _MAIN_LOBE_EDGE_BEAMS:
        return False
    if echo.snr > _ANTENNA_SHARE * min(_FIRST_SIDELOBE_EDGE_BEAMS / offset_beams, 1.0) ** 4 * other.snr:
        return False

    acceleration_mps2 = TRAFFIC_MPS2 if echo.like_sidelobe else CALM_MPS2
    reached = 0
    for time_s in echo.key_s:
        if is_within_reach(figures, separation(echo, other, time_s), acceleration_mps2):
            reached += 1
    return is_most(echo, reached)
