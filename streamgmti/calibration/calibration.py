"""Learning the balance of the channels from the ground, a few range zones in each segment."""

import numpy as np

from streamgmti.calibration.alignment import Alignment
from streamgmti.calibration.centroid import GroundComparison, spectrum_offsets
from streamgmti.calibration.clutter import ClutterModel
from streamgmti.calibration.contradictions import Contradictions
from streamgmti.calibration.equalizer import HALO_BINS, Equalizer, as_complex, balance
from streamgmti.calibration.probe import INDEPENDENT_SHARE, Probe, row_statistics
from streamgmti.calibration.profile import range_terms
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.fft import DopplerFFT, aligned
from streamgmti.support.signals import phasors

# A narrow swath is probed whole in every segment. A wide one is probed in a few zones, which take turns.
_ZONE_BINS, _WHOLE_ZONES, _MAX_ZONES, _GROUPS = 64, 6, 8, 4
# The responses in range frequency and Doppler are hardware: once settled, they are refreshed this rarely.
_SETTLING_SEGMENTS, _REFRESH_SEGMENTS = 16, 7
# Patchy ground moves one zone's centre of power by about this share of the beam.
_PATCHINESS_BEAMS = 0.1
# A taper correlates this many range bins. The range filter takes the band as holding this much white noise besides.
_TAPERED_LAGS = 4
_RANGE_LOADING = 0.05


class Calibration:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._bins = min(_ZONE_BINS, plan.bins - 2 * HALO_BINS)
        first = int(np.clip(plan.bin_at(plan.config.platform.height_m), HALO_BINS, None))
        last = plan.bins - HALO_BINS - self._bins
        count = int(np.clip(round((plan.bins - first) / self._bins), 1, _MAX_ZONES))
        self._starts = np.linspace(min(first, last), last, count).astype(int)
        self._groups = 1 if count <= _WHOLE_ZONES else _GROUPS
        self._fft = DopplerFFT(plan.channels, self._bins + 2 * HALO_BINS, plan.segment_pulses)
        self._balanced = aligned((self._bins, plan.channels, 2, plan.segment_pulses), np.float32)
        self._comparison = GroundComparison(plan.beamwidth_rad)
        self._segments = 0
        self._correlation = np.zeros(HALO_BINS, complex)
        self._range_responses: dict[int, np.ndarray] = {}
        self.terms = range_terms(plan, plan.range_m(np.arange(plan.bins)))
        self.alignment = Alignment(plan)
        self.equalizer = Equalizer(plan.channels, self._bins)
        self.clutter = ClutterModel(plan.channels, plan.segment_pulses)
        self.contradictions = Contradictions(plan)
        self.acquired = False

    @property
    def range_correlation(self) -> np.ndarray:
        """The squared correlation of the residue between range bins 0, 1, 2, … apart."""
        sums = np.abs(self._correlation)
        return (sums / sums[0]) ** 2 if sums[0] else np.eye(HALO_BINS)[0]

    def range_response(self, bins: int) -> np.ndarray:
        """(channel, frequency) gain of the equalizer and the range filter together, for an FFT of so many bins."""
        if bins not in self._range_responses:
            frequencies = np.fft.fftfreq(bins)
            response = self.equalizer.response(frequencies) * self._range_filter(frequencies)
            self._range_responses[bins] = response.astype(np.complex64)
        return self._range_responses[bins]

    def _range_filter(self, frequencies: np.ndarray) -> np.ndarray:
        """At frequencies in cycles per bin, the gain of the three taps along range that give a point its best SNR.

        A taper in range compression shapes signal and noise alike, and Hamming's costs 1.3 dB. This recovers most.
        """
        if not self._correlation[0]:
            return np.ones(len(frequencies))
        correlation = self._correlation[:_TAPERED_LAGS] / self._correlation[0].real
        tones = np.exp(2j * np.pi * np.outer(np.arange(_TAPERED_LAGS), frequencies))
        spectrum = np.maximum(2 * (correlation @ tones).real - 1, 0)
        taps = np.array([tones[1].conj(), tones[0], tones[1]])
        normal = (taps.conj() * (spectrum + _RANGE_LOADING)) @ taps.T
        gains = np.linalg.solve(normal, taps.conj() @ np.sqrt(spectrum)) @ taps
        return np.asarray(gains.real / np.average(gains.real, weights=np.sqrt(spectrum)))

    def gains(self, bins: np.ndarray) -> np.ndarray:
        """(..., channel) factors that balance the channels in these range bins."""
        log_gains = self.alignment.gains(self.terms.take(bins, axis=0))
        return np.asarray(np.exp(log_gains.real.astype(np.float32)) * phasors(log_gains.imag))

    def update(self, segment: SlowTime) -> None:
        self.alignment.predict(segment)
        zones = np.arange(self._segments % self._groups, len(self._starts), self._groups)
        terms, rows = self._terms(zones), self._main_lobe(segment)
        refresh = self._segments < _SETTLING_SEGMENTS or self._segments % _REFRESH_SEGMENTS == 0
        probe = self._probe(segment, zones)
        # Until the beam is found, its rows are unknown.
        measured = self.alignment.measure(probe, rows if self.acquired else self._brightest(probe), self._bins)
        if measured[2].any() and (not self.acquired or self.alignment.jumped(terms, *measured)):
            self._acquire(segment)
        elif self.acquired:
            self.alignment.correct(terms, *measured)
            self._point(segment, probe, measured[2][:, -1])
        if refresh or self._segments == 0:
            self._range_responses.clear()
            probe = self._probe(segment, zones, learn=True)
            self.clutter.learn(probe, self._plan.beamwidth_rad * segment.cells_per_cosine)
            self.contradictions.review(self.clutter, segment)
        self.alignment.record()
        self._segments += 1

    def _acquire(self, segment: SlowTime) -> None:
        """Find the beam and the balance from nothing. Each round starts from what the last one found."""
        zones = np.arange(len(self._starts))
        terms, rows = self._terms(zones), self._main_lobe(segment)
        for _ in range(4):
            probe = self._probe(segment, zones)
            ground = self.alignment.measure(probe, self._brightest(probe), self._bins)[2][:, -1]
            offsets = spectrum_offsets(probe, segment, self.alignment.beam_cosine(terms))[ground]
            period = self._plan.segment_pulses / segment.cells_per_cosine
            variances = np.full(len(offsets), (_PATCHINESS_BEAMS * self._plan.beamwidth_rad) ** 2)
            self.alignment.axis.doubt()
            self.alignment.axis.correct(terms[ground], np.unwrap(offsets, period=period), variances)
            self.alignment.acquire(terms, *self.alignment.measure(self._probe(segment, zones), rows, self._bins))
            self.equalizer.forget()
            self._probe(segment, zones, learn=True)
        self.alignment.acquire(terms, *self.alignment.measure(self._probe(segment, zones), rows, self._bins))
        self.clutter.forget()
        self._comparison.forget()
        self._correlation[:] = 0
        self.acquired, self._segments = True, 0

    def _point(self, segment: SlowTime, probe: Probe, ground: np.ndarray) -> None:
        plan, axis, terms = self._plan, self.alignment.axis, self._terms(probe.zones)
        cosines = self.alignment.beam_cosine(terms)
        swings = cosines - terms @ axis.mean
        fine, variances = self._comparison.offsets(probe, segment, cosines, swings, INDEPENDENT_SHARE * self._bins)
        # A step in the receiver's gain looks like a large offset.
        limits = 3 * np.sqrt(variances + axis.variance(terms))
        fine, variances = np.clip(fine, -limits, limits), variances * plan.evidence_stride
        # The same patches stay in the beam for a whole dwell, so repeats add little to the rough measure.
        repeats = max(plan.dwell_s(probe.range_m.mean()) * plan.prf_hz / plan.hop_pulses / self._groups, 1)
        rough_variance = repeats * (_PATCHINESS_BEAMS * plan.beamwidth_rad) ** 2
        weights = 1 / variances + 1 / rough_variance
        offsets = (fine / variances + spectrum_offsets(probe, segment, cosines) / rough_variance) / weights
        if ground.any():
            axis.correct(terms[ground], offsets[ground], 1 / weights[ground])

    def _probe(self, segment: SlowTime, zones: np.ndarray, learn: bool = False) -> Probe:
        """With `learn`, the equalizer and the range correlation take in the zones too."""
        plan, pulses = self._plan, self._plan.segment_pulses
        range_m = plan.range_m(self._starts[zones] + (self._bins - 1) / 2)
        cosines = self.alignment.beam_cosine(self._terms(zones))
        windows, centroids = segment.windows(range_m, cosines), segment.centroid_cells(cosines)
        factors = segment.coregistration(np.arange(pulses), centroids[:, None]).transpose(0, 2, 1)
        zone_gains = self.gains(self._starts[zones, None] + np.arange(self._bins))
        zone_rows = (np.arange(pulses) + centroids[:, None]) % pulses
        covariances, log_powers, lines = [], [], []
        for start, window, factor, gains, rows in zip(
            self._starts[zones], windows, factors, zone_gains, zone_rows, strict=True
        ):
            spectra = segment.transform(self._fft, start - HALO_BINS, window)
            balance(spectra, self.equalizer.taps, gains, self._balanced)
            covariance, log_power, kept = row_statistics(self._balanced, factor)
            covariances.append(covariance.take(rows, axis=0))
            log_powers.append(log_power[rows])
            if learn:
                lobe = rows[self._main_lobe(segment)]
                lobe = lobe[kept[:, lobe].min(axis=0) > 0]
                cells = spectra[:, HALO_BINS:-HALO_BINS, lobe] * gains.T[:, :, None] * factor[:, None, lobe]
                lines.append(cells.transpose(0, 2, 1))
                if start == self._starts[zones[0]]:
                    self._learn_correlation(kept)
                    fore = self._balanced[:, 0]
                    self.contradictions.watch(start, fore[:, 0] ** 2 + fore[:, 1] ** 2, segment, range_m[0])
        if learn and self.alignment.coherence and sum(line.shape[1] for line in lines):
            self.equalizer.learn(np.concatenate(lines, axis=1))
        return Probe(zones, range_m, centroids, np.array(covariances), np.array(log_powers) + 2 * np.log(segment.unit))

    def _learn_correlation(self, kept: np.ndarray) -> None:
        rows = np.flatnonzero(kept.min(axis=0))[:: max(kept.shape[1] // 32, 1)]
        cells = as_complex(self._balanced[..., rows])
        residue = (cells[0] - cells[1]).astype(complex)
        residue /= np.sqrt(np.mean(np.abs(residue) ** 2, axis=0)) + 1e-100
        if len(rows):
            sums = [np.vdot(residue[lag:], residue[: self._bins - lag]) for lag in range(HALO_BINS)]
            means = np.array(sums) / (self._bins - np.arange(HALO_BINS)) / len(rows)
            self._correlation = 0.98 * self._correlation + means

    def _terms(self, zones: np.ndarray) -> np.ndarray:
        return np.asarray(self.terms[self._starts[zones] + self._bins // 2])

    def _main_lobe(self, segment: SlowTime) -> np.ndarray:
        """The rows beside the centroid in which aliased ground is weakest."""
        reach = min(0.45 * self._plan.beamwidth_rad * segment.cells_per_cosine, 0.25 * self._plan.segment_pulses)
        return np.arange(-max(int(reach), 1), max(int(reach), 1) + 1)

    def _brightest(self, probe: Probe) -> np.ndarray:
        return np.argsort(probe.log_powers.mean(axis=0))[-max(self._plan.segment_pulses // 8, 3) :]
