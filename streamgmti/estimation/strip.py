"""A narrow strip of the pulse history along one motion: demodulated, balanced, decimated and whitened."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from streamgmti.association.beam import Aim, Beam
from streamgmti.calibration.equalizer import HALO_BINS
from streamgmti.calibration.profile import range_terms
from streamgmti.model.flight import Pose
from streamgmti.model.geometry import Motion
from streamgmti.pulses.history import History
from streamgmti.support.jit import kernel
from streamgmti.support.signals import hann, phasors

# Blocks come this many times a segment, so the strip is as many Doppler cells wide.
_BLOCKS_PER_SEGMENT = 8
_READ_BINS = 48
_HALF_BINS = _READ_BINS // 2 - HALO_BINS
# The vehicle is sought within this many bins of the line, and the background is measured beyond the guard.
NEAR_BINS, _GUARD_BINS = 4, 3
_TRAINING_BLOCKS = 2
# Hann blocks that overlap by half share a sixth of their noise with each neighbour.
_OVERLAP_FACTOR = 4 / 3
_MIN_BLOCKS = 12
# Closer to the border than this, an echo may be the skirt of a point outside the swath.
_BORDER_BINS = 1.0


@dataclass(frozen=True)
class Strip:
    """`cells` (block, output, range offset) have unit noise, and `whitening` (block, output, channel) made them.

    A vehicle on the line is at offset `NEAR_BINS`, with constant phase. `range_m` is the history taken out.
    """

    beam: Beam
    pose: Pose
    aim: Aim
    range_m: np.ndarray
    cells: np.ndarray
    whitening: np.ndarray
    interval_s: float
    frame_phases: np.ndarray

    def beams(self, motion: Motion) -> np.ndarray:
        return self.beam.offsets(motion.seen_from(self.pose), self.aim)

    def residual_phase(self, motion: Motion) -> tuple[np.ndarray, np.ndarray]:
        """The phase that a motion has in the strip, but for a constant, and its offsets in the beam."""
        sight = motion.seen_from(self.pose)
        beams = self.beam.offsets(sight, self.aim)
        excess_m = _fore_range_m(self.beam, sight.range_m, beams) - self.range_m
        return -4 * np.pi / self.beam.plan.wavelength_m * (excess_m - excess_m[len(excess_m) // 2]), beams

    def whiten(self, channels: np.ndarray) -> np.ndarray:
        """(..., block, channel) responses of `Beam` as (..., block, output)."""
        return np.asarray(np.sum(self.whitening * (channels * self.frame_phases)[..., None, :], axis=-1))

    def at_offset(self, bins: "float | np.ndarray") -> np.ndarray:
        """The cells interpolated to fractional range offsets from the line, which become the last axes."""
        distance = np.asarray(bins)[..., None] - np.arange(-NEAR_BINS, NEAR_BINS + 1)
        return np.asarray(self.cells @ (np.sinc(distance) * np.sinc(distance / (NEAR_BINS + 1))).T)


def _fore_range_m(beam: Beam, range_m: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """From the fore phase centre, which swings with the beam about the navigation's reference point."""
    return np.asarray(range_m - max(beam.plan.config.radar.phase_centers_m) * beam.plan.beamwidth_rad * beams)


def cut_strip(beam: Beam, history: History, motion: Motion, start_s: float, stop_s: float) -> Strip | None:
    """None where too little of the interval is in the history and the swath."""
    plan = beam.plan
    hop = max(plan.segment_pulses // _BLOCKS_PER_SEGMENT, 4)
    centers = np.arange(np.ceil(start_s * plan.prf_hz / hop), stop_s * plan.prf_hz / hop).astype(np.int64) * hop
    pose = beam.flight.pose(centers / plan.prf_hz)
    lags = np.outer(plan.prf_hz / np.linalg.norm(pose.velocity_mps, axis=1), plan.baselines_m)
    pulses = np.arange(1 - hop, hop + 1 + int(np.ceil(min(lags.max(initial=0), plan.segment_pulses))))
    places = plan.bin_at(motion.seen_from(pose).range_m)
    usable = history.holds(centers[:, None] + pulses).all(axis=1) & (
        np.abs(places - (plan.bins - 1) / 2) < (plan.bins - 1) / 2 - _BORDER_BINS
    )
    if usable.sum() < _MIN_BLOCKS:
        return None
    centers, pose, lags, places = centers[usable], pose.select(usable), lags[usable], places[usable]
    sight, aim, beams = beam.look(motion, pose)
    range_m = _fore_range_m(beam, sight.range_m, beams)

    # Each channel's window and demodulation follow its lag, which co-registers the channels at this Doppler.
    offsets = (pulses - lags[:, :, None]).astype(np.float32)
    per_pulse = 4 * np.pi / plan.wavelength_m / plan.prf_hz * sight.range_rate_mps
    curvature = np.gradient(per_pulse, centers) / 2
    weights = phasors(
        (4 * np.pi / plan.wavelength_m * range_m % (2 * np.pi)).astype(np.float32)[:, None, None]
        + offsets
        * (per_pulse.astype(np.float32)[:, None, None] + curvature.astype(np.float32)[:, None, None] * offsets)
    )
    weights *= hann(offsets / (2 * hop)) * history.scales(centers[:, None] + pulses)[0].transpose(0, 2, 1).astype(
        np.float32
    )
    nearest = np.rint(places).astype(np.int64)
    raw = history.weighted_sums(centers + pulses[0], nearest - _READ_BINS // 2, weights, _READ_BINS)

    frequencies = np.fft.fftfreq(_READ_BINS)
    spectra = scipy.fft.fft(raw)
    spectra *= beam.calibration.equalizer.response(frequencies).astype(np.complex64)
    spectra *= phasors(2 * np.pi * np.outer(places - nearest, frequencies))[:, None, :]
    cells = scipy.fft.ifft(spectra, overwrite_x=True)[:, :, HALO_BINS : 1 - HALO_BINS]
    log_gains = beam.calibration.alignment.gains(range_terms(plan, sight.range_m)).real
    cells = cells * np.exp(log_gains + 1j * aim.phases_rad)[:, :, None]

    steps = np.arange(-_HALF_BINS, _HALF_BINS + 1)
    inside = (places[:, None] + steps >= 0) & (places[:, None] + steps <= plan.bins - 1)
    whitening = _whitening(cells, inside & (np.abs(steps) > _GUARD_BINS)) / np.sqrt(_OVERLAP_FACTOR)
    near = cells[:, :, _HALF_BINS - NEAR_BINS : _HALF_BINS + NEAR_BINS + 1]
    # An echo from the axis has the ATI phase of the axis's Doppler less the line's.
    line_cosine = -sight.range_rate_mps / np.linalg.norm(pose.velocity_mps, axis=1)
    frame_phases = np.exp(1j * np.outer(line_cosine - aim.cosine, plan.phase_slopes))
    return Strip(beam, pose, aim, range_m, whitening @ near, whitening, hop / plan.prf_hz, frame_phases)


@kernel
def _whitening(cells: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(block, output, channel) inverse Cholesky factors of the local covariance, without other vehicles."""
    blocks, channels, bins = cells.shape
    sums, counts = np.zeros((blocks, channels, channels), np.complex128), np.zeros(blocks)
    out, factor = np.zeros_like(sums), np.zeros((channels, channels), np.complex128)
    # Noise passes this whitened power in one cell of 300, and leaving those out costs the factor below.
    limit, shortfall = channels + 4.2 * np.sqrt(channels), 0.975
    for censoring in range(4):
        sums[:], counts[:] = 0, 0
        for block in range(blocks):
            for r in range(bins):
                if not training[block, r]:
                    continue
                power = 0.0
                for i in range(channels if censoring else 0):
                    value = 0j
                    for j in range(i + 1):
                        value += out[block, i, j] * cells[block, j, r]
                    power += value.real**2 + value.imag**2
                if power <= limit:
                    counts[block] += 1
                    for i in range(channels):
                        for j in range(i + 1):
                            sums[block, i, j] += cells[block, i, r] * np.conj(cells[block, j, r])
        for block in range(blocks):
            first, stop = max(block - _TRAINING_BLOCKS, 0), min(block + _TRAINING_BLOCKS + 1, blocks)
            count = max(shortfall * counts[first:stop].sum() - 2 * channels, 1.0)
            for i in range(channels):
                for j in range(i + 1):
                    value = 0j
                    for other in range(first, stop):
                        value += sums[other, i, j]
                    value = value / count * (1 + 1e-6 * (i == j)) + 1e-12 * (i == j)
                    for k in range(j):
                        value -= factor[i, k] * np.conj(factor[j, k])
                    factor[i, j] = np.sqrt(value.real) if i == j else value / factor[j, j].real
            for i in range(channels):
                for j in range(i + 1):
                    value = 1.0 * (i == j) + 0j
                    for k in range(j, i):
                        value -= factor[i, k] * out[block, k, j]
                    out[block, i, j] = value / factor[i, i].real
    return out
