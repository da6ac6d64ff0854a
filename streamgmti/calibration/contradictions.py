"""Whether the channels see the ground as the settings say, and if not, which settings may be the cause."""

import math
from enum import Enum, auto

import numpy as np

from streamgmti.calibration.clutter import ClutterModel
from streamgmti.model.faults import Faults
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime

# A measured lag agrees with the configured one within this ratio, and within so many pulses.
_TOLERANCE, _TOLERANCE_PULSES = 1.15, 0.7
# A lag under this share of the configured one is none at all.
_NO_LAG_SHARE = 0.15
# The channels see the same ground if they are this coherent in the main lobe.
_COHERENT = 0.6
# A contradiction that ends within this time of the first review was only the calibration's settling.
_SETTLING_S = 1.0
_AXES = "recording.axes may have pulse and range exchanged"


class Contradiction(Enum):
    """The kinds of fault that are named here."""

    CHANNELS = auto()


class Contradictions:
    """`lag_pulses` is the measured lag of the aftmost channel."""

    def __init__(self, plan: Plan, faults: Faults) -> None:
        self._plan, self._faults = plan, faults
        self._first_s: float | None = None
        self._reviewed_s = 0.0
        self.lag_pulses: float | None = None

    @property
    def failing(self) -> bool:
        return self._faults.lasts(Contradiction.CHANNELS)

    def review(self, clutter: ClutterModel, segment: SlowTime) -> None:
        covariance, rows, time_s = clutter.covariance, self._plan.segment_pulses, segment.time_s
        power = covariance[:, 0, 0].real
        above = power - np.sort(power)[rows // 10]
        peak = np.sort(above)[-max(rows // 32, 1)]
        lobe = above > peak / 4
        peaked = peak > 3 * (power - above)[0]
        width = lobe.sum() / (self._plan.beamwidth_rad * segment.cells_per_cosine) if peaked else None
        texts = []
        for channel in range(1, self._plan.channels):
            configured = float(segment.lags_pulses[channel])
            excess = _excess_lag_pulses(covariance, channel, lobe)
            self.lag_pulses = None if excess is None else configured + excess
            if self.lag_pulses is not None:
                texts.append(self._about_lag(channel, self.lag_pulses, configured, width))
            elif peaked:
                texts.append(
                    "the ground is not coherent between the channels; check that every receiver works and is in step "
                    f"(radar.channel_delays_pulses), and whether {_AXES}"
                )
        text = next(filter(None, reversed(texts)), None)
        opening = self._first_s is None
        self._first_s = time_s if self._first_s is None else self._first_s
        if text:
            self._faults.report(Contradiction.CHANNELS, text, time_s if opening else self._reviewed_s)
        elif self.failing and time_s < self._first_s + _SETTLING_S:
            self._faults.withdraw(Contradiction.CHANNELS, -math.inf)
        else:
            self._faults.end(Contradiction.CHANNELS, time_s)
        self._reviewed_s = time_s

    def _about_lag(self, channel: int, measured: float, configured: float, width: float | None) -> str | None:
        """`width` is that of the ground's spectrum over what the settings predict."""
        ratio, late_pulses = measured / configured, round(measured - configured)
        if 1 / _TOLERANCE < ratio < _TOLERANCE and abs(measured - configured) < _TOLERANCE_PULSES:
            return None
        name = "the aft channel" if self._plan.channels == 2 else f"channel {self._plan.order[channel]}"
        seen = f"{name} lags by {measured:.2f} pulses and the settings give {configured:.2f}"
        cause = _likely_setting(ratio, width)
        if not late_pulses:
            return f"{seen}; {cause}"
        delays = list(self._plan.config.radar.channel_delays_pulses or [0] * self._plan.channels)
        delays[self._plan.order[channel]] += late_pulses
        return (
            f"{seen}; either that channel is {abs(late_pulses)} whole pulse{'s' * (abs(late_pulses) > 1)} "
            f"{'late' if late_pulses > 0 else 'early'} in the data, which radar.channel_delays_pulses = {delays} "
            f"mends, or {cause}. The ground cannot tell a delay from a baseline, and the wrong cure misplaces every target"
        )


def _excess_lag_pulses(covariance: np.ndarray, channel: int, lobe: np.ndarray) -> float | None:
    """From the slope of a channel's phase over the Doppler rows of the `lobe`. None if it is not coherent there."""
    cross = covariance[:, 0, channel]
    coherence = np.abs(cross) / np.sqrt(covariance[:, 0, 0].real * covariance[:, channel, channel].real + 1e-60)
    if not lobe.any() or np.median(coherence[lobe]) <= _COHERENT:
        return None
    turn_rad = np.angle(np.sum((np.roll(cross, -1) * cross.conj())[lobe & np.roll(lobe, -1)]))
    return float(turn_rad * len(cross) / (2 * np.pi))


def _likely_setting(ratio: float, width: float | None) -> str:
    """For a lag that is `ratio` times the configured one."""
    if abs(ratio) < _NO_LAG_SHARE:
        return f"{_AXES}, unless one channel is a copy of the other"
    if ratio < 0:
        scaled = (
            ""
            if 1 / _TOLERANCE < -ratio < _TOLERANCE
            else f", whose baseline also seems {-ratio:.2f} times the setting"
        )
        return f"the channels seem swapped: reverse radar.phase_centers_m{scaled}"
    # A wrong PRF or speed narrows the spectrum by as much as it lengthens the lag. A wrong baseline does not.
    if width and abs(np.log(width * ratio)) < abs(np.log(width)):
        return f"radar.prf_hz seems {ratio:.2f} times the setting, or platform.speed_mps is wrong"
    if 0.4 < ratio < 0.6:
        return "halve radar.phase_centers_m: two-way centres are half as far apart as the receivers"
    return f"the baseline in radar.phase_centers_m seems {ratio:.2f} times the setting"
