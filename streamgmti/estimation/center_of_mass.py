"""The estimate of Gierull and Sikaneta: a vehicle from its Doppler, its Doppler slope and its centre of mass.

It needs only the track and no strip, so it is cheap. It is used only where those three leave no doubt.

The centre of mass of the echo's power in time is when the vehicle crossed the beam's axis, which gives its azimuth.
Relative to the aircraft, the vehicle has an *outward* speed away from the point under the aircraft, and a *passing*
speed at right angles to that. With R the slant range, the Doppler gives R′ and so the outward speed, and the slope
gives the passing speed through

    R · R″ + R′² = outward² + passing².

A lasting radial acceleration a cannot be told from a change of a · R / (2 · passing) in that speed, and fading moves
the centre of mass. The covariance covers both.
"""

import numpy as np

from streamgmti.association.passage import PASSAGE_BEAMS, Passage
from streamgmti.association.track import ratios_at
from streamgmti.calibration.beam import Beam
from streamgmti.estimation.belief import WIDTH, Belief, add_cause
from streamgmti.estimation.vehicle import Vehicle, add_extent, add_range_error
from streamgmti.model.course import Pose
from streamgmti.model.figures import Figures
from streamgmti.model.geometry import MIN_PASSING_SHARE, plane_point
from streamgmti.model.site import Site, onto_site
from streamgmti.support.vectors import X, Y, Z, as_vector

# The next four limits say what a clear case is. They are chosen: a stricter one leaves more cases to the dearer matched
# filter, and a looser one reports more echoes that no test of a strip has screened.
# The echo stands this many standard deviations over the noise.
_LEAST_SCORE = 25.0
# The antenna's pattern leaves no more than this share of the echo unexplained.
_MAX_MISFIT = 0.1
# The track was followed this far to each side of the axis, which is nearly to the 3 dB edges.
_FOLLOWED_BEAMS = 0.45
# The track's Doppler has swept this many cells against that of a point at rest, so it is no such point.
_LEAST_SWEEP_CELLS = 3.0

# The next three terms make up the error of the centre of mass, as measured by tools/accuracy.py.
# This much remains however strong the echo is.
_CENTER_FLOOR_BEAMS = 0.01
# Noise adds this over √SNR.
_CENTER_NOISE_BEAMS = 0.6
# Fading shows as a misfit of the pattern, and adds this times the misfit.
_CENTER_PER_MISFIT_BEAMS = 1.0

# The track's Doppler is good to 1 / √SNR cells, but to no better than this. Chosen: with less, the covariance of a
# strong echo would leave out the error of interpolating between cells.
_DOPPLER_FLOOR_CELLS = 0.05
# The error of range in bins is taken as this many times that of Doppler in cells. Chosen: it scales only the doubt
# of the place along the line of sight, and leaves the state as it is.
_RANGE_BINS_PER_DOPPLER_CELL = 2
# The standard deviation in time of a passage's energy. It is about that of the squared two-way pattern, which is 0.28.
_SPREAD_DWELLS = 0.27
# The radial acceleration that a vehicle with a straight Doppler history may still have, as on a long bend. Chosen: it
# sets most of the doubt along track. Less leaves such vehicles outside their covariance, and more widens it for all.
_LASTING_MPS2 = 0.4


def center_of_mass(figures: Figures, beam: Beam, site: Site, passage: Passage) -> Vehicle | None:
    """The vehicle of a passage, at constant velocity on the axes of `site`.

    None where only the matched filter can decide: the case is not clear, or it gives a speed that no vehicle has.
    """
    time_s = passage.pose.time_s
    beams = (passage.crossing_s - time_s) / passage.dwell_s
    seen = np.flatnonzero(np.abs(beams) < PASSAGE_BEAMS)
    if not _is_clear(figures, passage, len(seen)):
        return None

    # The state is given in the segment that is nearest to the crossing.
    segment = int(np.argmin(np.abs(beams)))
    poses = onto_site(site, passage.pose)
    pose = poses.select(segment)
    range_m = passage.range_m[segment]
    cosine = passage.axis[segment] + beams[segment] * beam.width_rad
    place = plane_point(as_vector(pose.position_m), as_vector(pose.velocity_mps), range_m, cosine)
    outward_m = place - _level(pose.position_m)

    relative_mps = _relative_velocity(passage, segment, pose, outward_m)
    if relative_mps is None:
        return None
    velocity = _level(pose.velocity_mps) + relative_mps
    if abs(velocity) > figures.max_speed_mps:
        return None

    covariance = _covariance(figures, beam, passage, outward_m, relative_mps, float(range_m))
    return Vehicle(
        instant=int(segment - seen[0]),
        pose=poses.select(seen),
        place=place + velocity * (time_s[seen] - time_s[segment]),
        velocity=np.full(len(seen), velocity),
        range_m=passage.range_m[seen],
        rate_mps=passage.rate_mps[seen],
        powers=ratios_at(passage.track, time_s[seen]),
        site=site,
        belief=Belief.steady(covariance, time_s[[segment, seen[0], seen[-1]]] - time_s[segment]),
        snr=passage.crossing.snr,
        crossing_s=passage.crossing_s,
        dwell_s=passage.dwell_s,
        plain=False,
    )


def _level(vector: np.ndarray) -> complex:
    """The part of a vector on a site's axes that lies in the site's plane."""
    return complex(vector[X], vector[Y])


def _is_clear(figures: Figures, passage: Passage, seen_segments: int) -> bool:
    """Whether the track is straight, strong, shaped like the pattern, seen whole, and unlike a point at rest.

    `seen_segments` is how many segments had the echo in the swath while it was within `PASSAGE_BEAMS` of the axis.
    """
    track = passage.track
    crossing = passage.crossing
    clean = track.straight and crossing.score >= _LEAST_SCORE and crossing.misfit <= _MAX_MISFIT
    followed = np.abs(track.time_s[[0, -1]] - passage.crossing_s).min() > _FOLLOWED_BEAMS * passage.dwell_s
    whole = seen_segments * figures.evidence_interval_s > (PASSAGE_BEAMS + _FOLLOWED_BEAMS) * passage.dwell_s
    moving = np.ptp(track.rate_mps) > _LEAST_SWEEP_CELLS * figures.cell_mps
    return bool(clean and followed and whole and moving)


def _relative_velocity(passage: Passage, segment: int, pose: Pose, outward_m: complex) -> complex | None:
    """The vehicle's velocity less the aircraft's in the site's plane, in m/s. None if the aircraft would hardly pass.

    `pose` is the aircraft's in that segment, and `outward_m` leads from the point under it to the vehicle. The track's
    acceleration is an excess over that of a point at rest, whose R · R″ + R′² is the aircraft's speed squared. So

        outward = (R · R′ − height · climb) / ground range,
        passing² = level speed² + R · excess acceleration + R′² − (R′ of the point at rest)² − outward².
    """
    track = passage.track
    range_m = passage.range_m[segment]
    rate_mps = passage.rate_mps[segment]
    rest_rate_mps = rate_mps - np.interp(passage.pose.time_s[segment], track.time_s, track.rate_mps)
    excess_mps2 = track.acceleration_mps2.mean()
    aircraft_mps = abs(_level(pose.velocity_mps))

    outward_mps = (range_m * rate_mps - pose.position_m[Z] * pose.velocity_mps[Z]) / abs(outward_m)
    passing_squared = aircraft_mps**2 + range_m * excess_mps2 + rate_mps**2 - rest_rate_mps**2 - outward_mps**2
    if passing_squared < (MIN_PASSING_SHARE * aircraft_mps) ** 2:
        return None
    return complex(outward_mps, np.sqrt(passing_squared)) * outward_m / abs(outward_m)


def _covariance(
    figures: Figures, beam: Beam, passage: Passage, outward_m: complex, relative_mps: complex, range_m: float
) -> np.ndarray:
    """The (4, 4) covariance of the state, in the order of `records.STATE`.

    It adds independent errors of the azimuth, the Doppler, the slope and the range, and the extent of the body.
    """
    crossing = passage.crossing
    outward = outward_m / abs(outward_m)
    slant_per_ground = range_m / abs(outward_m)
    noise_share = 1 / np.sqrt(crossing.snr + 1)

    center_sigma_beams = np.hypot(
        _CENTER_FLOOR_BEAMS + _CENTER_PER_MISFIT_BEAMS * crossing.misfit, _CENTER_NOISE_BEAMS * noise_share
    )
    azimuth_sigma_rad = np.hypot(beam.pointing_sigma, beam.width_rad * center_sigma_beams) * slant_per_ground
    doppler_sigma_cells = np.hypot(_DOPPLER_FLOOR_CELLS, noise_share)
    lasting_mps2 = 0.0 if figures.constant_velocity else _LASTING_MPS2
    slope_noise_mps2 = doppler_sigma_cells * figures.cell_mps / (_SPREAD_DWELLS * passage.dwell_s)
    passing_mps = (relative_mps / outward).imag
    passing_sigma_mps = np.hypot(slope_noise_mps2, lasting_mps2) * range_m / (2 * passing_mps)
    range_sigma_m = _RANGE_BINS_PER_DOPPLER_CELL * doppler_sigma_cells * figures.range_spacing_m

    covariance = np.zeros((WIDTH, WIDTH))
    # An error of azimuth turns the place and the relative velocity together, about the point under the aircraft.
    add_cause(covariance, 1j * outward_m * azimuth_sigma_rad, 1j * relative_mps * azimuth_sigma_rad)
    add_cause(covariance, 0j, outward * doppler_sigma_cells * figures.cell_mps * slant_per_ground)
    add_cause(covariance, 0j, 1j * outward * passing_sigma_mps)
    add_range_error(covariance, outward_m, range_m, range_sigma_m)
    add_extent(covariance, 0.0)
    return covariance
