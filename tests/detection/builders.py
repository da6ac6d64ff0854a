"""Clutter, evidence and segments made straight from formulas, and the CFAR in plain NumPy."""

import numpy as np

from streamgmti.calibration.calibration import Calibration
from streamgmti.config import Detection
from streamgmti.detection.evidence import RATIOS
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local
from streamgmti.detection.rings import ring_for
from streamgmti.doppler.cancellation import GROUP_BINS, Tiler
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.support.lanes import LANES
from tests import scenes
from tests.pulses.builders import history_of, noise, segment_of

# The papers' methods.
METHODS = [name for name in Detection.model_fields["method"].annotation.__args__ if name != "dpca"]
# The squared correlation of bins 0, 1, 2, … apart.
WHITE = np.eye(8)[0]
TAPERED = np.r_[1, 0.25, np.zeros(6)]
# Its guard reaches 1 bin and 1 Doppler cell to each side, and the ring itself 4 bins and 2 cells.
RING = ring_for(4.0, WHITE, (1, 1))
# The Doppler cells of a segment.
CELLS = 64


def draws(looks, coherence, count, seed=0):
    """(look, channel, cell, 1) clutter of unit power."""
    normal = np.random.default_rng(seed).standard_normal((2, looks, count, 1, 2), np.float32).view(np.complex64)[..., 0]
    total, difference = (
        normal[0] * np.float32(np.sqrt(1 + coherence) / 2),
        normal[1] * np.float32(np.sqrt(1 - coherence) / 2),
    )
    return np.stack([total + difference, total - difference], axis=1)


def known_fit(*coherences):
    """Bands of unit power and zero phase."""
    ones = np.ones(len(coherences))
    return GroundFit(np.array([ones, ones, coherences, 0 * ones]), 0.0)


def local_of(ground, residue, mixed_real=0.0, mixed_imag=0.0):
    return Local(*np.array(np.broadcast_arrays(ground, residue, mixed_real, mixed_imag), np.float32))


def speckle(random, count, bins):
    """(count, bin, lane) powers of mean 1, correlated as `TAPERED` bins and the cells of a Hann window are."""
    values = random.standard_normal((count, bins + 1, 64, 2)).view(complex)[..., 0]
    cells = np.fft.fft((values[:, 1:] + values[:, :-1]) * np.hanning(65)[:-1])[..., :LANES]
    return (abs(cells) ** 2 / np.mean(abs(cells) ** 2)).astype(np.float32)


def patchy_evidence(bins, columns):
    """Speckle in both planes, on ground that is even in the near half and in fields in the far one."""
    random = np.random.default_rng(0)
    fields = np.kron(random.lognormal(0, 0.7, (2, bins // 10, columns // 4)), np.ones((10, 4)))
    fields[:, : bins // 2] = 1
    codes = np.searchsorted(RATIOS[:127], fields * random.exponential(size=fields.shape))
    return (codes[0] | codes[1] << 8).astype(np.uint16)


def plain_background(power, penalty):
    """The CFAR's background of each cell of (plane, range bin, Doppler) powers, of at least 13 blocks."""
    blocks = power.shape[1] // 8
    means = power[:, : 8 * blocks].reshape(len(power), blocks, 8, -1).mean(axis=2)
    distances = abs(np.arange(blocks)[:, None] - np.arange(blocks))
    training = np.argsort(np.where(distances > 1, distances, blocks), kind="stable")[:, :10]
    kept = np.sum(means[:, :, None] > 4 * means[:, training], axis=2) <= 5
    count = kept[:, training].sum(axis=2)
    background = (means * kept)[:, training].sum(axis=2) / count * (1 + penalty * (10 / count - 1))
    return background[:, np.minimum(np.arange(power.shape[1]) // 8, blocks - 1)]


def plan_of(bins=128, centers=(0.0, -0.27), processing=None, **detection):
    described = scenes.scene(radar={"phase_centers_m": centers})
    processing = {"segment_pulses": CELLS} | (processing or {})
    return Plan.of(scenes.settings(described, detection=detection, processing=processing), bins)


def hiss(plan, seed=0):
    """One segment's (pulse, channel, range) noise, of unit power."""
    return noise(CELLS, plan.channels, plan.bins, seed=seed) / np.sqrt(2)


def echo(plan, range_bin, doppler_cell, snr_db, ati_rad=np.pi):
    """One segment of a point with the ground's Doppler rate and a Gaussian response in range.

    `snr_db` is its peak in one channel's spectrum over that of `hiss`. Without an ATI phase, it is at rest.
    """
    time_s = (np.arange(CELLS)[:, None] - (CELLS - 1 - plan.lags_pulses[-1]) / 2 - plan.lags_pulses) / plan.prf_hz
    middle_m = plan.range_m((range_bin // GROUP_BINS + 0.5) * GROUP_BINS)
    cycles = doppler_cell * plan.cell_hz * time_s - (128 * time_s) ** 2 / middle_m / plan.wavelength_m
    phase_rad = 2 * np.pi * cycles - ati_rad * plan.baselines_m / plan.baselines_m[1]
    # A Hann window gains two thirds of its length.
    amplitude = np.sqrt(10 ** (snr_db / 10) / (2 * CELLS / 3))
    return amplitude * np.exp(1j * phase_rad)[:, :, None] * np.exp(-((np.arange(plan.bins) - range_bin) ** 2))


def calibration_of(plan, clutter_free=False, ground_to_residue=1.0):
    """One that has balanced nothing, so that two channels' residue is their difference. The arguments are by row."""
    calibration = Calibration(plan, Faults())
    calibration.clutter.clutter_free = np.full(CELLS, clutter_free)
    calibration.clutter.ground_to_residue = np.full(CELLS, ground_to_residue)
    return calibration


def segment_with(plan, samples):
    return segment_of(plan, history_of(plan, samples))


def tiling_of(plan, samples, **rows):
    return Tiler(plan.figures).tiling(segment_with(plan, samples), calibration_of(plan, **rows))


def with_centroids(tiling, cells):
    """`cells` is one Doppler centroid, or one for each group of bins."""
    centroid_cells = np.full(len(tiling.groups.centroid_cells), cells)
    return tiling._replace(groups=tiling.groups._replace(centroid_cells=centroid_cells))
