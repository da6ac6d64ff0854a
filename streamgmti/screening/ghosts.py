"""Testing an echo against the vehicles that are already known: their sidelobes, and their other parts."""

from dataclasses import dataclass

import numpy as np

from streamgmti.association.beam import Beam
from streamgmti.model.geometry import Motion, wrap

# The longest lorries.
VEHICLE_LENGTH_M = 19.0
# An echo this much stronger than a reported one is the vehicle itself, and is not given up for it.
_OUTSHINES = 30.0


@dataclass(frozen=True)
class Known:
    """A reported vehicle, or with no `covariance` an open track. `snr` is a power ratio."""

    motion: Motion
    covariance: np.ndarray | None
    snr: float


def relation(beam: Beam, motion: Motion, covariance: np.ndarray | None, snr: float, others: list[Known]) -> str | None:
    """ "piece" or "sidelobe" where an echo belongs to one of the other vehicles."""
    plan = beam.plan
    spacing_m, dwell_s = plan.config.radar.range_spacing_m, beam.dwell_s(motion)
    pose = beam.flight.pose(motion.time_s + dwell_s * np.array([-0.3, 0.0, 0.3]))
    own, middle = motion.seen_from(pose), pose.select(1)
    # The range rate of one cycle of phase over the passage.
    resolution_mps = plan.wavelength_m / 2 / dwell_s
    for other in others:
        sight = other.motion.seen_from(pose)
        apart_m, rates = own.range_m[1] - sight.range_m[1], own.range_rate_mps - sight.range_rate_mps
        same_cell = np.abs(rates).max() < plan.cell_hz * plan.wavelength_m / 2
        # An unweighted range response is the worst, and 6 dB are allowed for the noise on both.
        sidelobes = min(4 / (np.pi * max(abs(apart_m) / spacing_m / 1.3, 0.1)) ** 2 + 1e-3, 0.1)
        if same_cell and snr < other.snr * sidelobes:
            return "sidelobe"
        # A line one PRF away has the same Doppler, and takes up part of a stronger echo where their ranges cross.
        aliased = wrap(rates, plan.alias_mps)
        crosses = np.abs(own.range_m - sight.range_m).min() < 3 * spacing_m
        same_row = np.abs(aliased).max() < plan.cell_hz * plan.wavelength_m / 4
        if crosses and same_row and not same_cell and snr < other.snr * (0.5 if other.covariance is None else 2):
            return "piece"
        if other.covariance is None or abs(apart_m) > VEHICLE_LENGTH_M + 2 * spacing_m:
            continue
        if other.snr * _OUTSHINES < snr < np.inf:
            continue
        if abs(apart_m) < 2 * spacing_m and np.abs(rates).max() < 3 * resolution_mps:
            return "piece"
        if abs(apart_m) < 2 * spacing_m and abs(rates[2] - rates[0]) < 3 * resolution_mps and snr < 0.01 * other.snr:
            return "sidelobe"
        # Another part of one rigid body has the same velocity, so its Doppler tells how far along it lies.
        body = other.motion.at(motion.time_s)
        steps = [Motion(body.time_s, body.state + step).seen_from(middle) for step in np.eye(4)[:2]]
        slopes = np.array(
            [[step.range_m - sight.range_m[1], step.range_rate_mps - sight.range_rate_mps[1]] for step in steps]
        )
        shift = np.linalg.lstsq(slopes.T, np.array([apart_m, rates[1]]))[0]
        part = Motion(body.time_s, body.state + np.append(shift, [0, 0]))
        rigid = np.abs(part.seen_from(pose).range_rate_mps - own.range_rate_mps).max() < 1.5 * resolution_mps
        spread_m = np.inf if covariance is None else np.sqrt(np.trace(covariance[:2, :2] + other.covariance[:2, :2]))
        placed = np.hypot(*(motion.state - part.state)[:2]) < 4 * spread_m + VEHICLE_LENGTH_M
        if rigid and placed and np.hypot(*shift) < VEHICLE_LENGTH_M:
            return "piece"
    return None
