"""The cheaper estimate: a vehicle from its Doppler slope and centre of mass alone, where those leave no doubt."""

import numpy as np

from streamgmti.association.beam import Beam
from streamgmti.association.center_of_mass import Crossing
from streamgmti.pipeline import passages
from streamgmti.pipeline.passages import Vehicle
from streamgmti.screening import ghosts
from streamgmti.screening.ghosts import Known
from streamgmti.screening.stationary import stationary_twin

# Clear of doubt: a line this strong, this close to the pattern, and this many errors from the ground's slope.
_LEAST_SCORE, _MAX_MISFIT, _LEAST_SLOPE_SIGMAS = 25.0, 0.15, 15.0
# Errors at high SNR: of the centre in beamwidths, and of Doppler and range in cells.
_CENTER_FLOOR, _CELL_FLOOR = 0.01, 0.05
# The spread in time of a passage's energy, in dwells.
_SPREAD_DWELLS = 0.29


def estimate(beam: Beam, crossing: Crossing, interval_s: float, known: list[Known]) -> Vehicle | None:
    """None where only the matched filter can decide."""
    plan, motion = beam.plan, crossing.motion
    pose, spread_s = beam.flight.pose(motion.time_s), _SPREAD_DWELLS * beam.dwell_s(motion)
    polar, range_m = motion.polar(pose), float(motion.seen_from(pose).range_m)
    noise = 1 / np.sqrt(crossing.snr + 1)
    cells = np.hypot(_CELL_FLOOR, noise)
    rate_mps = cells * plan.cell_hz * plan.wavelength_m / 2
    pointing = beam.calibration.alignment.uncertainty(range_m)[0]
    azimuth = np.hypot(pointing, plan.beamwidth_rad * np.hypot(_CENTER_FLOOR + 0.15 * crossing.misfit, 0.6 * noise))
    sigmas = np.array([azimuth / polar[0], rate_mps / polar[0], rate_mps / spread_s / (2 * polar[3])]) * range_m
    covariance = beam.covariance(motion, np.diag(sigmas**2), 2 * cells * plan.config.radar.range_spacing_m)
    share = passages.coverage(beam, motion, crossing.beams, interval_s)
    twin = stationary_twin(beam, motion, motion.time_s)
    apart_mps = abs(np.hypot(*polar[2:]) - np.hypot(*twin.polar(pose)[2:])) if twin else np.inf
    doubtful = (
        crossing.score < _LEAST_SCORE
        or crossing.misfit > _MAX_MISFIT
        or apart_mps < _LEAST_SLOPE_SIGMAS * sigmas[2]
        or passages.flags(beam, motion, share, False)
        or passages.verdict(beam, motion, covariance, share)
        or passages.unresolved_aliases(beam, motion, spread_s, 1.0)
        or ghosts.relation(beam, motion, None, crossing.snr, known)
    )
    return None if doubtful else Vehicle(motion, covariance, crossing.snr, ())
