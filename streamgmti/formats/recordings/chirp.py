"""Range compression, for recordings that lack it: each pulse is correlated with a replica of the sent chirp."""

from dataclasses import replace

import numpy as np
import scipy.fft

from streamgmti.config import MIN_RANGE_BINS, Config
from streamgmti.errors import InputError
from streamgmti.formats.recordings.layout import Pulses

# No radar samples this many times faster than its bandwidth, so such a setting is in the wrong unit.
_MOST_OVERSAMPLING = 100


def chirp_replica(config: Config, bins: int) -> np.ndarray:
    """The complex linear sweep exp(jπ·B·t² / T), for t from −T/2, sampled as the range bins are.

    B is `recording.chirp_bandwidth_hz`, which is negative for a falling sweep, and T is `recording.chirp_duration_s`.
    It has no more samples than the `bins` of a pulse.
    """
    settings = config.recording
    rate_hz = config.radar.sample_rate_hz
    assert settings.chirp_bandwidth_hz is not None and settings.chirp_duration_s is not None
    if not rate_hz / _MOST_OVERSAMPLING < abs(settings.chirp_bandwidth_hz) <= rate_hz:
        raise InputError(
            f"recording.chirp_bandwidth_hz does not suit the {rate_hz:.4g} Hz at which range is sampled; check it"
        )

    count = min(max(round(settings.chirp_duration_s * rate_hz), 1), bins)
    times_s = np.arange(count) / rate_hz - settings.chirp_duration_s / 2
    return np.asarray(np.exp(1j * np.pi * settings.chirp_bandwidth_hz / settings.chirp_duration_s * times_s**2))


def compressed(pulses: Pulses, replica: np.ndarray, weighted: bool) -> Pulses:
    """The pulses after the matched filter of a replica, under Hamming's window if `weighted`.

    Bin 0 is the echo that starts at sample 0. Echoes that run past the last sample are left out. Without the window,
    the filter keeps the power of white noise.
    """
    bins = pulses.bins - len(replica) + 1
    size = scipy.fft.next_fast_len(pulses.bins)
    if bins < MIN_RANGE_BINS:
        raise InputError(f"the chirp fills {len(replica)} of the {pulses.bins} samples of a pulse; check its duration")

    reference = replica / np.linalg.norm(replica) * (np.hamming(len(replica)) if weighted else 1)
    matched = scipy.fft.fft(reference, size).conj()

    def read(start: int, stop: int) -> np.ndarray:
        iq = pulses.read(start, stop)
        values = np.ascontiguousarray(iq, np.result_type(iq.dtype, np.float32))
        spectra = scipy.fft.fft(values.view(np.result_type(values.dtype, np.complex64))[..., 0], size)
        echoes = np.ascontiguousarray(scipy.fft.ifft(spectra * matched.astype(spectra.dtype))[..., :bins])
        return echoes[..., None].view(values.dtype)

    return replace(pulses, bins=bins, read=read, layout=f"{pulses.layout}, compressed with {len(replica)} samples")
