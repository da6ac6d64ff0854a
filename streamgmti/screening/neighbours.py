"""Does an echo belong to another vehicle? Tests against that one's sidelobes and its other parts.

Each holds the echo against the other at its own key instants.
"""

from collections.abc import Sequence

import numpy as np

from streamgmti.model.figures import Figures
from streamgmti.model.geometry import wrapped
from streamgmti.screening.sighting import (
    Body,
    Extent,
    Seen,
    Separation,
    Sighting,
    extent_in,
    middle_s,
    range_bounds,
    separation,
)
from streamgmti.screening.verdict import Rejection
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.vectors import length, moved

# The longest lorries, and a car.
_LORRY_M = 19.0
_CAR_M = 5.0
# An echo this much stronger than a reported one is the vehicle itself, and is not given up for it.
_OUTSHINES = 30.0
# An unweighted range response has the worst sidelobes, 1/(π·cells)². A cell is up to this many bins wide, and 6 dB are
# allowed for the noise on both echoes. Errors of the receiver leave a floor, and no sidelobe is over the ceiling.
_BINS_PER_CELL = 1.3
_SIDELOBE_ALLOWANCE = 4.0
_SIDELOBE_FLOOR = 1e-3
_SIDELOBE_CEILING = 0.1
# A sidelobe's Doppler is measured within this many cells of its echo's.
_SIDELOBE_CELLS = 0.7
# Two histories are the same within so many bins and Doppler cells.
_SAME_BINS = 2.0
_SAME_CELLS = 1.5
# A strong echo shows this far in Doppler, under this share: through the window's sidelobes, and by its wheels.
_SKIRT_CELLS = 10.0
_SKIRT_SHARE = 0.01
# The antenna's first sidelobe is 29 dB down in energy. Fading and the clutter notch may raise it to this share, from
# the main lobe's edge to that sidelobe's far side. Beyond, the energy falls with the fourth power of the offset.
_ANTENNA_SHARE = 0.03
_MAIN_LOBE_EDGE_BEAMS = 0.6
_FIRST_SIDELOBE_EDGE_BEAMS = 1.8
# While a vehicle is not seen it may accelerate by this much: as a rule, in traffic, and in a stop or a corner.
_CALM_MPS2 = 0.15
_TRAFFIC_MPS2 = 1.0
_MANOEUVRE_MPS2 = 3.0
# A history is trusted for this many dwells beyond its ends, and a broken track may have lost this many.
_TRUSTED_DWELLS = 0.3
_GAP_DWELLS = (-0.1, 0.6)
# The estimated rate of turn is that of the outward acceleration alone, so this multiple of it is allowed. No turn
# spreads a car's range rates further than the second.
_TURN_ALLOWANCE = 2.0
_TURNING_MPS = 2.5
# Vehicles that only cross have less than this share of their energy in common.
_SHARED_SHARE = 0.4
# Two places are the same within this many standard deviations.
_SAME_SIGMAS = 3.0


class Roster:
    """Some sightings, with a table of their extents."""

    def __init__(self, members: Sequence[Seen]) -> None:
        self.members = members
        self._table = np.concatenate([np.zeros(0), *(each.extent for each in members)]).reshape(-1, len(Extent._fields))

    def near(self, figures: Figures, echo: Seen, least_snr: float) -> list[int]:
        """The places of those over an SNR whose extent leaves any test a chance."""
        return _in_reach(figures, echo.extent, self._table, least_snr).tolist() if self.members else []

    def claim(self, figures: Figures, echo: Seen, least_snr: float = 0.0) -> Rejection:
        """Why an echo is that of a member over an SNR, if it is."""
        causes = (
            belongs_to(figures, echo.sighting, self.members[n].sighting) for n in self.near(figures, echo, least_snr)
        )
        return next(filter(None, causes), Rejection.NONE)


@brief
@kernel
def _in_reach(figures: Figures, row: np.ndarray, table: np.ndarray, least_snr: float) -> np.ndarray:
    echo = extent_in(row)
    chosen = np.empty(len(table), np.int64)
    count = 0
    for n in range(len(table)):
        other = extent_in(table[n])
        low_m, high_m = range_bounds(other, echo.middle_s)
        near = max(low_m - echo.middle_m, echo.middle_m - high_m) <= _reach_m(figures, echo.middle_s - other.middle_s)
        # Over the echo's time, the other keeps between its bounds and where it is at that time's ends.
        (first_low_m, first_high_m) = range_bounds(other, echo.first_s)
        (last_low_m, last_high_m) = range_bounds(other, echo.last_s)
        low_m = min(other.nearest_m, first_low_m, last_low_m)
        high_m = max(other.farthest_m, first_high_m, last_high_m)
        gap_m = max(low_m - echo.farthest_m, echo.nearest_m - high_m, 0.0)
        seen = max(other.first_s - echo.last_s, echo.first_s - other.last_s) < _TRUSTED_DWELLS * other.dwell_s
        if other.snr > least_snr and (near or (seen and echo.snr <= _sidelobe_share(figures, gap_m) * other.snr)):
            chosen[count] = n
            count += 1
    return chosen[:count]


@brief
@leaf
def belongs_to(figures: Figures, echo: Sighting, other: Sighting) -> Rejection:
    if echo.snr > _OUTSHINES * other.snr:
        return Rejection.NONE
    # Far off in range, only a range sidelobe can be the other's.
    if abs(separation(echo, other, middle_s(echo)).range_m) > _reach_m(figures, middle_s(echo) - middle_s(other)):
        return Rejection.SIDELOBE if is_range_sidelobe(figures, echo, other) else Rejection.NONE
    if is_part(figures, echo, other):
        return Rejection.PIECE
    if (
        is_range_sidelobe(figures, echo, other)
        or is_doppler_sidelobe(figures, echo, other)
        or is_antenna_sidelobe(figures, echo, other)
    ):
        return Rejection.SIDELOBE
    if (
        shares_an_echo(figures, echo, other)
        or is_turning_part(figures, echo, other)
        or is_same_vehicle(figures, echo, other)
    ):
        return Rejection.PIECE
    return Rejection.NONE


@leaf
def is_part(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """It keeps its place within a lorry's length of the other. Its Doppler tells how far along track it lies."""
    outside = close = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        along_m = apart.rate_mps * other.dwell_s / figures.beamwidth_rad
        distance_m = np.hypot(along_m, max(abs(apart.range_m) - figures.range_spacing_m / 2, 0.0))
        outside += not (distance_m < _LORRY_M and _while_seen(other, apart))
        close += distance_m < _CAR_M / 2
    if outside > 1:
        return False
    if not other.body.plain or echo.snr < _SIDELOBE_CEILING * other.snr:
        return True
    # A plain vehicle shows no parts. An echo as strong beside it is worth a fit, and its own if that places it apart.
    if not echo.body.fitted:
        return _mostly(echo, close)
    return not echo.body.plain or _at_one_place(echo.body, other.body, _LORRY_M)


@leaf
def shares_an_echo(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Its free path has joined a reported vehicle's echo to something else, or it is that echo's other half.

    They have a good part of its energy in common, or of the other's if that is plain and so has no parts.
    """
    if not (echo.body.fitted and other.body.fitted):
        return False
    if echo.body.plain:
        return runs_along(figures, echo, other) and _at_one_place(echo.body, other.body, _CAR_M)
    return runs_along(figures, echo, other) or (other.body.plain and runs_along(figures, other, echo))


@brief
@leaf
def runs_along(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether a good part of the echo's energy lies in the cells of the other's history."""
    shared = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        same = abs(apart.range_m) < figures.range_spacing_m and abs(apart.rate_mps) < figures.cell_mps / 2
        shared += same and _while_seen(other, apart)
    return shared > _SHARED_SHARE * len(echo.key_s)


@leaf
def is_turning_part(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """The parts of a turning vehicle differ in Doppler by far more than their places do. Their directions agree."""
    if not (echo.body.fitted and other.body.fitted):
        return False
    turning_mps = min(_TURN_ALLOWANCE * _CAR_M * max(echo.body.turn_rate, other.body.turn_rate), _TURNING_MPS)
    in_range = in_rate = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        in_range += abs(apart.range_m) < _CAR_M + figures.range_spacing_m
        in_rate += abs(apart.rate_mps) < turning_mps
    return _mostly(echo, in_range) and _mostly(echo, in_rate) and _at_one_place(echo.body, other.body, _CAR_M)


@leaf
def is_same_vehicle(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """One track has broken, at a stop, a corner or a fade, and the other takes up where it was lost."""
    first, second = (echo, other) if middle_s(echo) <= middle_s(other) else (other, echo)
    gap_s = second.key_s[0] - first.key_s[-1]
    if gap_s < _GAP_DWELLS[0] * other.dwell_s:
        return False
    between = separation(echo, other, first.key_s[-1] + gap_s / 2)
    joint = Separation(between.range_m, between.rate_mps, max(gap_s, 0.0))
    if not other.body.fitted:
        return gap_s < _GAP_DWELLS[1] * other.dwell_s and _within_reach(figures, joint, _CALM_MPS2)
    reached = echo.body.fitted and _within_reach(figures, joint, _MANOEUVRE_MPS2)
    return reached and _at_one_place(echo.body, other.body, _LORRY_M)


@leaf
def is_range_sidelobe(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """It has a stronger echo's Doppler, and is no stronger than that one's sidelobes at this distance."""
    distance_m = 0.0
    same = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        distance_m += abs(apart.range_m) / len(echo.key_s)
        same_doppler = abs(wrapped(apart.rate_mps, figures.alias_mps)) < _SIDELOBE_CELLS * figures.cell_mps
        same += same_doppler and _while_seen(other, apart)
    return echo.snr <= _sidelobe_share(figures, distance_m) * other.snr and _mostly(echo, same)


@leaf
def is_doppler_sidelobe(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """It keeps the range of a far stronger echo, in that one's skirt."""
    in_skirt = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        near = abs(apart.range_m) < _SAME_BINS * figures.range_spacing_m + _CAR_M / 2
        in_skirt += near and abs(apart.rate_mps) < _SKIRT_CELLS * figures.cell_mps and _while_seen(other, apart)
    return echo.snr <= _SKIRT_SHARE * other.snr and _mostly(echo, in_skirt)


@leaf
def is_antenna_sidelobe(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """It comes before or after a far stronger echo, where that one's range history can have led."""
    beams = abs(middle_s(echo) - middle_s(other)) / other.dwell_s
    reached = 0
    if beams < _MAIN_LOBE_EDGE_BEAMS:
        return False
    if echo.snr > _ANTENNA_SHARE * min(_FIRST_SIDELOBE_EDGE_BEAMS / beams, 1.0) ** 4 * other.snr:
        return False
    for time_s in echo.key_s:
        reached += _within_reach(
            figures, separation(echo, other, time_s), _TRAFFIC_MPS2 if echo.like_sidelobe else _CALM_MPS2
        )
    return _mostly(echo, reached)


@inlined
def _reach_m(figures: Figures, elapsed_s: float) -> float:
    """How far apart in range two echoes of one vehicle can be, whose middles are this far apart in time."""
    return _LORRY_M + 2 * _SAME_BINS * figures.range_spacing_m + _MANOEUVRE_MPS2 * elapsed_s**2 / 2


@inlined
def _sidelobe_share(figures: Figures, distance_m: float) -> float:
    cells = distance_m / figures.range_spacing_m / _BINS_PER_CELL + 1e-9
    return min(_SIDELOBE_ALLOWANCE / (np.pi * cells) ** 2 + _SIDELOBE_FLOOR, _SIDELOBE_CEILING)


@inlined
def _mostly(echo: Sighting, instants: int) -> bool:
    """Whether so many are two thirds of the echo's key instants."""
    return 3 * instants >= 2 * len(echo.key_s)


@inlined
def _while_seen(other: Sighting, apart: Separation) -> bool:
    return apart.unseen_s < _TRUSTED_DWELLS * other.dwell_s


@leaf
def _within_reach(figures: Figures, apart: Separation, acceleration_mps2: float) -> bool:
    """Whether an acceleration while the other was not seen can account for the separation."""
    reach_m = _SAME_BINS * figures.range_spacing_m + _CAR_M / 2 + acceleration_mps2 * apart.unseen_s**2 / 2
    reach_mps = _SAME_CELLS * figures.cell_mps + acceleration_mps2 * apart.unseen_s
    return abs(apart.range_m) < reach_m and abs(apart.rate_mps) < reach_mps


@leaf
def _at_one_place(one: Body, two: Body, slack_m: float) -> bool:
    elapsed_s = one.time_s - two.time_s
    summed_mps = moved(one.velocity_mps, two.velocity_mps, 1.0)
    distance_m = length(moved(moved(one.point_m, two.point_m, -1.0), summed_mps, -elapsed_s / 2))
    sigma_m = np.sqrt(one.place_m2 + two.place_m2 + (one.velocity_m2ps2 + two.velocity_m2ps2) * (elapsed_s / 2) ** 2)
    return distance_m < slack_m + _SAME_SIGMAS * sigma_m + _TRAFFIC_MPS2 * elapsed_s**2 / 2
