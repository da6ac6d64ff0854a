"""The paper's estimate: a vehicle from its Doppler slope and its centre of mass, where those leave no doubt.

The centre of mass gives the azimuth, the Doppler the outward velocity, and the slope the speed at which the aircraft
passes: R · R″ + R′² = outward² + passing². A lasting radial acceleration a cannot be told from a · R / (2 · passing) of
that speed, and fading moves the centre of mass. The covariance covers both.
"""

import numpy as np

from streamgmti.association.passage import PASSAGE_BEAMS, Passage
from streamgmti.association.track import ratios_at
from streamgmti.calibration.beam import Beam
from streamgmti.estimation.belief import WIDTH, Belief, add_cause
from streamgmti.estimation.vehicle import Vehicle, add_extent, add_range_error
from streamgmti.model.figures import Figures
from streamgmti.model.geometry import MIN_PASSING_SHARE, plane_point
from streamgmti.model.site import Site, onto_site
from streamgmti.support.vectors import as_vector

# Clear of doubt: a straight track this strong and this close to the pattern, that was followed this far to each side
# of the axis, and whose Doppler has left that of a point at rest by this many cells.
_LEAST_SCORE = 25.0
_MAX_MISFIT = 0.1
_FOLLOWED_BEAMS = 0.45
_LEAST_SWEEP_CELLS = 3.0
# The centre's error in beamwidths, as measured by tools/accuracy.py: a floor, noise over √SNR, and fading, which shows
# as the pattern's misfit.
_CENTER_FLOOR_BEAMS = 0.01
_CENTER_NOISE_BEAMS = 0.6
_CENTER_PER_MISFIT_BEAMS = 1.0
# The error of range and Doppler in cells: this, and 1 over √SNR.
_CELL_FLOOR = 0.05
# The spread in time of a passage's energy, in dwells.
_SPREAD_DWELLS = 0.27
# The radial acceleration that a vehicle with a straight Doppler history may still have, as on a long bend.
_LASTING_MPS2 = 0.4


def center_of_mass(figures: Figures, beam: Beam, site: Site, passage: Passage) -> Vehicle | None:
    """None where only the matched filter can decide."""
    track = passage.track
    crossing = passage.crossing
    times = passage.pose.time_s
    beams = (passage.crossing_s - times) / passage.dwell_s
    seen = np.flatnonzero(np.abs(beams) < PASSAGE_BEAMS)
    if not _is_clear(figures, passage, beams[seen]):
        return None
    index = int(np.argmin(np.abs(beams)))
    poses = onto_site(site, passage.pose)
    pose = poses.select(index)
    range_m = passage.range_m[index]
    rate_mps = passage.rate_mps[index]
    cosine = passage.axis[index] + beams[index] * beam.width_rad
    place = plane_point(as_vector(pose.position_m), as_vector(pose.velocity_mps), range_m, cosine)
    outward_m = place - complex(*pose.position_m[:2])
    outward_mps = (range_m * rate_mps - pose.position_m[2] * pose.velocity_mps[2]) / abs(outward_m)
    # The track's acceleration is an excess over a point at rest, whose R · R″ + R′² is the aircraft's speed squared.
    rest_mps = rate_mps - np.interp(times[index], track.time_s, track.rate_mps)
    level_mps = complex(*pose.velocity_mps[:2])
    squared = (
        abs(level_mps) ** 2 + range_m * track.acceleration_mps2.mean() + rate_mps**2 - rest_mps**2 - outward_mps**2
    )
    if squared < (MIN_PASSING_SHARE * abs(level_mps)) ** 2:
        return None
    relative_mps = complex(outward_mps, np.sqrt(squared)) * outward_m / abs(outward_m)
    velocity = level_mps + relative_mps
    if abs(velocity) > figures.max_speed_mps:
        return None
    covariance = _covariance(figures, beam, passage, outward_m, relative_mps, float(range_m))
    return Vehicle(
        instant=int(index - seen[0]),
        pose=poses.select(seen),
        place=place + velocity * (times[seen] - times[index]),
        velocity=np.full(len(seen), velocity),
        range_m=passage.range_m[seen],
        rate_mps=passage.rate_mps[seen],
        powers=ratios_at(track, times[seen]),
        site=site,
        belief=Belief.steady(covariance, times[[index, seen[0], seen[-1]]] - times[index]),
        snr=crossing.snr,
        crossing_s=passage.crossing_s,
        dwell_s=passage.dwell_s,
        plain=False,
    )


def _is_clear(figures: Figures, passage: Passage, beams: np.ndarray) -> bool:
    """`beams` are the offsets of the segments that saw the passage."""
    track = passage.track
    crossing = passage.crossing
    followed = np.abs(track.time_s[[0, -1]] - passage.crossing_s).min() > _FOLLOWED_BEAMS * passage.dwell_s
    whole = len(beams) * figures.evidence_interval_s > (PASSAGE_BEAMS + _FOLLOWED_BEAMS) * passage.dwell_s
    clean = track.straight and crossing.score >= _LEAST_SCORE and crossing.misfit <= _MAX_MISFIT
    return bool(clean and followed and whole and np.ptp(track.rate_mps) > _LEAST_SWEEP_CELLS * figures.cell_mps)


def _covariance(
    figures: Figures, beam: Beam, passage: Passage, outward_m: complex, relative_mps: complex, range_m: float
) -> np.ndarray:
    crossing = passage.crossing
    direction = outward_m / abs(outward_m)
    per_ground = range_m / abs(outward_m)
    noise = 1 / np.sqrt(crossing.snr + 1)
    cells = np.hypot(_CELL_FLOOR, noise)
    center_beams = np.hypot(
        _CENTER_FLOOR_BEAMS + _CENTER_PER_MISFIT_BEAMS * crossing.misfit, _CENTER_NOISE_BEAMS * noise
    )
    azimuth_rad = np.hypot(beam.pointing_sigma, beam.width_rad * center_beams) * per_ground
    lasting_mps2 = 0.0 if figures.constant_velocity else _LASTING_MPS2
    slope_mps2 = np.hypot(cells * figures.cell_mps / (_SPREAD_DWELLS * passage.dwell_s), lasting_mps2)
    passing_sigma_mps = slope_mps2 * range_m / (2 * (relative_mps / direction).imag)
    covariance = np.zeros((WIDTH, WIDTH))
    add_cause(covariance, 1j * outward_m * azimuth_rad, 1j * relative_mps * azimuth_rad)
    add_cause(covariance, 0j, direction * cells * figures.cell_mps * per_ground)
    add_cause(covariance, 0j, 1j * direction * passing_sigma_mps)
    add_range_error(covariance, outward_m, range_m, 2 * cells * figures.range_spacing_m)
    add_extent(covariance, 0.0)
    return covariance
