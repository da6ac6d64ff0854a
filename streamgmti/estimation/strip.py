"""A narrow strip of the pulse history along one track: demodulated, balanced and decimated into blocks.

A strip holds all that estimation and screening need. It refers to no other stage, and can be sent to another process.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from streamgmti.association.passage import PASSAGE_BEAMS, Passage
from streamgmti.association.track import range_history, ratios_at
from streamgmti.calibration.beam import Beam, aim_at, beam_at
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.equalizer import HALO_BINS
from streamgmti.calibration.profile import range_terms
from streamgmti.estimation.whitening import leaked_powers, local_whitening
from streamgmti.model.flight import Flight, Pose
from streamgmti.model.ground import Ground
from streamgmti.model.plan import Plan
from streamgmti.model.site import Site, site_at
from streamgmti.model.terrain import Terrain
from streamgmti.pulses.history import History
from streamgmti.support.jit import kernel
from streamgmti.support.signals import phasors

# Blocks come this many times a segment, so the strip is as many Doppler cells wide.
BLOCKS_PER_SEGMENT = 8
_LEAST_HOP_PULSES = 4
# Power is judged in looks of this many blocks, which pass a Doppler cell to each side.
LOOK_BLOCKS = 4
# So many range bins are read for one FFT, whose frequencies these are. The equalizer's halo is lost at each end.
_READ_BINS = 48
_RADIANS_PER_BIN = 2 * np.pi * np.fft.fftfreq(_READ_BINS)
_HALF_BINS = _READ_BINS // 2 - HALO_BINS
# So many bins are kept to each side of the track. The background is measured beyond the guard.
NEAR_BINS = 4
_GUARD_BINS = 3
_MIN_BLOCKS = 12
# Closer to the border than this, an echo may be the skirt of a point outside the swath.
_BORDER_BINS = 2.0
# Where a track reaches beyond its passage, the strip follows it up to this many dwells from the crossing.
_REACH_DWELLS = 1.0


class Geometry(NamedTuple):
    """By block: the aircraft's pose on the site's axes, the axis's direction cosine, and the history taken out."""

    time_s: np.ndarray
    position_m: np.ndarray
    velocity_mps: np.ndarray
    speed_mps: np.ndarray
    axis: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    interval_s: float
    wavelength_m: float


@dataclass(frozen=True)
class Strip:
    """`cells` (block, channel, range offset) are co-registered. An echo on the track is at offset `NEAR_BINS`.

    `whitening` (block, output, channel) gives the clutter and noise around it a spectral density of 1. It is zero in
    the blocks that are not `usable`. `calibration_bins` is the doubt in range that the channels' unequal delays leave.
    The vehicle is taken to drive in the plane of `site`. Points at rest may lie anywhere on the `ground`.
    """

    plan: Plan
    passage: Passage
    beam: Beam
    geometry: Geometry
    usable: np.ndarray
    cells: np.ndarray
    whitening: np.ndarray
    calibration_bins: float
    ground: Ground
    site: Site

    @property
    def pose(self) -> Pose:
        return Pose(self.geometry.time_s, self.geometry.position_m, self.geometry.velocity_mps)

    @cached_property
    def flight_pose(self) -> Pose:
        """On the flight's axes."""
        return self.site.flight_pose(self.pose)

    @cached_property
    def dwell_blocks(self) -> float:
        """How many blocks a point at rest takes to cross the 3 dB beam."""
        return self.plan.dwell_s(self.geometry.range_m[0]) / self.geometry.interval_s

    @cached_property
    def track_ratios(self) -> np.ndarray:
        """`ratios_at` each block."""
        return ratios_at(self.passage.track, self.geometry.time_s)


@dataclass(frozen=True)
class Cutter:
    """What a strip is cut from."""

    plan: Plan
    history: History
    flight: Flight
    terrain: Terrain
    calibration: Calibration

    def cut(self, passage: Passage, start_s: float, stop_s: float) -> Strip | None:
        """The passage's part between two times. None where too little of it is in the history and the swath."""
        plan, track_s = self.plan, passage.track.time_s
        hop = max(plan.segment_pulses // BLOCKS_PER_SEGMENT, _LEAST_HOP_PULSES)
        before = np.clip((passage.crossing_s - track_s[0]) / passage.dwell_s, PASSAGE_BEAMS, _REACH_DWELLS)
        after = np.clip((track_s[-1] - passage.crossing_s) / passage.dwell_s, PASSAGE_BEAMS, _REACH_DWELLS)
        start_s = max(start_s, passage.crossing_s - before * passage.dwell_s)
        stop_s = min(stop_s, passage.crossing_s + after * passage.dwell_s)
        centers = hop * np.arange(np.ceil(start_s * plan.prf_hz / hop), stop_s * plan.prf_hz / hop).astype(np.int64)
        pose = self.flight.pose(centers / plan.prf_hz)
        range_m, rate_mps = range_history(passage.track, *pose)
        speed_mps = np.linalg.norm(pose.velocity_mps, axis=1)
        lags = np.outer(plan.prf_hz / speed_mps, plan.baselines_m)
        pulses = np.arange(1 - hop, hop + 1 + int(np.ceil(min(lags.max(initial=0), plan.segment_pulses))))
        places, middle = plan.bin_at(range_m), (plan.bins - 1) / 2
        usable = self.history.holds_runs(centers + pulses[0], len(pulses))
        usable &= np.abs(places - middle) < middle - _BORDER_BINS
        if np.count_nonzero(usable) < _MIN_BLOCKS:
            return None
        kept = slice(np.argmax(usable), len(usable) - np.argmax(usable[::-1]))
        pose, usable, places = pose.select(kept), usable[kept], places[kept]
        aim = aim_at(self.calibration.alignment.beam_log, pose.time_s, range_m[kept])
        site = self.site_of(passage)
        geometry = Geometry(
            *site.pose(pose),
            speed_mps[kept],
            aim.cosine,
            range_m[kept],
            rate_mps[kept],
            hop / plan.prf_hz,
            plan.wavelength_m,
        )
        cells = self._demodulated(geometry, centers[kept], pulses, lags[kept], places)
        log_gains = self.calibration.alignment.gains(range_terms(plan, geometry.range_m)).real
        cells = cells * np.exp(log_gains + 1j * aim.phases_rad)[:, :, None]
        steps = np.arange(-_HALF_BINS, _HALF_BINS + 1)
        training = (np.abs(places[:, None] + steps - middle) <= middle) & (np.abs(steps) > _GUARD_BINS)
        leaks = self.calibration.equalizer.border_leaks(middle - np.abs(places - middle))
        whitening = (
            local_whitening(cells, training & usable[:, None], leaked_powers(cells, leaks)) * usable[:, None, None]
        )
        near = np.ascontiguousarray(cells[:, :, _HALF_BINS - NEAR_BINS : _HALF_BINS + NEAR_BINS + 1])
        beam = beam_at(plan, self.calibration, float(geometry.range_m.mean()))
        calibration_bins = self.calibration.equalizer.delay_bins / 2
        return Strip(
            plan, passage, beam, geometry, usable, near, whitening, calibration_bins, self.terrain.ground, site
        )

    def site_of(self, passage: Passage) -> Site:
        """Where the echo crosses the axis."""
        n = int(np.argmin(np.abs(passage.pose.time_s - passage.crossing_s)))
        ahead_beams = (passage.crossing_s - passage.pose.time_s[n]) / passage.dwell_s
        cosine = passage.axis[n] + ahead_beams * self.plan.beamwidth_rad
        return site_at(self.terrain.ground, passage.pose.select(n), passage.range_m[n], cosine)

    def _demodulated(
        self, geometry: Geometry, centers: np.ndarray, pulses: np.ndarray, lags: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        """(block, channel, range offset) sums of the `pulses` around each centre, equalized and centred on `places`."""
        plan = self.plan
        run = self.history.scales(np.arange(centers[0] + pulses[0], centers[-1] + pulses[-1] + 1))[0]
        scales = sliding_window_view(run, len(pulses), axis=0)[:: centers[1] - centers[0]].transpose(0, 2, 1)
        weights = _demodulators(geometry, pulses, lags, scales, plan.prf_hz)
        nearest = np.rint(places).astype(np.int64)
        raw = self.history.weighted_sums(centers + pulses[0], nearest - _READ_BINS // 2, weights, _READ_BINS)
        spectra = scipy.fft.fft(raw, overwrite_x=True)
        spectra *= self.calibration.range_response(_READ_BINS)
        spectra *= phasors(np.outer(places - nearest, _RADIANS_PER_BIN))[:, None, :]
        return np.asarray(scipy.fft.ifft(spectra, overwrite_x=True)[:, :, HALO_BINS : 1 - HALO_BINS])


@kernel
def _demodulators(
    geometry: Geometry, pulses: np.ndarray, lags: np.ndarray, scales: np.ndarray, prf_hz: float
) -> np.ndarray:
    """(block, channel, pulse) Hann windows of two hops that take out the range history, times the pulses' `scales`.

    Each channel's window and demodulation follow its lag (block, channel), which co-registers the channels at the
    track's Doppler.
    """
    blocks, channels = lags.shape
    out = np.empty((blocks, channels, len(pulses)), np.complex64)
    wavenumber, hop = 4 * np.pi / geometry.wavelength_m, geometry.interval_s * prf_hz
    window_step = np.exp(1j * np.pi / hop)
    for block in range(blocks):
        before, after = max(block - 1, 0), min(block + 1, blocks - 1)
        per_pulse = wavenumber * geometry.rate_mps[block] / prf_hz
        bend = wavenumber * (geometry.rate_mps[after] - geometry.rate_mps[before]) / prf_hz / ((after - before) * hop)
        bend_step = np.exp(1j * bend)
        for channel in range(channels):
            # The phase is a parabola in the pulse's offset, so its phasor follows from two multiplications.
            offset = pulses[0] - lags[block, channel]
            phasor = np.exp(1j * (wavenumber * geometry.range_m[block] + offset * (per_pulse + bend * offset / 2)))
            step, window = np.exp(1j * (per_pulse + bend * (offset + 0.5))), np.exp(1j * np.pi / hop * offset)
            for n in range(len(pulses)):
                taper = (0.5 + 0.5 * window.real) * scales[block, n, channel] * (abs(offset + n) < hop)
                out[block, channel, n] = complex(phasor.real * taper, phasor.imag * taper)
                phasor *= step
                step *= bend_step
                window *= window_step
    return out
