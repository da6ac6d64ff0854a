"""Does an echo belong to another vehicle? It may be a *piece* of that one, or one of its `vehicle_sidelobes`.

A piece is another part of the same body, or another stretch of the same passage. Each test holds the `echo` against one
`other` at the echo's own key instants, so it is not symmetric. `sighting` defines key instants, and `plausibility`
plain vehicles and free fits. Either echo may be a track that has not been fitted yet.
"""

from collections.abc import Sequence

import numpy as np

from streamgmti.model.figures import Figures
from streamgmti.screening.proximity import (
    CALM_MPS2,
    CAR_M,
    LORRY_M,
    MANOEUVRE_MPS2,
    TRUSTED_DWELLS,
    at_one_place,
    is_most,
    is_trusted,
    is_within_reach,
    vehicle_reach_m,
)
from streamgmti.screening.sighting import EXTENT, Seen, Separation, Sighting, middle_s, range_bounds, separation
from streamgmti.screening.vehicle_sidelobes import (
    SIDELOBE_CEILING,
    is_antenna_sidelobe,
    is_doppler_sidelobe,
    is_range_sidelobe,
    range_sidelobe_share,
)
from streamgmti.screening.verdict import Rejection
from streamgmti.support.jit import brief, inlined, kernel, leaf

# An echo with over this many times another's power, 15 dB, is the vehicle itself, and is never given up for that one.
# Otherwise a sidelobe that was reported first would hide its vehicle. A lower factor reports more vehicles twice.
_OUTSHINING_FACTOR = 30.0
# A part may lie beyond a lorry's length at this many key instants. More would take in vehicles that overtake.
_STRAY_INSTANTS = 1
# Two echoes run along each other if they have over this share of the key instants in common. Vehicles that only cross
# have less.
_SHARED_SHARE = 0.4
# The estimated rate of turn is that of the outward acceleration alone, so this multiple of it is allowed.
_TURN_ALLOWANCE = 2.0
# No turn spreads a car's range rates further than this, which is its length at half a radian a second.
_MOST_TURNING_MPS = 2.5
# The two stretches of a broken track may overlap by this many dwells. Echoes that overlap more were there together.
_MOST_OVERLAP_DWELLS = 0.1
# A track without a fit takes up a broken one only after a gap of less than this many dwells. After a longer gap,
# range and Doppler alone would match other vehicles.
_LONGEST_GAP_DWELLS = 0.6


class Roster:
    """Some sightings, its `members`, with a table of their extents by which the few near an echo are quickly found."""

    def __init__(self, members: Sequence[Seen]) -> None:
        self.members = members
        self._extents = np.concatenate([np.zeros(0), *(each.extent for each in members)])

    def near(self, figures: Figures, echo: Seen, least_snr: float) -> list[int]:
        """The indices of the members over an SNR whose extents leave any test of `belongs_to` a chance."""
        if not self.members:
            return []
        return _worth_testing(figures, echo.extent, self._extents, least_snr).tolist()

    def claim(self, figures: Figures, echo: Seen, least_snr: float = 0.0) -> Rejection:
        """The cause for which an echo belongs to the first member over an SNR that it belongs to, or else `NONE`."""
        for index in self.near(figures, echo, least_snr):
            if cause := belongs_to(figures, echo.sighting, self.members[index].sighting):
                return cause
        return Rejection.NONE


@brief
@kernel
def _worth_testing(figures: Figures, extent: np.ndarray, extents: np.ndarray, least_snr: float) -> np.ndarray:
    """The indices for `Roster.near`. `extent` is the echo's `EXTENT` as floats, and `extents` the members' in a row.

    It must never leave out a member to which `belongs_to` would give the echo.
    """
    echo = extent.view(EXTENT)[0]
    members = extents.view(EXTENT)
    chosen = np.empty(len(members), np.int64)
    count = 0
    for n in range(len(members)):
        other = members[n]
        if other["snr"] > least_snr and (_may_be_near(figures, echo, other) or _may_be_sidelobe(figures, echo, other)):
            chosen[count] = n
            count += 1
    return chosen[:count]


@inlined
def _may_be_near(figures: Figures, echo: np.void, other: np.void) -> bool:
    """Whether, by their `EXTENT`s, the other can be within one vehicle's reach in range at the echo's middle."""
    low_m, high_m = range_bounds(other, echo["middle_s"])
    least_distance_m = max(low_m - echo["middle_m"], echo["middle_m"] - high_m)
    return least_distance_m <= vehicle_reach_m(figures, echo["middle_s"] - other["middle_s"])


@inlined
def _may_be_sidelobe(figures: Figures, echo: np.void, other: np.void) -> bool:
    """Whether, by their `EXTENT`s, an echo comes at the other's time and is faint enough to be its range sidelobe."""
    gap_s = max(other["first_s"] - echo["last_s"], echo["first_s"] - other["last_s"])
    if not gap_s < TRUSTED_DWELLS * other["dwell_s"]:
        return False

    # Over the echo's time, the other keeps between its own bounds and where it is at that time's ends.
    first_low_m, first_high_m = range_bounds(other, echo["first_s"])
    last_low_m, last_high_m = range_bounds(other, echo["last_s"])
    low_m = min(other["nearest_m"], first_low_m, last_low_m)
    high_m = max(other["farthest_m"], first_high_m, last_high_m)
    least_distance_m = max(low_m - echo["farthest_m"], echo["nearest_m"] - high_m, 0.0)
    return echo["snr"] <= range_sidelobe_share(figures, least_distance_m) * other["snr"]


@brief
@leaf
def belongs_to(figures: Figures, echo: Sighting, other: Sighting) -> Rejection:
    """Run all tests of one echo against another. Returns `PIECE` or `SIDELOBE` by the first that holds, or `NONE`."""
    if echo.snr > _OUTSHINING_FACTOR * other.snr:
        return Rejection.NONE

    # Far off in range, only a range sidelobe can be the other's.
    distance_m = abs(separation(echo, other, middle_s(echo)).range_m)
    if distance_m > vehicle_reach_m(figures, middle_s(echo) - middle_s(other)):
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
        or is_rest_of_broken_track(figures, echo, other)
    ):
        return Rejection.PIECE
    return Rejection.NONE


@leaf
def is_part(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether an echo keeps its place within a lorry's length of the other, as a part of the same body does.

    For parts with one velocity, a difference ΔR′ in range rate is a distance along track of ΔR′ · R / passing speed,
    which is ΔR′ · dwell / beamwidth. Half a range bin of their distance in range is put down to error.
    """
    strays = 0
    within_car = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        along_m = apart.rate_mps * other.dwell_s / figures.beamwidth_rad
        distance_m = np.hypot(along_m, max(abs(apart.range_m) - figures.range_spacing_m / 2, 0.0))
        if not (distance_m < LORRY_M and is_trusted(other, apart)):
            strays += 1
        if distance_m < CAR_M / 2:
            within_car += 1
    if strays > _STRAY_INSTANTS:
        return False
    if not other.body.plain or echo.snr < SIDELOBE_CEILING * other.snr:
        return True

    # A plain vehicle shows no parts. So a strong track beside it is worth a fit, unless it is on that very vehicle.
    if not echo.body.fitted:
        return is_most(echo, within_car)
    # It is a vehicle of its own if that fit is plain too, and places it apart.
    return not echo.body.plain or at_one_place(echo.body, other.body, LORRY_M)


@leaf
def shares_an_echo(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether two fits have used the same echo.

    A plain fit may be the other half of the same passage, and then has the same place. A free fit may have joined the
    other's echo to something else. They then have a good part of its energy in common, or of the other's if that is
    plain and so has no parts.
    """
    if not (echo.body.fitted and other.body.fitted):
        return False
    if echo.body.plain:
        return runs_along(figures, echo, other) and at_one_place(echo.body, other.body, CAR_M)
    return runs_along(figures, echo, other) or (other.body.plain and runs_along(figures, other, echo))


@brief
@leaf
def runs_along(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether much of an echo's energy lies within a range bin and half a Doppler cell of the other's history."""
    shared = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        same_cell = abs(apart.range_m) < figures.range_spacing_m and abs(apart.rate_mps) < figures.cell_mps / 2
        if same_cell and is_trusted(other, apart):
            shared += 1
    return shared > _SHARED_SHARE * len(echo.key_s)


@leaf
def is_turning_part(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether two fits are the ends of one turning car.

    Their range rates differ by up to the car's length times its rate of turn, which `is_part` would take for a great
    distance. But their directions agree, so their fits are at one place.
    """
    if not (echo.body.fitted and other.body.fitted):
        return False
    turn_rate_rad_per_s = max(echo.body.turn_rate_rad_per_s, other.body.turn_rate_rad_per_s)
    turning_mps = min(_TURN_ALLOWANCE * CAR_M * turn_rate_rad_per_s, _MOST_TURNING_MPS)

    near_in_range = 0
    near_in_rate = 0
    for time_s in echo.key_s:
        apart = separation(echo, other, time_s)
        if abs(apart.range_m) < CAR_M + figures.range_spacing_m:
            near_in_range += 1
        if abs(apart.rate_mps) < turning_mps:
            near_in_rate += 1
    return is_most(echo, near_in_range) and is_most(echo, near_in_rate) and at_one_place(echo.body, other.body, CAR_M)


@leaf
def is_rest_of_broken_track(figures: Figures, echo: Sighting, other: Sighting) -> bool:
    """Whether one track has broken, at a stop, a corner or a fade, and the later takes up where the earlier was lost.

    Their histories are compared in the middle of the gap between their key instants. If the other is only a track, they
    must meet after calm driving. Two fits may have manoeuvred in between, since their places must agree too.
    """
    earlier, later = (echo, other) if middle_s(echo) <= middle_s(other) else (other, echo)
    gap_s = later.key_s[0] - earlier.key_s[-1]
    if gap_s < -_MOST_OVERLAP_DWELLS * other.dwell_s:
        return False

    in_gap = separation(echo, other, earlier.key_s[-1] + gap_s / 2)
    across_gap = Separation(in_gap.range_m, in_gap.rate_mps, max(gap_s, 0.0))
    if not other.body.fitted:
        return gap_s < _LONGEST_GAP_DWELLS * other.dwell_s and is_within_reach(figures, across_gap, CALM_MPS2)
    reached = echo.body.fitted and is_within_reach(figures, across_gap, MANOEUVRE_MPS2)
    return reached and at_one_place(echo.body, other.body, LORRY_M)
