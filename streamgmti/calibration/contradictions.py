"""Whether the channels see the ground as the settings say, and if not, which settings may be the cause.

A channel's *lag* is the number of pulses by which it sees the ground after the fore one: baseline · PRF / speed.
Co-registration takes out the configured lag, and any excess turns the channel's phase steadily over the Doppler rows.
The *lobe* is the set of rows in which the ground is strong. A *review* is one check, on one probe.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.clutter import ClutterModel
from streamgmti.calibration.probe import Probe, main_lobe_reach
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.pulses.mending import Break
from streamgmti.pulses.segment import SlowTime

# A measured lag agrees with the configured one within this ratio. Chosen: it leaves room for the 12% by which
# `speed.py` may yet correct the speed.
_TOLERANCE_RATIO = 1.15
# It must also agree within so many pulses, so that a long lag does not hide a delay of a whole pulse.
_TOLERANCE_PULSES = 0.7
# A smaller lag counts as none. A recording whose pulse and range axes are exchanged gives that: what seems a lag in
# pulses is then the channels' mismatch in range, which is under this many bins.
_NO_LAG_PULSES = 0.6
# A lag seems halved if its ratio to the configured one lies between these. Chosen: a fifth to each side of one half.
_HALVED_RATIOS = (0.4, 0.6)
# The channels see the same ground if they are this coherent in the lobe of the best zone. Chosen: ground that is
# 1.8 dB over the noise gives this much.
_COHERENT = 0.6
# They can be blamed for less only where the ground is so far over the noise, 4.8 dB, as to allow this. Water is not.
_BRIGHT = 0.75
# This share of the Doppler rows is taken to hold only noise. Chosen: with more, a low PRF would leave ground in them.
_NOISE_QUANTILE = 0.1
# The ground's peak is the power that this share of the rows reach. Chosen so that one bright row does not set it.
_PEAK_SHARE = 1 / 32
# The lobe has the rows with over this share of the peak. That is the two-way power at the edge of the 3 dB beam.
_LOBE_POWER_SHARE = 0.25
# The spectrum is peaked if its peak stands this many times the noise over it, which allows a coherence of `_BRIGHT`.
_PEAKED_RATIO = 3
# A lag is first found to one step, of which a pulse has so many. Chosen: a parabola then fits the peak's top.
_LAG_STEPS = 4
# Lags and coherences are means of about so many reviews. Chosen: more are steadier, and name a new fault later.
_MEMORY_REVIEWS = 8
# A contradiction that ends within this time of the first review was only the calibration's settling.
SETTLING_S = 1.0
# The ground has left the beam's rows if those half a PRF away have this many times their power. Chosen: with less,
# bright ground in an ambiguity beside water would pass for that.
_JUMPED_RATIO = 3.0

_JUMPED = (
    "the ground has jumped by about half a PRF in Doppler; every second pulse seems inverted, or the beam was steered, "
    "so cut the recording there"
)
_AXES = "recording.axes may have pulse and range exchanged"
_INCOHERENT = (
    "the ground is not coherent between the channels; check that every receiver works and is in step "
    f"(radar.channel_delays_pulses), and whether {_AXES}"
)


class Contradiction(Enum):
    """The kinds of fault that are named here."""

    CHANNELS = auto()


class _Lobe(NamedTuple):
    """The ground's main lobe in the fore channel's mean Doppler spectrum.

    rows: (row) whether each row belongs to it.
    width_ratio: its width over what the settings predict, or None if the spectrum has no clear peak.
    """

    rows: np.ndarray
    width_ratio: float | None


class Contradictions:
    """The check of one stream's channels, which reports to its faults.

    lag_pulses: the measured lag of the aftmost channel, or None if that is not coherent with the fore one.
    lag_ratio: that lag over the configured one, or 1 if there is none.
    """

    def __init__(self, plan: Plan, faults: Faults) -> None:
        self._plan = plan
        self._faults = faults
        self._reviews = 0
        # The times of the first review and of the last one.
        self._first_s = 0.0
        self._reviewed_s = 0.0
        # Running means for each channel after the fore one: its squared coherence with that one by (channel − 1, lag),
        # in steps of 1 / `_LAG_STEPS` pulses, and its highest coherence at any lag.
        self._lag_spectra = np.zeros((plan.channels - 1, _LAG_STEPS * plan.segment_pulses))
        self._coherences = np.zeros(plan.channels - 1)
        # What the noise would leave of the brightest channel's coherence with a copy of itself, in the lobe.
        self._possible_coherence = 0.0
        self.lag_pulses: float | None = None
        self.lag_ratio = 1.0

    @property
    def failing(self) -> bool:
        """Whether a contradiction has been named, and lasts."""
        return self._faults.lasts(Contradiction.CHANNELS)

    def review(self, probe: Probe, clutter: ClutterModel, segment: SlowTime) -> None:
        """Measure the lags in a probe from which `clutter` has just learnt, and name or end a contradiction."""
        plan = self._plan
        self._reviews += 1
        lobe = _lobe_of(clutter.covariance[:, 0, 0].real, plan.beamwidth_rad * segment.cells_per_cosine)
        powers = np.einsum("zrcc->zcr", probe.covariances).real.copy()
        echo_shares = _echo_shares(powers)
        self._learn_coherences(probe, powers, echo_shares, lobe.rows)
        bright = lobe.width_ratio is not None and self._possible_coherence > _BRIGHT

        # There is one warning. A later channel's replaces an earlier one's, and a jump's replaces all.
        text = None
        for channel in range(1, plan.channels):
            configured_pulses = float(segment.lags_pulses[channel] + plan.offsets_pulses[channel])
            excess_pulses = self._excess_lag_pulses(probe, channel, bright)
            self.lag_pulses = None if excess_pulses is None else configured_pulses + excess_pulses
            if self.lag_pulses is None:
                text = _INCOHERENT if bright else text
            elif not _lags_agree(self.lag_pulses, configured_pulses):
                text = self._lag_warning(channel, self.lag_pulses, configured_pulses, lobe.width_ratio)
        self.lag_ratio = 1.0 if self.lag_pulses is None else self.lag_pulses / configured_pulses
        if _ground_has_jumped(echo_shares.max(axis=(0, 1)), main_lobe_reach(segment)):
            text = _JUMPED

        # A channel that has been seen to slip has its own warning.
        self._report(None if self._faults.lasts(Break.CHANNEL) else text, segment.time_s)

    def _learn_coherences(self, probe: Probe, powers: np.ndarray, echo_shares: np.ndarray, lobe: np.ndarray) -> None:
        """Add a probe to the running means. `powers` and `echo_shares` are (zone, channel, row), and `lobe` is (row).

        The Fourier transform over the lobe of a channel's coherence with the fore one peaks at its excess lag. Each
        zone and segment is transformed alone, since the calibration turns their phases toward their bright rows.
        """
        share = 1 / min(self._reviews, _MEMORY_REVIEWS)
        lobe_rows = max(int(lobe.sum()), 1)
        norms = np.sqrt(powers[:, 1:]) * np.sqrt(powers[:, :1])
        with_fore = probe.covariances[:, :, 0, 1:].transpose(0, 2, 1).copy()
        by_row = with_fore * lobe / np.where(norms > 0, norms, np.inf)
        by_lag = np.abs(np.fft.fft(np.fft.fftshift(by_row, axes=2), self._lag_spectra.shape[1])) / lobe_rows
        self._lag_spectra += share * (np.square(by_lag).mean(axis=0) - self._lag_spectra)
        self._coherences += share * (by_lag.max(axis=(0, 2)) - self._coherences)

        possible = float(np.max(echo_shares @ lobe)) / lobe_rows
        self._possible_coherence += share * (possible - self._possible_coherence)

    def _excess_lag_pulses(self, probe: Probe, channel: int, bright: bool) -> float | None:
        """A channel's lag beyond the configured one, or None if no lag makes it coherent with the fore one."""
        if self._coherences[channel - 1] > _COHERENT:
            return _peak_lag_pulses(self._lag_spectra[channel - 1])
        if bright and (whole_pulses := _whole_lag_pulses(probe.zones.spectra, channel)):
            return whole_pulses
        return None

    def _report(self, text: str | None, time_s: float) -> None:
        """Name a contradiction from the last review on. Without a text, end it, or take it back if it was settling."""
        if self._reviews == 1:
            self._first_s = time_s
            self._reviewed_s = time_s
        if text:
            self._faults.report(Contradiction.CHANNELS, text, self._reviewed_s)
        elif self.failing and time_s < self._first_s + SETTLING_S:
            self._faults.withdraw(Contradiction.CHANNELS, -math.inf)
        else:
            self._faults.end(Contradiction.CHANNELS, time_s)
        self._reviewed_s = time_s

    def _lag_warning(
        self, channel: int, measured_pulses: float, configured_pulses: float, width_ratio: float | None
    ) -> str:
        """All the causes that a channel's wrong lag may have, with their remedies. `width_ratio` is the lobe's."""
        plan = self._plan
        name = "the aft channel" if plan.channels == 2 else f"channel {plan.order[channel]}"
        seen = f"{name} lags by {measured_pulses:.2f} pulses and the settings give {configured_pulses:.2f}"
        setting = _likely_setting(measured_pulses / configured_pulses, width_ratio)
        no_lag = abs(measured_pulses) < min(_NO_LAG_PULSES, configured_pulses / 2)
        other_causes = f"{_AXES}, or one channel is a copy of the other, or " if no_lag else ""
        late_pulses = round(measured_pulses - configured_pulses)
        if not late_pulses:
            return f"{seen}; {other_causes}{setting}"

        delays = list(plan.config.radar.channel_delays_pulses or [0] * plan.channels)
        delays[plan.order[channel]] += late_pulses
        noun = "pulses" if abs(late_pulses) > 1 else "pulse"
        delay = f"{abs(late_pulses)} whole {noun} {'late' if late_pulses > 0 else 'early'}"
        return (
            f"{seen}; {other_causes or 'either '}that channel is {delay} in the data, which "
            f"radar.channel_delays_pulses = {delays} mends, or {setting}. "
            "The ground cannot tell a delay from a baseline, and the wrong cure misplaces every target"
        )


def _lobe_of(powers: np.ndarray, beam_cells: float) -> _Lobe:
    """The main lobe of a spectrum of (row) powers, where the settings make the 3 dB beam `beam_cells` rows wide."""
    rising = np.sort(powers)
    noise = rising[int(len(powers) * _NOISE_QUANTILE)]
    peak = rising[-max(int(len(powers) * _PEAK_SHARE), 1)] - noise
    rows = powers - noise > _LOBE_POWER_SHARE * peak
    return _Lobe(rows, rows.sum() / beam_cells if peak > _PEAKED_RATIO * noise else None)


def _echo_shares(powers: np.ndarray) -> np.ndarray:
    """The share of each (zone, channel, row) power that is not noise."""
    noise = np.sort(powers)[:, :, int(powers.shape[2] * _NOISE_QUANTILE), None]
    return np.asarray(1 - np.divide(noise, powers, out=np.ones_like(powers), where=powers > noise))


def _ground_has_jumped(echo_shares: np.ndarray, reach: int) -> bool:
    """Whether the beam's rows are much darker than those half a PRF away. Over water, both are dark.

    `echo_shares` are by Doppler row, and the beam has `reach` rows to each side of row 0.
    """
    rows = np.arange(-reach, reach + 1)
    own = echo_shares[rows].mean()
    opposite = echo_shares[rows - len(echo_shares) // 2].mean()
    return bool(opposite > _BRIGHT and 1 - own > _JUMPED_RATIO * (1 - opposite))


def _peak_lag_pulses(lag_spectrum: np.ndarray) -> float:
    """The lag, of either sign, at the vertex of a parabola through a lag spectrum's highest three steps."""
    peak = int(lag_spectrum.argmax())
    before, top, after = lag_spectrum.take([peak - 1, peak, peak + 1], mode="wrap").tolist()
    curvature = 2 * top - before - after
    vertex = (after - before) / (2 * curvature) if curvature else 0.0
    return math.remainder(peak + vertex, len(lag_spectrum)) / _LAG_STEPS


def _whole_lag_pulses(spectra: np.ndarray, channel: int) -> int:
    """A channel's lag beyond the configured one, from the spectra of some `Zones`, or 0 if none makes it coherent.

    A large one ruins the balance along range, so here each range bin is transformed alone.
    """
    fore = spectra[:, 0, 0] + 1j * spectra[:, 0, 1]
    aft = spectra[:, channel, 0] + 1j * spectra[:, channel, 1]
    norms = np.linalg.norm(fore, axis=2, keepdims=True) * np.linalg.norm(aft, axis=2, keepdims=True)
    coherences = np.mean(np.abs(np.fft.fft(fore * aft.conj())) / np.where(norms > 0, norms, np.inf), axis=(0, 1))
    return round(math.remainder(int(coherences.argmax()), len(coherences))) if coherences.max() > _COHERENT else 0


def _is_near_one(ratio: float) -> bool:
    return 1 / _TOLERANCE_RATIO < ratio < _TOLERANCE_RATIO


def _lags_agree(measured_pulses: float, configured_pulses: float) -> bool:
    near_in_pulses = abs(measured_pulses - configured_pulses) < _TOLERANCE_PULSES
    return near_in_pulses and _is_near_one(measured_pulses / configured_pulses)


def _likely_setting(lag_ratio: float, width_ratio: float | None) -> str:
    """The setting that would explain a lag and a lobe's width that are so many times the configured ones."""
    if lag_ratio < 0:
        swapped = "the channels seem swapped: reverse radar.phase_centers_m"
        if _is_near_one(-lag_ratio):
            return swapped
        return f"{swapped}, whose baseline also seems {-lag_ratio:.2f} times the setting"

    # A wrong PRF or speed narrows the spectrum by as much as it lengthens the lag. A wrong baseline does not.
    if width_ratio and lag_ratio and abs(np.log(width_ratio * lag_ratio)) < abs(np.log(width_ratio)):
        return f"radar.prf_hz seems {lag_ratio:.2f} times the setting, or platform.speed_mps or the fixes are wrong"

    if min(_HALVED_RATIOS) < lag_ratio < max(_HALVED_RATIOS):
        return "halve radar.phase_centers_m: two-way centres are half as far apart as the receivers"
    unless = ", unless broad interference reaches both channels" if lag_ratio < 1 else ""
    return f"the baseline in radar.phase_centers_m seems {lag_ratio:.2f} times the setting{unless}"
