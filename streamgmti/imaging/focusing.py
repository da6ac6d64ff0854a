"""The range-Doppler algorithm, in pieces of the flight and tiles of range so that any recording fits in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from streamgmti.imaging.motion import Leg, compensated
from streamgmti.imaging.survey import Survey
from streamgmti.model.course import Pose
from streamgmti.model.geometry import wrap
from streamgmti.model.ground import Ground
from streamgmti.pulses.blocks import Block
from streamgmti.pulses.delays import DelayLine
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support.jit import kernel
from streamgmti.support.signals import phasors

# Doppler is kept this many beamwidths to each side of the axis, if the PRF spans that.
REACH_BEAMS = 1.0
_TILE_BINS = 256
_TAPS = 8
_FRACTIONS = 64


class Replayable(Protocol):
    """Pulses that can be read again from any index, as a recording's can."""

    def blocks(self, start_pulse: int, stop_pulse: float) -> Iterator[Block]: ...


@dataclass(frozen=True)
class Patch:
    """Focused `cells` (line, channel, range), with the channels from fore to aft.

    A line is a pulse index. Its `ground` lies abeam of `positions_m` (line, 3), which move along `velocity_mps`.
    """

    first_line: int
    first_bin: int
    cells: np.ndarray
    positions_m: np.ndarray
    velocity_mps: np.ndarray
    ground: Ground


class Focuser:
    """`near_range_m` is the image's first range of closest approach, and `lead_m` how far a line lies ahead."""

    def __init__(self, recording: Replayable, survey: Survey, lines: range) -> None:
        self._recording = recording
        self._survey = survey
        self._plan = survey.plan
        plan = survey.plan
        self.lines = lines
        self.bins = plan.bins
        times = np.linspace(self.lines.start, self.lines.stop, 200) / plan.prf_hz
        self.beam_cosine = float(survey.beam_cosine(times, np.array([plan.bins / 2]))[0])
        middle_m = float(plan.range_m(plan.bins / 2))
        self.lead_m = middle_m * self.beam_cosine
        self.near_range_m = plan.config.radar.near_range_m - middle_m * (1 - math.sqrt(1 - self.beam_cosine**2))

    def patches(self, lines: range) -> Iterator[Patch]:
        plan = self._plan
        far_m = float(plan.range_m(plan.bins))
        speed = plan.config.platform.speed_mps
        edges = self._survey.beam_cosine(np.array([lines.start, lines.stop]) / plan.prf_hz, np.array([0, plan.bins]))
        reach_m = REACH_BEAMS * plan.beamwidth_rad * far_m / (1 - self.beam_cosine**2)
        reach = math.ceil(
            (reach_m + np.abs(edges * plan.range_m(np.array([0, plan.bins])) - self.lead_m).max()) / speed * plan.prf_hz
        )
        size = scipy.fft.next_fast_len(min(len(lines), 4 * reach) + 2 * reach)
        for start in range(lines.start, lines.stop, size - 2 * reach):
            pulses = np.arange(start - reach, start - reach + size)
            kept = slice(reach, reach + min(size - 2 * reach, lines.stop - start))
            times = pulses / plan.prf_hz
            path = self._survey.positions(times)
            velocity, middle = np.polyfit(times - times.mean(), path, 1)
            straight = middle + np.outer(times - times.mean(), velocity)
            abeam = straight[kept] + self.lead_m * velocity / np.linalg.norm(velocity)
            poses = Pose(times, straight, np.tile(velocity, (len(times), 1)))
            leg = Leg(poses, path - straight, self._survey.ground_at(poses.select(size // 2)))
            for first_bin in range(0, plan.bins, _TILE_BINS):
                bins = np.arange(first_bin, min(first_bin + _TILE_BINS, plan.bins))
                yield Patch(start, first_bin, self._focus(pulses, bins, leg)[kept], abeam, velocity, leg.ground)

    def _focus(self, pulses: np.ndarray, bins: np.ndarray, leg: Leg) -> np.ndarray:
        plan = self._plan
        speed = float(np.linalg.norm(leg.straight.velocity_mps[0]))
        spacing_m = self._plan.config.radar.range_spacing_m
        axis = float(self._survey.beam_cosine(pulses[::16] / plan.prf_hz, bins).mean())
        period = plan.wavelength_m * plan.prf_hz / (2 * speed)
        cosines = axis + wrap(np.fft.fftfreq(len(pulses)) * period - axis, period)
        band = np.flatnonzero((np.abs(cosines - axis) <= REACH_BEAMS * plan.beamwidth_rad) & (np.abs(cosines) < 0.95))
        cosines = cosines[band]
        closest_m = self.near_range_m + spacing_m * bins
        sines = np.sqrt(1 - cosines**2)
        places = plan.bin_at(closest_m / sines[:, None])
        margin = HALO_BINS + _TAPS
        low = int(np.clip(places.min() - margin, 0, plan.bins - 1))
        high = int(np.clip(places.max() + margin, 1, plan.bins))
        read = range(low, max(high, low + 1))
        raw = compensated(self._balanced(pulses, read), plan, leg, plan.range_m(np.array(read)), axis)
        spectra = scipy.fft.fft(raw, axis=0, overwrite_x=True)[band]
        # Each channel is advanced by its lag, and its pattern is divided out.
        ratios = self._survey.calibration.clutter.pattern_ratio((cosines - axis) / plan.beamwidth_rad)
        lag_slopes = (
            plan.phase_slopes - 2 * np.pi * plan.offsets_pulses * plan.config.platform.speed_mps / plan.alias_mps
        )
        spectra *= (np.exp(1j * np.outer(cosines, lag_slopes)) / ratios).astype(np.complex64)[:, :, None]
        ahead_m = self.lead_m - max(plan.config.radar.phase_centers_m)
        matched = phasors(
            4 * np.pi / plan.wavelength_m * (np.outer(sines - 1, closest_m) + (cosines * ahead_m)[:, None])
        )
        focused = np.zeros((len(pulses), plan.channels, len(bins)), np.complex64)
        focused[band] = _migrate(spectra, places - low, _interpolator()) * matched[:, None, :]
        return np.asarray(scipy.fft.ifft(focused, axis=0, overwrite_x=True))

    def _balanced(self, pulses: np.ndarray, bins: range) -> np.ndarray:
        """(pulse, channel, range). Missing and spoilt pulses are zero."""
        plan = self._plan
        survey = self._survey
        raw = np.zeros((len(pulses), plan.channels, len(bins) + 2 * HALO_BINS), np.complex64)
        delays = plan.config.radar.channel_delays_pulses or (0,) * plan.channels
        delay_line = DelayLine(delays)
        for block in self._recording.blocks(max(pulses[0] + min(delays), 0), pulses[-1] + 1 + max(delays)):
            samples = block.samples[:, :, plan.swath[bins.start] : plan.swath[bins[-1]] + 1]
            samples, first_pulse = delay_line.take(samples, block.first_pulse)
            iq = samples[:, plan.order].astype(np.float32)
            place = first_pulse - pulses[0]
            raw[place : place + len(iq), :, HALO_BINS:-HALO_BINS] = np.ascontiguousarray(iq).view(np.complex64)[..., 0]
        raw[~np.isfinite(raw).all(axis=(1, 2))] = 0
        for spoilt in survey.spoilt:
            raw[max(spoilt.start - pulses[0], 0) : max(spoilt.stop - pulses[0], 0)] = 0
        response = survey.calibration.equalizer.response(np.fft.fftfreq(raw.shape[2])).astype(np.complex64)
        raw = scipy.fft.ifft(scipy.fft.fft(raw, overwrite_x=True) * response, overwrite_x=True)[
            :, :, HALO_BINS:-HALO_BINS
        ]
        log_gains = survey.log_gains(pulses / plan.prf_hz, np.array(bins))
        return np.asarray(raw * (np.exp(log_gains.real) * phasors(log_gains.imag)))


def _interpolator() -> np.ndarray:
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    return np.asarray(np.sinc(distance) * np.sinc(2 * distance / (_TAPS + 1)), np.float32)


@kernel
def _migrate(spectra: np.ndarray, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(Doppler, channel, range) values at fractional `places` (Doppler, range); zero off the swath."""
    out = np.zeros((len(spectra), spectra.shape[1], places.shape[1]), np.complex64)
    for f in range(len(out)):
        for r in range(places.shape[1]):
            below = int(np.floor(places[f, r]))
            taps = weights[int((places[f, r] - below) * _FRACTIONS + 0.5)]
            first = below - (_TAPS // 2 - 1)
            for channel in range(out.shape[1]):
                total = np.complex64(0)
                for tap in range(max(-first, 0), min(spectra.shape[2] - first, _TAPS)):
                    total += spectra[f, channel, first + tap] * taps[tap]
                out[f, channel, r] = total
    return out
