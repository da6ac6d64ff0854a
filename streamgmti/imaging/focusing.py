"""Focuses a recording by the range-Doppler algorithm, in pieces of the flight and tiles of range that fit in memory.

The image has a *line* for each pulse, and its bins are ranges of closest approach R₀. In the azimuth spectrum, each
Doppler is the ground at one direction cosine c to the velocity. There a point lies at the range R₀/s, where
s = √(1 − c²), and has the phase −4π/λ · R₀·s. Focusing reads it at that range, and takes that phase out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from streamgmti.imaging.motion import REACH_BEAMS, Leg, compensated, doppler_cosines_off_axis
from streamgmti.imaging.survey import Survey
from streamgmti.model.course import Pose
from streamgmti.model.geometry import TWO_WAY_RAD
from streamgmti.model.ground import Ground
from streamgmti.pulses.blocks import Block
from streamgmti.pulses.delays import DelayLine
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support.jit import kernel
from streamgmti.support.signals import phasors

# No Doppler is kept beyond this direction cosine, where the range R₀/s of a point grows without bound.
_MOST_COSINE = 0.95
# A piece of the flight gives about this many times as many lines as it needs pulses beyond each of its ends.
# Chosen. Shorter pieces repeat more work, and longer ones take more memory and stray further from a straight path.
_PIECE_REACHES = 4
# A tile has so many range bins. Chosen: wider ones take more memory, and narrower ones repeat more of their margins.
_TILE_BINS = 256
# The image's beam is the mean over so many instants, evenly spread over its lines.
_BEAM_INSTANTS = 200
# A tile's beam is the mean over one pulse of so many. The beam moves slowly.
_BEAM_STEP_PULSES = 16
# Migration is corrected by a windowed sinc of so many taps. Chosen: fewer lose the band's edges, and more cost time.
_TAPS = 8
# So many of them lie before the bin at or under the place that is read.
_TAPS_BEFORE = _TAPS // 2 - 1
# Its weights are tabulated in steps of one over so many bins, so a place is rounded by at most half of that.
_FRACTIONS = 64


class Replayable(Protocol):
    """Pulses that can be read again from any index, as a recording's can."""

    def blocks(self, start_pulse: int, stop_pulse: float) -> Iterator[Block]: ...


@dataclass(frozen=True)
class Patch:
    """One focused tile of one piece of the flight, from the image's `first_line` and `first_bin` on.

    `cells` is (line, channel, range bin), complex64, with the channels from fore to aft. Each line shows the `ground`
    abeam of its one of `positions_m` (line, 3), which move along `velocity_mps` (3). Both are in the flight's axes.
    """

    first_line: int
    first_bin: int
    cells: np.ndarray
    positions_m: np.ndarray
    velocity_mps: np.ndarray
    ground: Ground


class Focuser:
    """Forms the image of some `lines` of a recording, which has the swath's number of `bins`.

    `beam_cosine` is the mean direction cosine of the beam's axis at mid swath. The image is shifted to hold what so
    squinted a beam lights: a line lies `lead_m` ahead of the aircraft at its pulse, and the first bin is at the range
    of closest approach `near_range_m`.
    """

    def __init__(self, recording: Replayable, survey: Survey, lines: range) -> None:
        plan = survey.plan
        self._recording = recording
        self._survey = survey
        self._plan = plan
        self.lines = lines
        self.bins = plan.bins

        time_s = np.linspace(lines.start, lines.stop, _BEAM_INSTANTS) / plan.prf_hz
        self.beam_cosine = float(survey.beam_cosine(time_s, np.array([plan.bins / 2]))[0])
        middle_m = float(plan.range_m(plan.bins / 2))
        self.lead_m = middle_m * self.beam_cosine
        self.near_range_m = plan.config.radar.near_range_m - middle_m * (1 - math.sqrt(1 - self.beam_cosine**2))

    def patches(self, lines: range) -> Iterator[Patch]:
        """Focus some lines, piece after piece, and each piece from near to far."""
        reach = self._reach_pulses(lines)
        piece_pulses = scipy.fft.next_fast_len(min(len(lines), _PIECE_REACHES * reach) + 2 * reach)
        piece_lines = piece_pulses - 2 * reach
        for first_line in range(lines.start, lines.stop, piece_lines):
            pulses = first_line - reach + np.arange(piece_pulses)
            kept = slice(reach, reach + min(piece_lines, lines.stop - first_line))
            leg = self._leg(pulses)
            velocity_mps = leg.straight.velocity_mps[0]
            abeam_m = leg.straight.position_m[kept] + self.lead_m * velocity_mps / np.linalg.norm(velocity_mps)

            for first_bin in range(0, self.bins, _TILE_BINS):
                bins = np.arange(first_bin, min(first_bin + _TILE_BINS, self.bins))
                cells = self._focus(pulses, bins, leg)[kept]
                yield Patch(first_line, first_bin, cells, abeam_m, velocity_mps, leg.ground)

    def _reach_pulses(self, lines: range) -> int:
        """How many pulses to each side of its own a line needs.

        That is half the aperture at far range, and as much as the axis at either end of the swath departs from the
        lead.
        """
        plan = self._plan
        half_aperture_m = REACH_BEAMS * plan.beamwidth_rad * float(plan.range_m(plan.bins)) / (1 - self.beam_cosine**2)
        end_bins = np.array([0, plan.bins])
        end_cosines = self._survey.beam_cosine(np.array([lines.start, lines.stop]) / plan.prf_hz, end_bins)
        off_lead_m = np.abs(end_cosines * plan.range_m(end_bins) - self.lead_m).max()
        return math.ceil((half_aperture_m + off_lead_m) / plan.config.platform.speed_mps * plan.prf_hz)

    def _leg(self, pulses: np.ndarray) -> Leg:
        """The straight line that fits the aircraft's path over some pulses, by least squares."""
        time_s = pulses / self._plan.prf_hz
        from_middle_s = time_s - time_s.mean()
        path_m = self._survey.positions(time_s)
        velocity_mps, middle_m = np.polyfit(from_middle_s, path_m, 1)
        straight_m = middle_m + np.outer(from_middle_s, velocity_mps)
        straight = Pose(time_s, straight_m, np.tile(velocity_mps, (len(time_s), 1)))
        return Leg(straight, path_m - straight_m, self._survey.ground_at(straight.select(len(pulses) // 2)))

    def _focus(self, pulses: np.ndarray, bins: np.ndarray, leg: Leg) -> np.ndarray:
        """The (line, channel, range bin) image of one tile, from some pulses. Its first and last lines have wrapped."""
        plan = self._plan
        axis_cosine = float(self._survey.beam_cosine(pulses[::_BEAM_STEP_PULSES] / plan.prf_hz, bins).mean())
        speed_mps = float(np.linalg.norm(leg.straight.velocity_mps[0]))
        cosines = axis_cosine + doppler_cosines_off_axis(plan, len(pulses), speed_mps, axis_cosine)
        in_beam = np.abs(cosines - axis_cosine) <= REACH_BEAMS * plan.beamwidth_rad
        band = np.flatnonzero(in_beam & (np.abs(cosines) < _MOST_COSINE))
        cosines = cosines[band]

        closest_m = self.near_range_m + plan.config.radar.range_spacing_m * bins
        sines = np.sqrt(1 - cosines**2)
        migrated_bins = plan.bin_at(closest_m / sines[:, None])
        read = self._bins_around(migrated_bins)
        raw = compensated(self._balanced(pulses, read), plan, leg, plan.range_m(np.array(read)), axis_cosine)
        spectra = scipy.fft.fft(raw, axis=0, overwrite_x=True)[band]
        spectra *= self._coregistration(cosines, axis_cosine)[:, :, None]

        # The matched filter leaves a point the phase of its closest approach, and moves it back by the lead.
        ahead_m = self.lead_m - max(plan.config.radar.phase_centers_m)
        path_m = np.outer(sines - 1, closest_m) + (cosines * ahead_m)[:, None]
        matched = phasors(TWO_WAY_RAD / plan.wavelength_m * path_m)
        focused = np.zeros((len(pulses), plan.channels, len(bins)), np.complex64)
        focused[band] = _interpolated(spectra, migrated_bins - read.start, _sinc_weights()) * matched[:, None, :]
        return np.asarray(scipy.fft.ifft(focused, axis=0, overwrite_x=True))

    def _bins_around(self, places: np.ndarray) -> range:
        """The bins of the swath, at least one, that the equalizer and the interpolator need for some `places`."""
        margin = HALO_BINS + _TAPS
        first = int(np.clip(places.min() - margin, 0, self.bins - 1))
        stop = int(np.clip(places.max() + margin, 1, self.bins))
        return range(first, max(stop, first + 1))

    def _coregistration(self, cosines: np.ndarray, axis_cosine: float) -> np.ndarray:
        """The (Doppler, channel) factors that advance each channel by its lag, and divide its own pattern out."""
        plan = self._plan
        patterns = self._survey.calibration.clutter.pattern_ratio((cosines - axis_cosine) / plan.beamwidth_rad)
        # A channel that is sampled after the fore one lags by that much less.
        offset_slopes = 2 * np.pi * plan.offsets_pulses * plan.config.platform.speed_mps / plan.alias_mps
        return np.asarray(np.exp(1j * np.outer(cosines, plan.phase_slopes - offset_slopes)) / patterns, np.complex64)

    def _balanced(self, pulses: np.ndarray, bins: range) -> np.ndarray:
        """The (pulse, channel, range bin) pulses, with the channels balanced in range frequency and along range."""
        raw = self._read(pulses, bins)
        frequencies = np.fft.fftfreq(raw.shape[-1])
        response = self._survey.calibration.equalizer.response(frequencies).astype(np.complex64)
        equalized = scipy.fft.ifft(scipy.fft.fft(raw, overwrite_x=True) * response, overwrite_x=True)
        log_gains = self._survey.log_gains(pulses / self._plan.prf_hz, np.array(bins))
        return np.asarray(equalized[:, :, HALO_BINS:-HALO_BINS] * (np.exp(log_gains.real) * phasors(log_gains.imag)))

    def _read(self, pulses: np.ndarray, bins: range) -> np.ndarray:
        """Consecutive pulses as (pulse, channel, range bin), complex64, with the channels from fore to aft and in step.

        `HALO_BINS` of zeros at each end keep the equalizer from wrapping. Missing and spoilt pulses are zero.
        """
        plan = self._plan
        raw = np.zeros((len(pulses), plan.channels, len(bins) + 2 * HALO_BINS), np.complex64)
        delays = plan.config.radar.channel_delays_pulses or (0,) * plan.channels
        delay_line = DelayLine(delays)
        data_bins = slice(plan.swath[bins.start], plan.swath[bins[-1]] + 1)
        for block in self._recording.blocks(max(pulses[0] + min(delays), 0), pulses[-1] + 1 + max(delays)):
            samples, first_pulse = delay_line.take(block.samples[:, :, data_bins], block.first_pulse)
            iq = np.ascontiguousarray(samples[:, plan.order], np.float32)
            row = first_pulse - pulses[0]
            raw[row : row + len(iq), :, HALO_BINS:-HALO_BINS] = iq.view(np.complex64)[..., 0]

        raw[~np.isfinite(raw).all(axis=(1, 2))] = 0
        for spoilt in self._survey.spoilt:
            raw[max(spoilt.start - pulses[0], 0) : max(spoilt.stop - pulses[0], 0)] = 0
        return raw


def _sinc_weights() -> np.ndarray:
    """The (fraction, tap) float32 weights of a sinc under a Lanczos window, for fractions of a bin from 0 to 1."""
    distance_bins = np.arange(_TAPS) - _TAPS_BEFORE - np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    return np.asarray(np.sinc(distance_bins) * np.sinc(2 * distance_bins / (_TAPS + 1)), np.float32)


@kernel
def _interpolated(spectra: np.ndarray, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Read (Doppler, channel, range bin) spectra at the fractional bins `places` (Doppler, bin of the result).

    `weights` are the `_sinc_weights`. The spectra count as zero beyond their ends.
    """
    dopplers, channels, bins = spectra.shape
    out = np.zeros((dopplers, channels, places.shape[1]), np.complex64)
    for doppler in range(dopplers):
        for n in range(places.shape[1]):
            below = int(np.floor(places[doppler, n]))
            taps = weights[int((places[doppler, n] - below) * _FRACTIONS + 0.5)]
            first = below - _TAPS_BEFORE
            for channel in range(channels):
                total = np.complex64(0)
                for tap in range(max(-first, 0), min(bins - first, _TAPS)):
                    total += spectra[doppler, channel, first + tap] * taps[tap]
                out[doppler, channel, n] = total
    return out
