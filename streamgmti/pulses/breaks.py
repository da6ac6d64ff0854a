"""Finding what has happened between one pulse and the next, from the ground in the pulses to each side.

First each channel is compared with the fore one, before and after. That shows a step in its phase, its gain, its range
or its pulse count. Then the first pulse after is compared with its prediction, which shows what all channels share.

A *profile* is the samples of one channel of one pulse along range. Two sets of profiles x and y are compared by their
complex *coherence* at the shift s along range where that is largest:

    Σ x[r + s] · conj(y[r]) / √(Σ |x[r + s]|² · Σ |y[r]|²)
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamgmti.pulses.continuity import LOADING, Predictor

# A channel's lag is sought this many pulses to each side of the expected one, which bounds the slip that is found.
# Chosen: a longer reach needs more unbroken pulses around a break.
LAG_REACH = 3
# Samples are cut down to this many times their profile's mean size, so that a bright vehicle does not rule a
# comparison. That touches exp(−2.5² · π / 4) = 0.7% of Gaussian ground.
_LIMIT_RATIO = 2.5
# Oversampling leaves about this share of the range bins independent. Chosen on the safe side: a larger share would
# understate the standard errors, and take chance for a step.
_INDEPENDENT_BIN_SHARE = 0.4
# The ground's slow change leaves about this share of the pulses independent. It is chosen in the same way.
_INDEPENDENT_PULSE_SHARE = 0.3
# A coherence, or a change in one, counts when it is this many standard errors. A Gaussian gets there once in 2 million.
_SIGNIFICANT_SIGMAS = 5.0
# A smaller step in range is left to the calibration. Chosen: undoing a step rewrites every later pulse, and the
# equalizer follows a small delay by itself.
_LEAST_SHIFT_BINS = 0.15
# A smaller step in the complex logarithm of the gain is left to the calibration too. It is 0.12 rad, or 1 dB.
_LEAST_LOG_GAIN = 0.12
# A step in range that all channels share counts from this size. Chosen larger than a channel's own, since it is
# measured on one pulse only.
_LEAST_SHARED_SHIFT_BINS = 2 * _LEAST_SHIFT_BINS
# A step in phase that all channels share counts from this size. It is larger for the same reason.
_LEAST_SHARED_PHASE_RAD = 3 * _LEAST_LOG_GAIN
# A shift is found to one part in so many of a bin. At the edge of the band, the rest is at most π / 64 = 0.05 rad.
_STEPS_PER_BIN = 32
# A shift within this of a whole number of bins is taken as whole. Chosen: recorders slip by whole samples, which can
# be undone exactly, and a wider margin would round a real fraction away.
_WHOLE_MARGIN_BINS = 0.1
# A profile is padded by so many bins before it is shifted by a fraction, so that little wraps from one end to the
# other: the interpolating sinc has fallen to 1% there.
_PADDING_BINS = 32
# The ground is the same after a step if it keeps this share of its coherence. Where the PRF is two and a half times the
# beam's Doppler width, one lost pulse leaves the fore channel 0.6 of its product with the prediction, and an aft one
# 0.77. That is so near this share that about a quarter of such losses are missed.
_KEPT_COHERENCE = 0.82
# The tables of fine shifts are kept for so many lengths of profile. Each stream needs one.
_CACHED_LENGTHS = 4


class Change(NamedTuple):
    """A step in one channel. From it on, the echoes lie `shift_bins` further out, and are times exp(`log_gain`)."""

    shift_bins: float = 0.0
    log_gain: complex = 0j


NO_CHANGE = Change()


class Diagnosis(NamedTuple):
    """What has happened at an alarm. Channels are from fore to aft.

    - `changes` has each channel's step, which can be undone.
    - `slipped_pulses` says by how many pulses each channel has fallen behind the fore one.
    - `window_bins` says how much further out the echoes of all channels lie, besides their own steps.
    - `lost` says that the ground does not go on where it left off.
    """

    changes: tuple[Change, ...]
    slipped_pulses: tuple[int, ...]
    window_bins: float = 0.0
    lost: bool = False


class _Relative(NamedTuple):
    """How one channel has changed against the fore one, and by how many pulses it has fallen behind."""

    change: Change = NO_CHANGE
    slipped_pulses: int = 0


class _Match(NamedTuple):
    """Where two sets of profiles agree best: the first lies `shift_bins` further out, with the complex `coherence`."""

    shift_bins: float
    coherence: complex


class _Profiles(NamedTuple):
    """The `powers` (profile, range) of some profiles, and their `spectra` (profile, range frequency).

    The spectra are taken over at least twice as many bins, so that a correlation does not wrap.
    """

    powers: np.ndarray
    spectra: np.ndarray

    @staticmethod
    def of(samples: np.ndarray) -> "_Profiles":
        size = scipy.fft.next_fast_len(2 * samples.shape[-1])
        return _Profiles(np.square(np.abs(samples)), scipy.fft.fft(samples, size))

    def part(self, first: int, count: int) -> "_Profiles":
        return _Profiles(self.powers[first : first + count], self.spectra[first : first + count])


def diagnose(before: np.ndarray, after: np.ndarray, lags_pulses: np.ndarray, predictor: Predictor) -> Diagnosis:
    """Find what has happened between two runs of complex (pulse, channel, range) samples in the same unit.

    `before` ends at the alarm and `after` begins with it. `lags_pulses` is each channel's expected lag behind the fore
    one. Of the predictor only the taps are used, and their weights are fitted afresh.
    """
    before = _limited(before)
    after = _limited(after)

    relative = [_Relative()]
    relative += [_against_fore(before, after, channel, lag) for channel, lag in enumerate(lags_pulses[1:], 1)]
    slipped_pulses = tuple(each.slipped_pulses for each in relative)
    unchanged = (NO_CHANGE,) * len(relative)
    if any(slipped_pulses):
        return Diagnosis(unchanged, slipped_pulses)

    changes = [each.change for each in relative]
    first_after = np.array([undone(after[0, channel], change) for channel, change in enumerate(changes)])
    shared = _against_prediction(before, first_after, predictor)
    if shared is None:
        return Diagnosis(unchanged, slipped_pulses, lost=True)

    steps, window_bins = _apportioned(shared, changes)
    return Diagnosis(steps, slipped_pulses, window_bins)


def undone(profiles: np.ndarray, change: Change) -> np.ndarray:
    """Complex (..., range) samples as they would be without a change. The bins that it has pushed off are zero."""
    bins = profiles.shape[-1]
    whole_bins = round(change.shift_bins)
    if whole_bins != change.shift_bins:
        size = scipy.fft.next_fast_len(bins + _PADDING_BINS)
        ramp = np.exp(2j * np.pi * np.fft.fftfreq(size) * (change.shift_bins - whole_bins)).astype(np.complex64)
        profiles = scipy.fft.ifft(scipy.fft.fft(profiles, size) * ramp)[..., :bins]

    out = np.zeros_like(profiles)
    kept = max(bins - abs(whole_bins), 0)
    source = max(whole_bins, 0)
    target = max(-whole_bins, 0)
    out[..., target : target + kept] = profiles[..., source : source + kept] * np.complex64(np.exp(-change.log_gain))
    return out


def _apportioned(shared: Change, relative: list[Change]) -> tuple[tuple[Change, ...], float]:
    """Each channel's own step and the jump of the window, from the fore channel's step and each one's against that.

    The comparisons with the fore channel are the more exact. So the channel that has changed least is taken to have
    stayed as it was, unless even its change is too large for an error. Then its shift is the window's, and its phase is
    a step in every channel.
    """
    shifts_bins = np.array([shared.shift_bins + each.shift_bins for each in relative])
    steady_bins = shifts_bins[np.abs(shifts_bins).argmin()]
    window_bins = steady_bins if abs(steady_bins) > _LEAST_SHARED_SHIFT_BINS else 0.0

    log_gains = np.array([_with_wrapped_phase(shared.log_gain + each.log_gain) for each in relative])
    steady_log_gain = log_gains[np.abs(log_gains).argmin()]
    if abs(steady_log_gain.imag) > _LEAST_SHARED_PHASE_RAD:
        steady_log_gain = steady_log_gain.real

    own = zip((shifts_bins - steady_bins).tolist(), (log_gains - steady_log_gain).tolist(), strict=True)
    steps = tuple(Change(round(shift * _STEPS_PER_BIN) / _STEPS_PER_BIN, log_gain) for shift, log_gain in own)
    return steps, window_bins


def _with_wrapped_phase(log_gain: complex) -> complex:
    return complex(log_gain.real, np.angle(np.exp(1j * log_gain.imag)))


def _limited(samples: np.ndarray) -> np.ndarray:
    """(pulse, channel, range) samples with their sizes cut down to `_LIMIT_RATIO` times their profile's mean."""
    sizes = np.abs(samples)
    limits = _LIMIT_RATIO * sizes.mean(axis=2, keepdims=True)
    return np.asarray(samples * (limits / np.maximum(sizes, limits)))


def _against_fore(before: np.ndarray, after: np.ndarray, channel: int, lag_pulses: float) -> _Relative:
    """Compare a channel with the fore one to each side of the alarm, at the lags around its expected one.

    Nothing is found if the two were not coherent before, or are much less so after.
    """
    lags = (round(lag_pulses) + np.arange(-LAG_REACH, LAG_REACH + 1)).tolist()
    old = _matches_with_fore(before, channel, lags)
    new = _matches_with_fore(after, channel, lags)
    old_sizes = np.array([abs(each.coherence) for each in old])
    new_sizes = np.array([abs(each.coherence) for each in new])
    best = int(old_sizes.argmax())

    # This is the spread of the coherence of unrelated samples.
    pairs = min(len(before), len(after)) - lags[-1]
    sigma = (_INDEPENDENT_BIN_SHARE * before.shape[2] * max(_INDEPENDENT_PULSE_SHARE * pairs, 1)) ** -0.5
    if old_sizes[best] < _SIGNIFICANT_SIGMAS * sigma or new_sizes.max() < _KEPT_COHERENCE * old_sizes[best]:
        return _Relative()

    slipped_pulses = round(_peak_place(new_sizes) - _peak_place(old_sizes))
    if slipped_pulses:
        return _Relative(slipped_pulses=slipped_pulses)

    shift_bins = _snapped(new[best].shift_bins - old[best].shift_bins)
    phase_rad = np.angle(new[best].coherence / old[best].coherence)
    log_gain = complex(np.log(_gain_ratio(before, after, channel)), phase_rad)
    gain_sigma = sigma * np.sqrt(max(1 - old_sizes[best] ** 2, 0)) / old_sizes[best]
    significant = abs(log_gain) > max(_LEAST_LOG_GAIN, _SIGNIFICANT_SIGMAS * gain_sigma)
    return _Relative(Change(shift_bins, log_gain if significant or shift_bins else 0j))


def _snapped(shift_bins: float) -> float:
    """A measured shift, as zero if it is too small to undo, and as a whole number if it is near one."""
    whole_bins = round(shift_bins)
    margin_bins = _WHOLE_MARGIN_BINS if whole_bins else _LEAST_SHIFT_BINS
    return whole_bins if abs(shift_bins - whole_bins) < margin_bins else shift_bins


def _gain_ratio(before: np.ndarray, after: np.ndarray, channel: int) -> float:
    """The factor by which a channel's mean size has changed against that of the fore channel."""
    fore_before, own_before = np.abs(before[:, [0, channel]]).mean(axis=(0, 2))
    fore_after, own_after = np.abs(after[:, [0, channel]]).mean(axis=(0, 2))
    return own_after / fore_after * fore_before / own_before


def _matches_with_fore(samples: np.ndarray, channel: int, lags: list[int]) -> list[_Match]:
    """For each lag, match a channel's pulses with those that the fore channel had so many pulses before."""
    own = _Profiles.of(samples[:, channel])
    fore = _Profiles.of(samples[:, 0])
    counts = [len(samples) - abs(lag) for lag in lags]
    return [
        _match(own.part(max(lag, 0), count), fore.part(max(-lag, 0), count))
        for lag, count in zip(lags, counts, strict=True)
    ]


def _peak_place(sizes: np.ndarray) -> float:
    """The centre of the coherence's size over the lags, as an index. Its fourth power leaves little but the peak."""
    return float(np.average(np.arange(len(sizes)), weights=sizes**4))


def _match(profiles: _Profiles, reference: _Profiles) -> _Match:
    """Find the shift, of up to half their length, at which some profiles agree best with as many others."""
    bins = profiles.powers.shape[1]
    size = profiles.spectra.shape[1]
    cross_spectrum = np.sum(profiles.spectra * reference.spectra.conj(), axis=0)
    shifts_bins = np.arange(-(bins // 2), bins // 2 + 1)
    whole_bins = int(shifts_bins[np.abs(scipy.fft.ifft(cross_spectrum)[shifts_bins]).argmax()])

    fractions_bins, ramps = _fine_ramps(size)
    sums = ramps @ (cross_spectrum * np.exp(2j * np.pi * whole_bins * np.fft.fftfreq(size))) / size
    best = int(np.abs(sums).argmax())

    # Only the bins that overlap at this shift count toward the powers.
    overlap = bins - abs(whole_bins)
    norm = np.sqrt(profiles.powers[:, max(whole_bins, 0) :][:, :overlap].sum())
    norm *= np.sqrt(reference.powers[:, max(-whole_bins, 0) :][:, :overlap].sum())
    return _Match(whole_bins + float(fractions_bins[best]), complex(sums[best] / norm) if norm else 0j)


@lru_cache(maxsize=_CACHED_LENGTHS)
def _fine_ramps(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifts of up to half a bin either way, and the (shift, frequency) factors that take them out of a spectrum."""
    shifts_bins = np.linspace(-0.5, 0.5, _STEPS_PER_BIN + 1)
    return shifts_bins, np.exp(2j * np.pi * np.outer(shifts_bins, np.fft.fftfreq(size)))


def _against_prediction(before: np.ndarray, first_after: np.ndarray, predictor: Predictor) -> Change | None:
    """The step in range and phase that all channels share, or None if the ground does not go on where it left off.

    `first_after` (channel, range) is the pulse at the alarm, with each channel's step against the fore one undone.
    Where the ground is too faint to tell, there is no change.
    """
    # Each channel counts alike, whatever its gain.
    known = before[predictor.reach :]
    scales = 1 / np.sqrt(np.mean(np.abs(known) ** 2, axis=(0, 2)))[:, None]
    known = known * scales
    first_after = first_after * scales
    predictions = _predictions(before, predictor) * scales
    predicted_known = predictions[:-1]
    predicted_after = predictions[-1]

    # This is how well each (pulse, channel) before the alarm agrees with its prediction.
    products = np.abs(np.sum(known * predicted_known.conj(), axis=2))
    coherences = products / (np.linalg.norm(known, axis=2) * np.linalg.norm(predicted_known, axis=2))
    usual_coherence = float(coherences.mean())

    independent_samples = _INDEPENDENT_BIN_SHARE * first_after.size
    match = _match(_Profiles.of(first_after), _Profiles.of(predicted_after))
    coherence = abs(match.coherence)
    if coherence > max(_KEPT_COHERENCE * usual_coherence, _SIGNIFICANT_SIGMAS / np.sqrt(independent_samples)):
        shift_bins = match.shift_bins if abs(match.shift_bins) > _LEAST_SHIFT_BINS else 0.0
        return Change(shift_bins, 1j * np.angle(match.coherence))

    sigma = max((1 - coherence**2) / np.sqrt(2 * independent_samples), float(coherences.mean(axis=1).std()))
    coherence_fell = usual_coherence - coherence > _SIGNIFICANT_SIGMAS * sigma

    # Noise that is added to a pulse lowers its coherence with the prediction, but not their product. And a channel
    # that has changed in the middle of a pulse leaves the others as they were. So every channel's product must fall.
    kept_shares = np.abs(np.sum(first_after * predicted_after.conj(), axis=1)) / products.mean(axis=0)
    kept_sigma = np.linalg.norm(first_after) / np.linalg.norm(known[-1]) * sigma / usual_coherence
    products_fell = kept_shares.max() < _KEPT_COHERENCE and 1 - kept_shares.mean() > _SIGNIFICANT_SIGMAS * kept_sigma
    return None if coherence_fell and products_fell else NO_CHANGE


def _predictions(samples: np.ndarray, predictor: Predictor) -> np.ndarray:
    """Predict (pulse, channel, range) samples from the predictor's reach on, and the one pulse that would follow.

    The weights of the predictor's taps are fitted to these samples by least squares.
    """
    reach = predictor.reach
    count = len(samples) + 1 - reach
    out = np.empty((count, *samples.shape[1:]), complex)
    for channel, (sources, lags) in enumerate(zip(predictor.sources, predictor.lags, strict=True)):
        taps = np.stack([samples[reach - lag :, source][:count] for source, lag in zip(sources, lags, strict=True)], -1)
        known = taps[:-1].reshape(-1, len(lags)).astype(complex)
        normal = known.conj().T @ known
        normal += LOADING * np.diag(np.diag(normal))
        weights = np.linalg.solve(normal, known.conj().T @ samples[reach:, channel].ravel())
        out[:, channel] = taps @ weights
    return out
