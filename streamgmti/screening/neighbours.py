"""Does an echo belong to another vehicle? Tests against that one's sidelobes and its other parts.

Each takes the echo, the other, and their separation at the echo's key instants.
"""

from collections.abc import Iterable

import numpy as np

from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.geometry import wrap
from streamgmti.model.plan import Plan
from streamgmti.screening.sighting import Separation, Sighting
from streamgmti.screening.verdict import Rejection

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


def is_part(plan: Plan, echo: Sighting, other: Sighting, apart: Separation) -> bool:
    """It keeps its place within a lorry's length of the other. Its Doppler tells how far along track it lies."""
    along_m = apart.rate_mps * other.dwell_s / plan.beamwidth_rad
    across_m = np.maximum(np.abs(apart.range_m) - plan.config.radar.range_spacing_m / 2, 0)
    within = (np.hypot(along_m, across_m) < _LORRY_M) & _while_seen(other, apart)
    if np.count_nonzero(~within) > 1:
        return False
    if other.vehicle is None or not other.vehicle.plain or echo.snr < _SIDELOBE_CEILING * other.snr:
        return True
    # A plain vehicle shows no parts. An echo as strong beside it is worth a fit, and its own if that places it apart.
    if echo.vehicle is None:
        return _mostly(np.hypot(along_m, across_m) < _CAR_M / 2)
    return not echo.vehicle.plain or _at_one_place(echo.vehicle, other.vehicle, _LORRY_M)


def shares_an_echo(plan: Plan, echo: Sighting, other: Sighting, apart: Separation) -> bool:
    """Its free path has joined a reported vehicle's echo to something else, or it is that echo's other half.

    They have a good part of its energy in common, or of the other's if that is plain and so has no parts.
    """
    if echo.vehicle is None or other.vehicle is None:
        return False
    if echo.vehicle.plain:
        return runs_along(plan, echo, other) and _at_one_place(echo.vehicle, other.vehicle, _CAR_M)
    return runs_along(plan, echo, other) or (other.vehicle.plain and runs_along(plan, other, echo))


def runs_along(plan: Plan, echo: Sighting, other: Sighting) -> bool:
    """Whether a good part of the echo's energy lies in the cells of the other's history."""
    apart = Separation.between(echo, other, echo.key_s)
    same = (np.abs(apart.range_m) < plan.config.radar.range_spacing_m) & (np.abs(apart.rate_mps) < plan.cell_mps / 2)
    return bool(np.mean(same & _while_seen(other, apart)) > _SHARED_SHARE)


def is_turning_part(plan: Plan, echo: Sighting, other: Sighting, apart: Separation) -> bool:
    """The parts of a turning vehicle differ in Doppler by far more than their places do. Their directions agree."""
    one, two = echo.vehicle, other.vehicle
    if one is None or two is None or not _mostly(np.abs(apart.range_m) < _CAR_M + plan.config.radar.range_spacing_m):
        return False
    turning_mps = min(_TURN_ALLOWANCE * _CAR_M * max(one.turn_rate, two.turn_rate), _TURNING_MPS)
    return _mostly(np.abs(apart.rate_mps) < turning_mps) and _at_one_place(one, two, _CAR_M)


def is_same_vehicle(plan: Plan, echo: Sighting, other: Sighting, apart: Separation) -> bool:
    """One track has broken, at a stop, a corner or a fade, and the other takes up where it was lost."""
    first, second = sorted((echo, other), key=lambda each: each.middle_s)
    gap_s = float(second.key_s[0] - first.key_s[-1])
    if gap_s < _GAP_DWELLS[0] * other.dwell_s:
        return False
    joint = Separation.between(echo, other, first.key_s[-1:] + gap_s / 2)._replace(unseen_s=np.array([max(gap_s, 0)]))
    if other.vehicle is None:
        return gap_s < _GAP_DWELLS[1] * other.dwell_s and bool(_within_reach(plan, joint, _CALM_MPS2)[0])
    if echo.vehicle is None or not _within_reach(plan, joint, _MANOEUVRE_MPS2)[0]:
        return False
    return _at_one_place(echo.vehicle, other.vehicle, _LORRY_M)


def is_range_sidelobe(plan: Plan, echo: Sighting, other: Sighting, apart: Separation) -> bool:
    """It has a stronger echo's Doppler, and is no stronger than that one's sidelobes at this distance."""
    cells = np.abs(apart.range_m).mean() / plan.config.radar.range_spacing_m / _BINS_PER_CELL + 1e-9
    share = min(_SIDELOBE_ALLOWANCE / (np.pi * cells) ** 2 + _SIDELOBE_FLOOR, _SIDELOBE_CEILING)
    if echo.snr > share * other.snr:
        return False
    same_doppler = np.abs(wrap(apart.rate_mps, plan.alias_mps)) < _SIDELOBE_CELLS * plan.cell_mps
    return _mostly(same_doppler & _while_seen(other, apart))


def is_doppler_sidelobe(plan: Plan, echo: Sighting, other: Sighting, apart: Separation) -> bool:
    """It keeps the range of a far stronger echo, in that one's skirt."""
    if echo.snr > _SKIRT_SHARE * other.snr:
        return False
    near = np.abs(apart.range_m) < _SAME_BINS * plan.config.radar.range_spacing_m + _CAR_M / 2
    return _mostly(near & (np.abs(apart.rate_mps) < _SKIRT_CELLS * plan.cell_mps) & _while_seen(other, apart))


def is_antenna_sidelobe(plan: Plan, echo: Sighting, other: Sighting, apart: Separation) -> bool:
    """It comes before or after a far stronger echo, where that one's range history can have led."""
    beams = abs(echo.middle_s - other.middle_s) / other.dwell_s
    if beams < _MAIN_LOBE_EDGE_BEAMS:
        return False
    if echo.snr > _ANTENNA_SHARE * min(_FIRST_SIDELOBE_EDGE_BEAMS / beams, 1) ** 4 * other.snr:
        return False
    return _mostly(_within_reach(plan, apart, _TRAFFIC_MPS2 if echo.like_sidelobe else _CALM_MPS2))


TESTS = (
    (is_part, Rejection.PIECE),
    (is_range_sidelobe, Rejection.SIDELOBE),
    (is_doppler_sidelobe, Rejection.SIDELOBE),
    (is_antenna_sidelobe, Rejection.SIDELOBE),
    (shares_an_echo, Rejection.PIECE),
    (is_turning_part, Rejection.PIECE),
    (is_same_vehicle, Rejection.PIECE),
)


def belonging(plan: Plan, echo: Sighting, others: Iterable[Sighting]) -> Rejection | None:
    """Why an echo is another vehicle's, if it is."""
    middle_s = np.array([echo.middle_s])
    own_m = echo.at(middle_s)[0][0]
    for other in others:
        if echo.snr > _OUTSHINES * other.snr:
            continue
        # Far off in range, only a range sidelobe can be the other's.
        reach_m = _LORRY_M + 2 * _SAME_BINS * plan.config.radar.range_spacing_m
        reach_m += _MANOEUVRE_MPS2 * (echo.middle_s - other.middle_s) ** 2 / 2
        far = abs(own_m - other.at(middle_s)[0][0]) > reach_m
        if far and echo.snr > _SIDELOBE_CEILING * other.snr:
            continue
        apart = Separation.between(echo, other, echo.key_s)
        for test, cause in TESTS:
            if (test is is_range_sidelobe or not far) and test(plan, echo, other, apart):
                return cause
    return None


def _mostly(holds: np.ndarray) -> bool:
    """At two thirds of the instants."""
    return bool(3 * np.count_nonzero(holds) >= 2 * len(holds))


def _while_seen(other: Sighting, apart: Separation) -> np.ndarray:
    return apart.unseen_s < _TRUSTED_DWELLS * other.dwell_s


def _within_reach(plan: Plan, apart: Separation, acceleration_mps2: float) -> np.ndarray:
    """Where an acceleration while the other was not seen can account for the separation."""
    reach_m = _SAME_BINS * plan.config.radar.range_spacing_m + _CAR_M / 2 + acceleration_mps2 * apart.unseen_s**2 / 2
    reach_mps = _SAME_CELLS * plan.cell_mps + acceleration_mps2 * apart.unseen_s
    return np.asarray((np.abs(apart.range_m) < reach_m) & (np.abs(apart.rate_mps) < reach_mps))


def _at_one_place(one: Vehicle, two: Vehicle, slack_m: float) -> bool:
    elapsed_s = one.time_s - two.time_s
    (one_m, one_mps), (two_m, two_mps) = (
        (each.site.point_m(each.place[each.index]), each.site.vector(each.velocity[each.index])) for each in (one, two)
    )
    distance_m = np.linalg.norm(one_m - two_m - (one_mps + two_mps) / 2 * elapsed_s)
    variances = np.diag(one.covariance + two.covariance)
    sigma_m = np.sqrt(variances[:2].sum() + variances[2:].sum() * (elapsed_s / 2) ** 2)
    return bool(distance_m < slack_m + _SAME_SIGMAS * sigma_m + _TRAFFIC_MPS2 * elapsed_s**2 / 2)
