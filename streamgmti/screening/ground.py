"""Is it the ground? Tests against points at rest, through any lobe of the antenna and on any Doppler alias.

A path with free acceleration and free fading fits a point at rest too. So the tests compare log odds, in which the
vehicle has paid for its freedom. No band of speeds is blanked. The margins were set with the scenes without vehicles of
tools/accuracy.py.
"""

import numpy as np

from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.mixture import Estimate
from streamgmti.estimation.points import GroundView, Point, several_points_log_ratio
from streamgmti.model.antenna import tabled_pattern
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import mean, ranked, spread

# A vehicle must beat one point, and several, by these log ratios, plus a share of the echo's for errors of the model.
_ONE_POINT_MARGIN = 12.0
_SEVERAL_POINTS_MARGIN = 20.0
_MARGIN_SHARE = 0.03
_MAX_MARGIN = 50.0
# Free looks explain less than a fit: up to this share, and for a strong vehicle that turns, much more.
_LOOKS_SHORTFALL = 0.15
_STRONG_LOG_RATIO = 500.0
# Chance does not make a plain vehicle out of the ground with these log odds, if this much of its passage was seen.
_CLEAR_LOG_ODDS = 150.0
_CLEAR_COVERAGE = 0.7
# An envelope is the main lobe's if this many beamwidths of it were seen and their squared correlation is this high,
# with the main lobe at one of these offsets from the strip's middle. A sidelobe's reaches about 0.8.
_SEEN_BEAMS = 1.1
_MAIN_LOBE_LIKENESS = 0.95
_TRIED_BEAMS = np.linspace(-0.6, 0.6, 13)
# That says nothing of a point whose own middle is this near the axis.
_OFF_AXIS_BEAMS = 1.0


@kernel
def is_plainly_a_point(candidate: Candidate, point: Point) -> bool:
    """Before any fit: one point explains the echo better than free looks from the main lobe do."""
    return point.single and point.log_ratio > candidate.direction.log_ratio and not fills_the_main_lobe(point)


@kernel
def is_plainly_several_points(candidate: Candidate, views: list[GroundView], steady_snr: float) -> bool:
    """Before any fit: a few points explain about as much as free looks do, and as a steady vehicle does."""
    looks_log_ratio = candidate.direction.log_ratio
    if looks_log_ratio > _STRONG_LOG_RATIO:
        return False
    needed = 0.0
    for view in views:
        needed = max(needed, several_points_log_ratio(view, candidate.echo.values))
    return (
        max(looks_log_ratio * (1 + _LOOKS_SHORTFALL) + _SEVERAL_POINTS_MARGIN / 2, steady_snr)
        < needed + _SEVERAL_POINTS_MARGIN
    )


@kernel
def lead_over_point(estimate: Estimate, point: Point) -> float:
    """The log odds by which a vehicle clearly beats a point. A plain one that fills the main lobe has no margin."""
    shown_by_shape = _is_clearly_plain(estimate) and fills_the_main_lobe(point)
    margin = 0.0 if shown_by_shape else min(_ONE_POINT_MARGIN + _MARGIN_SHARE * point.log_ratio, _MAX_MARGIN)
    return estimate.log_odds - point.log_ratio - margin


@kernel
def is_several_points(estimate: Estimate, view: GroundView) -> bool:
    """A row of bright points, or bright ground, along which the track has run from one to the next.

    The vehicle may have points beside it too.
    """
    if _is_clearly_plain(estimate):
        return False
    residual = estimate.echo.values.copy()
    for block in range(len(residual)):
        for output in range(residual.shape[1]):
            residual[block, output] -= estimate.model[block, output]
    as_vehicle = estimate.log_odds + several_points_log_ratio(view, residual)
    margin = _SEVERAL_POINTS_MARGIN + min(_MARGIN_SHARE * estimate.log_odds, _MAX_MARGIN)
    return as_vehicle < several_points_log_ratio(view, estimate.echo.values) + margin


@kernel
def fills_the_main_lobe(point: Point) -> bool:
    """A point in a sidelobe fades out after half as long as a vehicle in the main lobe with the same Doppler."""
    beams = point.ground.beams
    middle = mean(point.ground.beams)
    weights = np.empty(len(point.envelope))
    if spread(beams) < _SEEN_BEAMS or abs(middle) < _OFF_AXIS_BEAMS:
        return False
    for n in range(len(weights)):
        weights[n] = point.ground.gains[n, 0] ** 2
    most_weight = ranked(weights, len(weights) // 2)
    for tried_beams in _TRIED_BEAMS:
        matched = 0.0
        norm = 1e-200
        energy = 0.0
        for n in range(len(weights)):
            weight = min(weights[n], most_weight)
            pattern = tabled_pattern(beams[n] - middle + tried_beams)
            matched += weight * pattern * point.envelope[n]
            norm += weight * pattern**2
            energy += weight * point.envelope[n] ** 2
        if matched**2 / norm > _MAIN_LOBE_LIKENESS * energy:
            return True
    return False


@leaf
def _is_clearly_plain(estimate: Estimate) -> bool:
    return estimate.vehicle.plain and estimate.log_odds > _CLEAR_LOG_ODDS and estimate.coverage > _CLEAR_COVERAGE
