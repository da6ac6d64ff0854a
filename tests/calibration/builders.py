"""Ground, segments, probes and measurements made straight from formulas, for the radar of `tests.scenes`."""

from collections import Counter

import numpy as np

from streamgmti.calibration.probe import Probe, Zones, probe_of
from streamgmti.calibration.sway import DriftMeasurement
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.earth import PLANE
from streamgmti.model.flight import Flight
from streamgmti.model.ground import NO_RELIEF, Ground
from streamgmti.model.plan import Plan
from streamgmti.pulses.history import History
from streamgmti.pulses.segment import middle_s, slow_time
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.world import World
from tests import scenes
from tests.spoiling import SWAYING

SPEED_MPS = scenes.PLATFORM["speed_mps"]
HEIGHT_M = scenes.PLATFORM["height_m"]
ROWS = 64
ZONE_BINS = 64
# The Doppler cell of each row, counted from the centroid.
CELLS = np.fft.fftfreq(ROWS, 1 / ROWS)
SIGHT = (0.0, 0.8, -0.6)


def plan_of(bins=208, **tables):
    return Plan.of(scenes.settings(scenes.scene(), processing={"segment_pulses": ROWS}, **tables), bins)


# It has three zones.
PLAN = plan_of()
BEAM_CELLS = PLAN.beamwidth_rad * SPEED_MPS / PLAN.cell_mps
RANGES_M = np.array([4100.0, 4400.0, 4700.0])


def noise(random, *shape):
    """Complex, of unit power."""
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def depression_cosine(range_m):
    return np.sqrt(1 - (HEIGHT_M / range_m) ** 2)


def straight_flight(plan=PLAN):
    return Flight(plan.config, 4, Counter())


def guided_flight(described=SWAYING):
    """Thirty seconds of a swaying flight, with exact fixes."""
    flight = Flight(described.config, 60, Counter())
    flight.add(Aircraft(described, World(described)).fixes(0, 30))
    flight.advance(30)
    return flight


def even_ground(random, cosine=0.0, aft_gain=1.0, clutter_db=30, plan=PLAN):
    """One segment's (pulse, channel, range) speckle and noise, under a beam whose axis has a direction cosine.

    After co-registration the aft channel is `aft_gain` times the fore one. Both may be given by range bin.
    """
    doppler_hz = np.fft.fftfreq(4 * ROWS, 1 / plan.prf_hz)[:, None]
    beams = (doppler_hz * plan.wavelength_m / (2 * SPEED_MPS) - cosine) / plan.beamwidth_rad
    fore = 10 ** (clutter_db / 20) * two_way_amplitude(beams) * noise(random, len(doppler_hz), plan.bins)
    aft = fore * aft_gain * np.exp(-2j * np.pi * doppler_hz * plan.lags_pulses[1] / plan.prf_hz)
    return np.fft.ifft(np.stack([fore, aft], axis=1), axis=0, norm="ortho")[:ROWS] + noise(random, ROWS, 2, plan.bins)


def bright_points(first_pulse, toward_mps2=0.0):
    """One segment's (pulse, channel, range) echoes of the same 150 points at rest, and noise.

    The aircraft accelerates toward all of them from time 0 on. Each channel has that motion as late as its lag, which
    leaves the channels balanced, as the alignment would. Otherwise the points would be left out of a look as movers.
    """
    places = np.random.default_rng(0)
    along_m = places.uniform(-250, 400, 150)
    closest_m = PLAN.range_m(places.uniform(0, PLAN.bins, 150))
    time_s = (first_pulse + np.arange(ROWS))[:, None, None] / PLAN.prf_hz
    ahead_m = along_m - SPEED_MPS * time_s + PLAN.baselines_m[:, None]
    lagged_s = time_s - PLAN.lags_pulses[:, None] / PLAN.prf_hz
    range_m = np.hypot(ahead_m, closest_m) - toward_mps2 * lagged_s**2 / 2
    amplitudes = 10 * two_way_amplitude(ahead_m / range_m / PLAN.beamwidth_rad)
    echoes = amplitudes * np.exp(-4j * np.pi * range_m / PLAN.wavelength_m)
    responses = np.sinc(0.7 * (PLAN.bin_at(range_m[ROWS // 2, 0])[:, None] - np.arange(PLAN.bins)))
    return echoes @ responses + noise(np.random.default_rng(first_pulse), ROWS, 2, PLAN.bins)


def segment_of(samples, first_pulse=0, plan=PLAN):
    """The segment of the nominal flight over level ground that holds (pulse, channel, range) samples."""
    history = History(plan)
    iq = np.rint(30 * np.stack([samples.real, samples.imag], axis=-1)).astype(np.int16)
    history.store(first_pulse, np.ascontiguousarray(iq), 0, np.ones(iq.shape[:2]))
    time_s = middle_s(plan.figures, first_pulse)
    course = straight_flight(plan).course(time_s, time_s)
    pulses = history.up_to(first_pulse + ROWS)
    return slow_time(plan.figures, pulses, first_pulse, time_s, course, Ground(PLANE, NO_RELIEF))


def empty_segment(first_pulse=0, plan=PLAN):
    return segment_of(np.zeros((ROWS, plan.channels, plan.bins), complex), first_pulse, plan)


def spectra_of(cells):
    """Complex (zone, channel, range, row) cells in the layout of `Zones.spectra`."""
    return np.ascontiguousarray(np.stack([cells.real, cells.imag], axis=2), np.float32)


def zones_of(cells):
    """Up to three zones with complex (zone, channel, range, row) cells, under a beam that points abeam at time 0."""
    count = len(cells)
    range_m = RANGES_M[:count].copy()
    points_m = np.outer(range_m * depression_cosine(range_m), [0.0, 1.0, 0.0])
    return Zones(np.arange(count), range_m, np.zeros(count), points_m, np.zeros(count, np.int64), spectra_of(cells))


def probe_of_cells(cells):
    return probe_of(zones_of(cells), 1.0)


def exact_probe(covariances):
    """A probe with these (zone, row, channel, channel) covariances, and empty spectra."""
    count, rows, channels, _ = covariances.shape
    zones = zones_of(np.zeros((count, channels, ZONE_BINS, rows), complex))
    log_powers = np.log(np.einsum("zrcc->zr", covariances).real + 1e-20)
    return Probe(zones, np.ascontiguousarray(covariances, complex), log_powers, np.ones((count, rows), bool))


def drift_of(velocity_mps, now_s, speed_share=0.0, sigma_mps=0.005, baseline_s=0.6):
    """The exact measurement of a velocity along `SIGHT`, which is a function of time, and of an error of speed."""
    then_s = now_s - baseline_s
    steady_mps = SPEED_MPS**2 / 4400 * baseline_s
    change_mps = velocity_mps(now_s) - velocity_mps(then_s) - 2 * speed_share * steady_mps
    return DriftMeasurement(then_s, now_s, change_mps, sigma_mps, steady_mps, SPEED_MPS, SIGHT)


def calm(time_s):
    return 0.0


def gust(size_m, period_s=4.0):
    """The velocity of the sway size · sin(2π · time / period)."""
    rate = 2 * np.pi / period_s
    return lambda time_s: size_m * rate * np.cos(rate * time_s)
