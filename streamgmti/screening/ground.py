"""Is an echo the ground's? Tests against points at rest, through any lobe of the antenna and on any Doppler alias.

A path with free acceleration and free fading fits a point at rest too. So the tests compare log odds, in which the
vehicle has paid for its freedom. No band of speeds is blanked. `estimation.points` fits the points, in a *view* of the
strip for each alias, and `plausibility` defines plain vehicles and the measures of strength.

The margins were set with the scenes without vehicles of tools/accuracy.py. Smaller ones report more buildings, and
larger ones lose vehicles whose Doppler history is nearly that of the ground.
"""

import numpy as np

from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.mixture import Estimate
from streamgmti.estimation.points import GROUND_PART, GroundView, Point, several_points_log_ratio
from streamgmti.model.antenna import tabled_pattern
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import mean, ranked, spread
from streamgmti.support.tiny import TINY

# A vehicle must beat one point by this log ratio.
_ONE_POINT_MARGIN = 12.0
# It must beat several points by this log ratio.
_SEVERAL_POINTS_MARGIN = 20.0
# Both margins grow by this share of the echo's log ratio, since the errors of the model grow with the echo.
_MODEL_ERROR_SHARE = 0.03
# The margin against one point, and the growth of that against several, end at this log ratio. Otherwise a very strong
# vehicle near the ground's Doppler history could never pass.
_MAX_MARGIN = 50.0
# Before the fit, a vehicle is credited with the looks' log ratio and this share more, since looks explain less than a
# fit does.
_LOOKS_SHORTFALL = 0.15
# An echo whose looks have over this log ratio is always fitted. They explain far less of a strong vehicle's turn.
_STRONG_LOG_RATIO = 500.0
# Chance does not make a plain vehicle out of the ground with over these log odds,
_CLEAR_LOG_ODDS = 150.0
# provided that over this share of its passage's energy was seen.
_CLEAR_COVERAGE = 0.7
# An envelope can show the main lobe only if this many beamwidths of it were seen. A sidelobe is 1.13 wide.
_LEAST_SEEN_BEAMS = 1.1
# It is the main lobe's if its squared correlation with the pattern is over this. A sidelobe's reaches about 0.8.
_MAIN_LOBE_LIKENESS = 0.95
# The pattern is tried at these offsets from the strip's middle, in beamwidths, since the strip may be off centre.
_TRIED_BEAMS = np.linspace(-0.6, 0.6, 13)
# The envelope says nothing against a point within this many beamwidths of the axis, which is in the main lobe itself.
_OFF_AXIS_BEAMS = 1.0


@kernel
def is_plainly_a_point(candidate: Candidate, point: Point) -> bool:
    """Whether, before any fit, one point explains an echo better than free looks from the main lobe do."""
    return point.single and point.log_ratio > candidate.direction.log_ratio and not fills_the_main_lobe(point)


@kernel
def is_plainly_several_points(candidate: Candidate, views: list[GroundView], steady_snr: float) -> bool:
    """Whether, before any fit, a few points in one of the `views` explain about as much as a vehicle could.

    A vehicle is credited with the better of the free looks and the steady coherent sum of `steady_snr`. The looks are
    only a guess at the fit, so they are let off half of the margin.
    """
    looks_log_ratio = candidate.direction.log_ratio
    if looks_log_ratio > _STRONG_LOG_RATIO:
        return False

    as_points = 0.0
    for view in views:
        as_points = max(as_points, several_points_log_ratio(view, candidate.echo.values))
    as_vehicle = max(looks_log_ratio * (1 + _LOOKS_SHORTFALL) + _SEVERAL_POINTS_MARGIN / 2, steady_snr)
    return as_vehicle < as_points + _SEVERAL_POINTS_MARGIN


@kernel
def lead_over_point(estimate: Estimate, point: Point) -> float:
    """By how much a fitted vehicle's log odds exceed a point's log ratio and the margin. If negative, it is the point.

    A clearly plain vehicle whose envelope fills the main lobe needs no margin.
    """
    shown_by_shape = _is_clearly_plain(estimate) and fills_the_main_lobe(point)
    margin = 0.0 if shown_by_shape else min(_ONE_POINT_MARGIN + _MODEL_ERROR_SHARE * point.log_ratio, _MAX_MARGIN)
    return estimate.log_odds - point.log_ratio - margin


@kernel
def is_several_points(estimate: Estimate, view: GroundView) -> bool:
    """Whether a fitted echo is a row of bright points, or bright ground, along which the track has stepped.

    A vehicle may have points beside it too, so it is credited with those that its fit leaves over.
    """
    if _is_clearly_plain(estimate):
        return False

    residual = estimate.echo.values.copy()
    blocks, outputs = residual.shape
    for block in range(blocks):
        for output in range(outputs):
            residual[block, output] -= estimate.model[block, output]

    as_vehicle = estimate.log_odds + several_points_log_ratio(view, residual)
    margin = _SEVERAL_POINTS_MARGIN + min(_MODEL_ERROR_SHARE * estimate.log_odds, _MAX_MARGIN)
    return as_vehicle < several_points_log_ratio(view, estimate.echo.values) + margin


@kernel
def fills_the_main_lobe(point: Point) -> bool:
    """Whether a point that would lie in a sidelobe has been fitted with the envelope of the main lobe.

    Such a point fades out after half as long as a vehicle in the main lobe with the same Doppler. With e the envelope
    and g the pattern, the likeness is (Σ w·g·e)² / (Σ w·g² · Σ w·e²). A block's weight w is its power gain for the
    ground, capped at the median, so that the blocks that are free of clutter do not decide alone.
    """
    beams = point.ground.beams
    middle_beams = mean(beams)
    if spread(beams) < _LEAST_SEEN_BEAMS or abs(middle_beams) < _OFF_AXIS_BEAMS:
        return False

    weights = np.empty(len(point.envelope))
    for n in range(len(weights)):
        weights[n] = point.ground.gains[n, GROUND_PART] ** 2
    median_weight = ranked(weights, len(weights) // 2)

    for tried_beams in _TRIED_BEAMS:
        matched = 0.0
        norm = TINY
        energy = 0.0
        for n in range(len(weights)):
            weight = min(weights[n], median_weight)
            pattern = tabled_pattern(beams[n] - middle_beams + tried_beams)
            matched += weight * pattern * point.envelope[n]
            norm += weight * pattern**2
            energy += weight * point.envelope[n] ** 2
        if matched**2 / norm > _MAIN_LOBE_LIKENESS * energy:
            return True
    return False


@leaf
def _is_clearly_plain(estimate: Estimate) -> bool:
    """Whether a vehicle is plain, and so strong and whole that the ground cannot have imitated it by chance."""
    return estimate.vehicle.plain and estimate.log_odds > _CLEAR_LOG_ODDS and estimate.coverage > _CLEAR_COVERAGE
