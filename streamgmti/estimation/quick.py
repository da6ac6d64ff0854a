"""The cheaper estimate: a vehicle from its Doppler slope and centre of mass alone."""

import numpy as np

from streamgmti.estimation import ghosts, passages
from streamgmti.estimation.beam import Beam
from streamgmti.estimation.center_of_mass import Crossing
from streamgmti.estimation.ghosts import Known
from streamgmti.estimation.passages import Outcome, Vehicle

_LEAST_SCORE, _MAX_MISFIT = 10.0, 0.5
# Errors at high SNR: of the centre in beamwidths, and of Doppler and range in cells.
_CENTER_FLOOR, _CELL_FLOOR = 0.025, 0.15
# The spread in time of a passage's energy, in dwells.
_SPREAD_DWELLS = 0.29


def estimate(beam: Beam, crossing: Crossing, interval_s: float, known: list[Known]) -> Outcome:
    plan, motion, outcome = beam.plan, crossing.motion, Outcome()
    pose, spread_s = beam.flight.pose(motion.time_s), _SPREAD_DWELLS * beam.dwell_s(motion)
    polar, range_m = motion.polar(pose), float(motion.seen_from(pose).range_m)
    noise = 1 / np.sqrt(crossing.snr + 1)
    cells = np.hypot(_CELL_FLOOR, noise)
    rate_mps = cells * plan.cell_hz * plan.wavelength_m / 2
    pointing = beam.calibration.alignment.uncertainty(range_m)[0]
    azimuth = np.hypot(
        pointing, plan.beamwidth_rad * np.hypot(_CENTER_FLOOR + 0.3 * crossing.misfit, 0.7 * noise)
    )
    sigmas = np.array(
        [
            azimuth * range_m / polar[0],
            rate_mps * range_m / polar[0],
            rate_mps / spread_s * range_m / (2 * polar[3]),
        ]
    )
    covariance = beam.covariance(motion, np.diag(sigmas**2), cells * plan.config.radar.range_spacing_m)
    share = passages.coverage(beam, motion, crossing.beams, interval_s)
    if crossing.score < _LEAST_SCORE or crossing.misfit > _MAX_MISFIT:
        cause: str | None = "unconfirmed"
    elif _is_stationary(beam, crossing, 4 * sigmas[2]):
        cause = "stationary"
    else:
        cause = ghosts.relation(beam, motion, covariance, crossing.snr, known)
        cause = cause or passages.verdict(beam, motion, covariance, share)
    if cause:
        outcome.rejections[cause] += 1
    else:
        ambiguous = bool(passages.unresolved_aliases(beam, motion, spread_s, 0.7))
        outcome.vehicles.append(
            Vehicle(motion, covariance, crossing.snr, passages.flags(beam, motion, share, ambiguous))
        )
    return outcome


def _is_stationary(beam: Beam, crossing: Crossing, tolerance_mps: float) -> bool:
    """With the ground's slope, an echo is a point unless it has the shape and the residue of a vehicle."""
    motion = crossing.motion
    twin = ghosts.stationary_twin(beam, motion, motion.time_s)
    if twin is None:
        return False
    pose = beam.flight.pose(np.array([motion.time_s]))
    speeds = [np.hypot(*each.polar(pose.select(0))[2:]) for each in (motion, twin)]
    if abs(speeds[0] - speeds[1]) > tolerance_mps:
        return False
    return abs(beam.look(twin, pose)[2][0]) > 0.9 or crossing.residue_share < 0.5
