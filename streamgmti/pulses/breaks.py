"""What has happened between one pulse and the next, from the ground in the pulses to each side.

First each channel is compared with the fore one, before and after. That shows a step in its phase, its gain, its range
or its pulse count. Then the first pulse after is compared with its prediction, which shows what all channels share.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.pulses.continuity import LOADING, Predictor

# A channel's lag is sought this many pulses to each side of the expected one.
LAG_REACH = 3
# Samples are cut down to this many times the mean size, so that a bright vehicle does not rule a comparison.
_LIMIT = 2.5
# Oversampling and the ground's slow change leave about these shares of the range bins and of the pulses independent.
_INDEPENDENT_BINS = 0.4
_INDEPENDENT_PULSES = 0.3
# A correlation, or a change in one, counts when it is this many standard errors.
_SIGMAS = 5.0
# Smaller steps are left to the calibration: in range bins, and in the complex logarithm of the gain.
_LEAST_SHIFT_BINS = 0.15
_LEAST_LOG_GAIN = 0.12
# A shift is found to one step, of which a bin has so many.
_FINE_STEPS = 32
# One that is within this of a whole number of bins is taken as whole.
_WHOLE_BINS = 0.1
# The ground is the same after a step if it keeps this share of its coherence. One lost pulse leaves 0.6 of the
# coherence with the prediction, where the PRF is two and a half times the beam's Doppler width.
_KEPT_COHERENCE = 0.82


class Change(NamedTuple):
    """From the break on, a channel's echoes lie `shift_bins` further out, and are multiplied by exp(`log_gain`)."""

    shift_bins: float = 0.0
    log_gain: complex = 0j


class Diagnosis(NamedTuple):
    """`changes` has one entry for each channel. All of them also lie `window_bins` further out.

    `slipped_pulses` says by how many pulses each channel has fallen behind the fore one. With `lost`, the ground does
    not go on where it left off.
    """

    changes: tuple[Change, ...]
    slipped_pulses: tuple[int, ...]
    window_bins: float = 0.0
    lost: bool = False


class _Match(NamedTuple):
    """Where two sets of lines agree best: the first lies `shift_bins` further out, with the complex `coherence`."""

    shift_bins: float
    coherence: complex


class _Lines(NamedTuple):
    """The `powers` (..., range) of some samples, and their `spectra` (..., frequency) over twice as many bins."""

    powers: np.ndarray
    spectra: np.ndarray

    @staticmethod
    def of(samples: np.ndarray) -> "_Lines":
        size = scipy.fft.next_fast_len(2 * samples.shape[-1])
        return _Lines(np.square(np.abs(samples)), scipy.fft.fft(samples, size))

    def part(self, first: int, count: int) -> "_Lines":
        return _Lines(self.powers[first : first + count], self.spectra[first : first + count])


def diagnose(before: np.ndarray, after: np.ndarray, lags_pulses: np.ndarray, predictor: Predictor) -> Diagnosis:
    """From the (pulse, channel, range) samples up to the break and from it on, and each channel's expected lag."""
    before = _limited(before)
    after = _limited(after)
    relative = [_against_fore(before, after, channel, lag) for channel, lag in enumerate(lags_pulses[1:], 1)]
    changes, slips = zip((Change(), 0), *relative, strict=True)
    unchanged = (Change(),) * len(changes)
    if any(slips):
        return Diagnosis(unchanged, slips)
    first = np.array([undone(after[0, channel], change) for channel, change in enumerate(changes)])
    shared = _against_prediction(before, first, predictor)
    if shared is None:
        return Diagnosis(unchanged, slips, lost=True)
    shifts = np.array([shared.shift_bins + each.shift_bins for each in changes])
    log_gains = np.array([_wrapped(shared.log_gain + each.log_gain) for each in changes])
    # The comparisons with the fore channel are the more exact. So the channel that has changed least is taken to have
    # stayed as it was, if it can have.
    steady_bins = shifts[np.abs(shifts).argmin()]
    steady_log_gain = log_gains[np.abs(log_gains).argmin()]
    window_bins = steady_bins if abs(steady_bins) > 2 * _LEAST_SHIFT_BINS else 0.0
    if abs(steady_log_gain.imag) > 3 * _LEAST_LOG_GAIN:
        steady_log_gain = steady_log_gain.real
    steps = zip((shifts - steady_bins).tolist(), (log_gains - steady_log_gain).tolist(), strict=True)
    return Diagnosis(
        tuple(Change(round(shift * _FINE_STEPS) / _FINE_STEPS, gain) for shift, gain in steps), slips, window_bins
    )


def undone(lines: np.ndarray, change: Change) -> np.ndarray:
    """(..., range) samples as they would be without a change. The bins that it has pushed off the swath are zero."""
    bins = lines.shape[-1]
    whole = round(change.shift_bins)
    if whole != change.shift_bins:
        size = scipy.fft.next_fast_len(bins + _FINE_STEPS)
        ramp = np.exp(2j * np.pi * np.fft.fftfreq(size) * (change.shift_bins - whole)).astype(np.complex64)
        lines = scipy.fft.ifft(scipy.fft.fft(lines, size) * ramp)[..., :bins]
    out = np.zeros_like(lines)
    kept = max(bins - abs(whole), 0)
    source = max(whole, 0)
    target = max(-whole, 0)
    out[..., target : target + kept] = lines[..., source : source + kept] * np.complex64(np.exp(-change.log_gain))
    return out


def _wrapped(log_gain: complex) -> complex:
    return complex(log_gain.real, np.angle(np.exp(1j * log_gain.imag)))


def _limited(samples: np.ndarray) -> np.ndarray:
    sizes = np.abs(samples)
    limits = _LIMIT * sizes.mean(axis=2, keepdims=True)
    return np.asarray(samples * (limits / np.maximum(sizes, limits)))


def _against_fore(before: np.ndarray, after: np.ndarray, channel: int, lag_pulses: float) -> tuple[Change, int]:
    """How a channel has changed against the fore one, and by how many pulses it has fallen behind."""
    lags = round(lag_pulses) + np.arange(-LAG_REACH, LAG_REACH + 1)
    old, new = (_matches_with_fore(side, channel, lags.tolist()) for side in (before, after))
    old_sizes, new_sizes = (np.array([abs(each.coherence) for each in side]) for side in (old, new))
    best = int(old_sizes.argmax())
    pairs = min(len(before), len(after)) - int(lags[-1])
    sigma = (_INDEPENDENT_BINS * before.shape[2] * max(_INDEPENDENT_PULSES * pairs, 1)) ** -0.5
    if old_sizes[best] < _SIGMAS * sigma or new_sizes.max() < _KEPT_COHERENCE * old_sizes[best]:
        return Change(), 0
    slip = round(_peak_place(new_sizes) - _peak_place(old_sizes))
    if slip:
        return Change(), slip
    shift_bins = new[best].shift_bins - old[best].shift_bins
    if abs(shift_bins - round(shift_bins)) < (_WHOLE_BINS if round(shift_bins) else _LEAST_SHIFT_BINS):
        shift_bins = round(shift_bins)
    sizes = [np.abs(side[:, [0, channel]]).mean(axis=(0, 2)) for side in (before, after)]
    gain_ratio = sizes[1][1] / sizes[1][0] * sizes[0][0] / sizes[0][1]
    log_gain = complex(np.log(gain_ratio), np.angle(new[best].coherence / old[best].coherence))
    gain_sigma = sigma * np.sqrt(max(1 - old_sizes[best] ** 2, 0)) / old_sizes[best]
    significant = abs(log_gain) > max(_LEAST_LOG_GAIN, _SIGMAS * gain_sigma)
    return Change(shift_bins, log_gain if significant or shift_bins else 0j), 0


def _matches_with_fore(samples: np.ndarray, channel: int, lags: list[int]) -> list[_Match]:
    """For each lag, of a channel's pulses and those of the fore one so many pulses before."""
    own = _Lines.of(samples[:, channel])
    fore = _Lines.of(samples[:, 0])
    counts = [len(samples) - abs(lag) for lag in lags]
    return [
        _match(own.part(max(lag, 0), count), fore.part(max(-lag, 0), count))
        for lag, count in zip(lags, counts, strict=True)
    ]


def _peak_place(sizes: np.ndarray) -> float:
    """The centre of the coherence over the lags. Its fourth power leaves little but the peak."""
    return float(np.average(np.arange(len(sizes)), weights=sizes**4))


def _match(lines: _Lines, reference: _Lines) -> _Match:
    """Of as many lines of each, over shifts of up to half the swath."""
    bins = lines.powers.shape[1]
    size = lines.spectra.shape[1]
    cross = np.sum(lines.spectra * reference.spectra.conj(), axis=0)
    shifts = np.arange(-(bins // 2), bins // 2 + 1)
    whole = int(shifts[np.abs(scipy.fft.ifft(cross)[shifts]).argmax()])
    fine, ramps = _fine_ramps(size)
    sums = ramps @ (cross * np.exp(2j * np.pi * whole * np.fft.fftfreq(size))) / size
    best = int(np.abs(sums).argmax())
    overlap = bins - abs(whole)
    norm = np.sqrt(lines.powers[:, max(whole, 0) :][:, :overlap].sum())
    norm *= np.sqrt(reference.powers[:, max(-whole, 0) :][:, :overlap].sum())
    return _Match(whole + float(fine[best]), complex(sums[best] / norm) if norm else 0j)


@lru_cache(maxsize=4)
def _fine_ramps(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifts of up to half a bin either way, and the (shift, frequency) factors that take them out of a spectrum."""
    shifts_bins = np.linspace(-0.5, 0.5, _FINE_STEPS + 1)
    return shifts_bins, np.exp(2j * np.pi * np.outer(shifts_bins, np.fft.fftfreq(size)))


def _against_prediction(before: np.ndarray, first: np.ndarray, predictor: Predictor) -> Change | None:
    """What all channels of the `first` (channel, range) pulse after the break share, or None if it does not follow.

    It is unchanged too where the ground is too faint to tell.
    """
    known = before[predictor.reach :]
    predicted = _predictions(before, predictor)
    # Each channel counts alike, whatever its gain.
    scales = 1 / np.sqrt(np.mean(np.abs(known) ** 2, axis=(0, 2)))[:, None]
    known = known * scales
    predicted = predicted * scales
    first = first * scales
    products = np.abs(np.sum(known * predicted[:-1].conj(), axis=2))
    usual = products / (np.linalg.norm(known, axis=2) * np.linalg.norm(predicted[:-1], axis=2))
    usual_coherence = float(usual.mean())
    cells = _INDEPENDENT_BINS * first.size
    match = _match(_Lines.of(first), _Lines.of(predicted[-1]))
    coherence = abs(match.coherence)
    sigma = max((1 - coherence**2) / np.sqrt(2 * cells), float(usual.mean(axis=1).std()))
    shifted = abs(match.shift_bins) > _LEAST_SHIFT_BINS
    if coherence > max(_KEPT_COHERENCE * usual_coherence, _SIGMAS / np.sqrt(cells)):
        return Change(match.shift_bins if shifted else 0.0, 1j * np.angle(match.coherence))
    # Noise that is added to a pulse lowers its coherence with the prediction, but not their product. And a channel
    # that has changed in the middle of a pulse leaves the others as they were.
    kept = np.abs(np.sum(first * predicted[-1].conj(), axis=1)) / products.mean(axis=0)
    kept_sigma = np.linalg.norm(first) / np.linalg.norm(known[-1]) * sigma / usual_coherence
    lost = kept.max() < _KEPT_COHERENCE and 1 - kept.mean() > _SIGMAS * kept_sigma
    return None if lost and usual_coherence - coherence > _SIGMAS * sigma else Change()


def _predictions(samples: np.ndarray, predictor: Predictor) -> np.ndarray:
    """Of the pulses from the predictor's reach on, and of the one that would follow. The weights are fitted to them."""
    reach = predictor.reach
    count = len(samples) + 1 - predictor.reach
    out = np.empty((count, *samples.shape[1:]), complex)
    for channel, (sources, lags) in enumerate(zip(predictor.sources, predictor.lags, strict=True)):
        taps = np.stack([samples[reach - lag :, source][:count] for source, lag in zip(sources, lags, strict=True)], -1)
        known = taps[:-1].reshape(-1, len(lags)).astype(complex)
        normal = known.conj().T @ known
        normal += LOADING * np.diag(np.diag(normal))
        out[:, channel] = taps @ np.linalg.solve(normal, known.conj().T @ samples[reach:, channel].ravel())
    return out
