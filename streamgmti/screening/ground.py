"""Is it the ground? Tests against points at rest, through any lobe of the antenna and on any Doppler alias.

A path with free acceleration and free fading fits a point at rest too. So the tests compare log odds, in which the
vehicle has paid for its freedom. No band of speeds is blanked. The margins were set with the scenes without vehicles of
tools/accuracy.py.
"""

import numpy as np

from streamgmti.estimation.candidate import Candidate
from streamgmti.estimation.mixture import Estimate
from streamgmti.estimation.points import GroundView, Point
from streamgmti.model.antenna import two_way_amplitude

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


def is_plainly_a_point(candidate: Candidate, point: Point) -> bool:
    """Before any fit: one point explains the echo better than free looks from the main lobe do."""
    return point.single and point.log_ratio > candidate.direction.log_ratio and not fills_the_main_lobe(point)


def is_plainly_several_points(candidate: Candidate, views: list[GroundView], steady_snr: float) -> bool:
    """Before any fit: a few points explain about as much as free looks do, and as a steady vehicle does."""
    looks_log_ratio = candidate.direction.log_ratio
    if looks_log_ratio > _STRONG_LOG_RATIO:
        return False
    needed = max((view.several_points_log_ratio(candidate.echo.values) for view in views), default=0)
    return (
        max(looks_log_ratio * (1 + _LOOKS_SHORTFALL) + _SEVERAL_POINTS_MARGIN / 2, steady_snr)
        < needed + _SEVERAL_POINTS_MARGIN
    )


def lead_over_point(estimate: Estimate, point: Point) -> float:
    """The log odds by which a vehicle clearly beats a point. A plain one that fills the main lobe has no margin."""
    shown_by_shape = _is_clearly_plain(estimate) and fills_the_main_lobe(point)
    margin = 0.0 if shown_by_shape else min(_ONE_POINT_MARGIN + _MARGIN_SHARE * point.log_ratio, _MAX_MARGIN)
    return estimate.log_odds - point.log_ratio - margin


def is_several_points(estimate: Estimate, view: GroundView) -> bool:
    """A row of bright points, or bright ground, along which the track has run from one to the next.

    The vehicle may have points beside it too.
    """
    if _is_clearly_plain(estimate):
        return False
    as_vehicle = estimate.log_odds + view.several_points_log_ratio(estimate.echo.values - estimate.model)
    margin = _SEVERAL_POINTS_MARGIN + min(_MARGIN_SHARE * estimate.log_odds, _MAX_MARGIN)
    return as_vehicle < view.several_points_log_ratio(estimate.echo.values) + margin


def fills_the_main_lobe(point: Point) -> bool:
    """A point in a sidelobe fades out after half as long as a vehicle in the main lobe with the same Doppler."""
    beams = point.view.beams
    if np.ptp(beams) < _SEEN_BEAMS or abs(beams.mean()) < _OFF_AXIS_BEAMS:
        return False
    weights = point.view.gains[:, 0] ** 2
    weights = np.minimum(weights, np.median(weights))
    patterns = two_way_amplitude(beams - beams.mean() + _TRIED_BEAMS[:, None])
    explained = (patterns @ (weights * point.envelope)) ** 2 / (patterns**2 @ weights + 1e-200)
    return bool(explained.max() > _MAIN_LOBE_LIKENESS * (weights @ point.envelope**2))


def _is_clearly_plain(estimate: Estimate) -> bool:
    return estimate.plain and estimate.log_odds > _CLEAR_LOG_ODDS and estimate.coverage > _CLEAR_COVERAGE
