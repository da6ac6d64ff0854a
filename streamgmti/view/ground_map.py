"""The focused image laid on the ground at a bounded size: north up, or without a place in the track frame."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from streamgmti.imaging.focusing import Focuser, Patch
from streamgmti.imaging.survey import Survey
from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Footing, ground_points
from streamgmti.support.decibels import power_db

_MAX_PIXELS = 1100
_MAX_SAMPLES_PER_BIN = 8
# The map is wider than what it shows by this share.
_MARGIN_SHARE = 0.03
# Samples along track are this share of a pixel apart. Each is the mean power over at least a range bin's length.
_STEP_PIXELS = 0.7
# A slope that faces the radar spreads its samples. A pixel that none hits takes the mean of this square.
_FILL_PIXELS = 5
# The swath's edges are traced at so many instants.
_EDGE_INSTANTS = 50
# Each pixel gets about so many samples along range, so that none falls between them.
_SAMPLES_PER_PIXEL = 3
# A frame whose first axis points east, with the second to its left, is a chart with north up.
_EAST_DEG = 90.0


class GroundMap(NamedTuple):
    """Mean power in dB (y, x), NaN off the swath, and its least and greatest x and y.

    They are east and north on the plane that touches the ellipsoid at `origin_deg`, or without that along and cross.
    """

    levels_db: np.ndarray
    extent_m: list[float]
    origin_deg: tuple[float, float] | None


def ground_map(focuser: Focuser, survey: Survey, lines: range) -> GroundMap:
    """Focus the image `lines`, one for each pulse, and average their power into pixels on the ground."""
    edges = _edges(focuser, survey, lines)
    origin_deg = None
    chart = None
    if survey.earth.is_round:
        origin_deg = survey.earth.locate(np.mean([each.point_m for each in edges], axis=(0, 1)))[:2]
        chart = Earth.of(TrackFrame(*origin_deg, _EAST_DEG, 0.0, "left"))
    corners = np.concatenate([_on_chart(chart, each) for each in edges])
    corners = corners.mean() + (1 + _MARGIN_SHARE) * (corners - corners.mean())
    origin = complex(corners.real.min(), corners.imag.min())
    pixel_m = max(np.ptp(corners.real), np.ptp(corners.imag), 1.0) / _MAX_PIXELS
    shape = math.ceil(np.ptp(corners.imag) / pixel_m) + 1, math.ceil(np.ptp(corners.real) / pixel_m) + 1
    sums, counts = np.zeros((2, math.prod(shape)))
    for patch in focuser.patches(lines):
        foot, powers = _samples(patch, focuser.near_range_m, survey, pixel_m)
        places = (_on_chart(chart, foot) - origin) / pixel_m
        rows = np.floor(places.imag)
        columns = np.floor(places.real)
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        pixels = (rows * shape[1] + columns)[inside].astype(int)
        sums += np.bincount(pixels, powers[inside], len(sums))
        counts += np.bincount(pixels, None, len(sums))
    extent_m = [origin.real, origin.real + shape[1] * pixel_m, origin.imag, origin.imag + shape[0] * pixel_m]
    return GroundMap(_levels_db((sums / np.maximum(counts, 1)).reshape(shape)), extent_m, origin_deg)


def _edges(focuser: Focuser, survey: Survey, lines: range) -> list[Footing]:
    """The near and far ground of some lines."""
    plan = survey.plan
    edges = []
    dwell_s = plan.far_dwell_s
    closest_m = focuser.near_range_m + plan.config.radar.range_spacing_m * np.array([0, plan.bins])
    for time_s in np.linspace(lines.start, lines.stop, _EDGE_INSTANTS) / plan.prf_hz:
        # The image is focused along a straight line, which sway does not turn.
        before, after = survey.positions(time_s + dwell_s * np.array([-1, 1]))
        pose = Pose(np.asarray(time_s), (before + after) / 2, (after - before) / (2 * dwell_s))
        ahead_m = pose.position_m + focuser.lead_m * pose.velocity_mps / np.linalg.norm(pose.velocity_mps)
        edges.append(ground_points(survey.ground_at(pose), pose._replace(position_m=ahead_m), closest_m, np.zeros(2)))
    return edges


def _on_chart(chart: Earth | None, foot: Footing) -> np.ndarray:
    """Points on the ground as x + j · y, in metres."""
    points_m = foot.point_m if chart is None else chart.point_m(foot.latitude_deg, foot.longitude_deg, 0.0)
    return np.asarray(points_m[:, 0] + 1j * points_m[:, 1])


def _samples(patch: Patch, near_m: float, survey: Survey, pixel_m: float) -> tuple[Footing, np.ndarray]:
    """Points on the ground that are closer together than the pixels, and their powers."""
    spacing_m = survey.plan.config.radar.range_spacing_m
    line_m = np.linalg.norm(patch.velocity_mps) / survey.plan.prf_hz
    step = max(int(_STEP_PIXELS * pixel_m / line_m), 1)
    looks = max(step, round(spacing_m / line_m))
    powers = uniform_filter(np.abs(patch.cells[:, 0]).astype(float) ** 2, (looks, 1))[::step]
    repeats = min(math.ceil(_SAMPLES_PER_PIXEL * spacing_m / pixel_m), _MAX_SAMPLES_PER_BIN)
    bins = patch.first_bin + (np.arange(powers.shape[1] * repeats) + 0.5) / repeats - 0.5
    positions_m = patch.positions_m[::step].repeat(len(bins), axis=0)
    poses = Pose(np.zeros(0), positions_m, np.tile(patch.velocity_mps, (len(positions_m), 1)))
    foot = ground_points(
        patch.ground, poses, np.tile(near_m + spacing_m * bins, len(powers)), np.zeros(len(positions_m))
    )
    return foot, powers.repeat(repeats, axis=1).ravel()


def _levels_db(powers: np.ndarray) -> np.ndarray:
    """The (y, x) powers in dB. Small holes are filled from their surroundings, and the rest become NaN."""
    hit = uniform_filter((powers > 0).astype(float), _FILL_PIXELS)
    powers = np.where((powers <= 0) & (hit > 0.5), uniform_filter(powers, _FILL_PIXELS) / np.maximum(hit, 0.5), powers)
    return np.asarray(power_db(np.where(powers > 0, powers, np.nan)))
