"""Whether the channels see the ground as the settings say, and if not, which settings may be the cause."""

import math
from enum import Enum, auto

import numpy as np

from streamgmti.calibration.clutter import ClutterModel
from streamgmti.calibration.probe import Probe, main_lobe_reach
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.pulses.mending import Break
from streamgmti.pulses.segment import SlowTime

# A measured lag agrees with the configured one within this ratio, and within so many pulses.
_TOLERANCE = 1.15
_TOLERANCE_PULSES = 0.7
# With the axes exchanged, the lag is the channels' mismatch in range, which is under this many bins.
_NO_LAG_PULSES = 0.6
# The channels see the same ground if they are this coherent in the main lobe of the best zone.
_COHERENT = 0.6
# They can be blamed for less only where the ground is so far over the noise as to allow this much. Water is not.
_BRIGHT = 0.75
# This share of the Doppler rows is taken to hold only noise.
_NOISE_QUANTILE = 0.1
# A lag is first found to one step, of which a pulse has so many.
_LAG_STEPS = 4
# Lags and coherences are means of about so many reviews.
_MEMORY_REVIEWS = 8
# A contradiction that ends within this time of the first review was only the calibration's settling.
SETTLING_S = 1.0
# The ground has left the beam's rows if those half a PRF away have this many times their power.
_JUMPED_RATIO = 3.0
_JUMPED = (
    "the ground has jumped by about half a PRF in Doppler; every second pulse seems inverted, or the beam was steered, "
    "so cut the recording there"
)
_AXES = "recording.axes may have pulse and range exchanged"


class Contradiction(Enum):
    """The kinds of fault that are named here."""

    CHANNELS = auto()


class Contradictions:
    """`lag_pulses` is the measured lag of the aftmost channel, and `lag_ratio` that over the configured one."""

    def __init__(self, plan: Plan, faults: Faults) -> None:
        self._plan = plan
        self._faults = faults
        self._first_s: float | None = None
        self._reviewed_s = 0.0
        self._reviews = 0
        # Running means for each channel after the fore one: its squared coherence with that one by (channel − 1, lag),
        # in steps of 1 / `_LAG_STEPS` pulses, and its highest coherence at any lag.
        self._lag_spectra = np.zeros((plan.channels - 1, _LAG_STEPS * plan.segment_pulses))
        self._coherences = np.zeros(plan.channels - 1)
        # What the noise would leave of the brightest channel's coherence with a copy of itself, in the ground's rows.
        self._possible_coherence = 0.0
        self.lag_pulses: float | None = None
        self.lag_ratio = 1.0

    @property
    def failing(self) -> bool:
        return self._faults.lasts(Contradiction.CHANNELS)

    def review(self, probe: Probe, clutter: ClutterModel, segment: SlowTime) -> None:
        covariance = clutter.covariance
        rows = self._plan.segment_pulses
        time_s = segment.time_s
        power = covariance[:, 0, 0].real
        above = power - np.sort(power)[int(rows * _NOISE_QUANTILE)]
        peak = np.sort(above)[-max(rows // 32, 1)]
        lobe = above > peak / 4
        peaked = peak > 3 * (power - above)[0]
        width = lobe.sum() / (self._plan.beamwidth_rad * segment.cells_per_cosine) if peaked else None
        self._reviews += 1
        share = 1 / min(self._reviews, _MEMORY_REVIEWS)
        powers = np.einsum("zrcc->zcr", probe.covariances).real.copy()
        self._learn_lags(probe, powers, lobe, share)
        echo_shares = _echo_shares(powers)
        possible = float(np.max(echo_shares @ lobe)) / max(int(lobe.sum()), 1)
        self._possible_coherence += share * (possible - self._possible_coherence)
        bright = peaked and self._possible_coherence > _BRIGHT
        texts = []
        for channel in range(1, self._plan.channels):
            configured = float(segment.lags_pulses[channel] + self._plan.offsets_pulses[channel])
            self.lag_pulses = None
            if self._coherences[channel - 1] > _COHERENT:
                self.lag_pulses = configured + _peak_lag_pulses(self._lag_spectra[channel - 1])
            elif bright and (excess_pulses := _whole_lag_pulses(probe.zones.spectra, channel)):
                self.lag_pulses = configured + excess_pulses
            if self.lag_pulses is not None:
                texts.append(self._about_lag(channel, self.lag_pulses, configured, width))
            elif bright:
                texts.append(
                    "the ground is not coherent between the channels; check that every receiver works and is in step "
                    f"(radar.channel_delays_pulses), and whether {_AXES}"
                )
        if _ground_has_jumped(echo_shares.max(axis=(0, 1)), main_lobe_reach(segment)):
            texts.append(_JUMPED)
        self.lag_ratio = 1.0 if self.lag_pulses is None else self.lag_pulses / configured
        # A channel that has been seen to slip has its own warning.
        text = None if self._faults.lasts(Break.CHANNEL) else next(filter(None, reversed(texts)), None)
        opening = self._first_s is None
        self._first_s = time_s if self._first_s is None else self._first_s
        if text:
            self._faults.report(Contradiction.CHANNELS, text, time_s if opening else self._reviewed_s)
        elif self.failing and time_s < self._first_s + SETTLING_S:
            self._faults.withdraw(Contradiction.CHANNELS, -math.inf)
        else:
            self._faults.end(Contradiction.CHANNELS, time_s)
        self._reviewed_s = time_s

    def _learn_lags(self, probe: Probe, powers: np.ndarray, lobe: np.ndarray, share: float) -> None:
        """A lag that is not allowed for turns a channel's phase steadily over the Doppler rows of the `lobe`.

        Each zone and segment is transformed alone, since the calibration turns their phases toward their bright rows.
        The probe has the (zone, channel, row) `powers`, and gets a `share` of the means.
        """
        norms = np.sqrt(powers[:, 1:]) * np.sqrt(powers[:, :1])
        with_fore = probe.covariances[:, :, 0, 1:].transpose(0, 2, 1).copy()
        coherences = with_fore * lobe / np.where(norms > 0, norms, np.inf)
        sizes = np.abs(np.fft.fft(np.fft.fftshift(coherences, axes=2), self._lag_spectra.shape[1])) / max(lobe.sum(), 1)
        self._lag_spectra += share * (np.square(sizes).mean(axis=0) - self._lag_spectra)
        self._coherences += share * (sizes.max(axis=(0, 2)) - self._coherences)

    def _about_lag(self, channel: int, measured: float, configured: float, width: float | None) -> str | None:
        """`width` is that of the ground's spectrum over what the settings predict."""
        ratio = measured / configured
        late_pulses = round(measured - configured)
        if 1 / _TOLERANCE < ratio < _TOLERANCE and abs(measured - configured) < _TOLERANCE_PULSES:
            return None
        name = "the aft channel" if self._plan.channels == 2 else f"channel {self._plan.order[channel]}"
        seen = f"{name} lags by {measured:.2f} pulses and the settings give {configured:.2f}"
        cause = _likely_setting(ratio, width)
        no_lag = abs(measured) < min(_NO_LAG_PULSES, configured / 2)
        first = f"{_AXES}, or one channel is a copy of the other, or " if no_lag else "either " * bool(late_pulses)
        if not late_pulses:
            return f"{seen}; {first}{cause}"
        delays = list(self._plan.config.radar.channel_delays_pulses or [0] * self._plan.channels)
        delays[self._plan.order[channel]] += late_pulses
        delay = f"{abs(late_pulses)} whole pulse{'s' * (abs(late_pulses) > 1)} {'late' if late_pulses > 0 else 'early'}"
        return (
            f"{seen}; {first}that channel is {delay} in the data, which radar.channel_delays_pulses = {delays} mends, "
            f"or {cause}. The ground cannot tell a delay from a baseline, and the wrong cure misplaces every target"
        )


def _echo_shares(powers: np.ndarray) -> np.ndarray:
    """The share of each (zone, channel, Doppler row) power that is not noise."""
    noise = np.sort(powers)[:, :, int(powers.shape[2] * _NOISE_QUANTILE), None]
    return np.asarray((1 - noise / np.where(powers > 0, powers, np.inf)) * (powers > noise))


def _ground_has_jumped(echo_shares: np.ndarray, reach: int) -> bool:
    """Whether the beam's rows are much darker than those half a PRF away. Over water, both are dark.

    `echo_shares` are by Doppler row, and the beam has `reach` rows to each side of row 0.
    """
    rows = np.arange(-reach, reach + 1)
    own, opposite = (echo_shares[rows - each].mean() for each in (0, len(echo_shares) // 2))
    return bool(opposite > _BRIGHT and 1 - own > _JUMPED_RATIO * (1 - opposite))


def _peak_lag_pulses(spectrum: np.ndarray) -> float:
    peak = int(spectrum.argmax())
    before, top, after = spectrum.take([peak - 1, peak, peak + 1], mode="wrap").tolist()
    return math.remainder(peak + (after - before) / (2 * (2 * top - before - after) or 1), len(spectrum)) / _LAG_STEPS


def _whole_lag_pulses(spectra: np.ndarray, channel: int) -> int:
    """A channel's lag beyond the configured one, from the spectra of some `Zones`, or 0 if none makes it coherent.

    A large one ruins the balance along range, so here each range bin is transformed alone.
    """
    fore, aft = (spectra[:, each, 0] + 1j * spectra[:, each, 1] for each in (0, channel))
    norms = np.linalg.norm(fore, axis=2, keepdims=True) * np.linalg.norm(aft, axis=2, keepdims=True)
    coherences = np.mean(np.abs(np.fft.fft(fore * aft.conj())) / np.where(norms > 0, norms, np.inf), axis=(0, 1))
    return round(math.remainder(int(coherences.argmax()), len(coherences))) if coherences.max() > _COHERENT else 0


def _likely_setting(ratio: float, width: float | None) -> str:
    """For a lag that is `ratio` times the configured one."""
    if ratio < 0:
        scaled = (
            ""
            if 1 / _TOLERANCE < -ratio < _TOLERANCE
            else f", whose baseline also seems {-ratio:.2f} times the setting"
        )
        return f"the channels seem swapped: reverse radar.phase_centers_m{scaled}"
    # A wrong PRF or speed narrows the spectrum by as much as it lengthens the lag. A wrong baseline does not.
    if width and ratio and abs(np.log(width * ratio)) < abs(np.log(width)):
        return f"radar.prf_hz seems {ratio:.2f} times the setting, or platform.speed_mps or the fixes are wrong"
    if 0.4 < ratio < 0.6:
        return "halve radar.phase_centers_m: two-way centres are half as far apart as the receivers"
    unless = ", unless broad interference reaches both channels" if ratio < 1 else ""
    return f"the baseline in radar.phase_centers_m seems {ratio:.2f} times the setting{unless}"
