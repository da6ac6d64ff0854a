"""The whitened echo at one range offset of a strip."""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS, Geometry, Strip
from streamgmti.support.jit import kernel
from streamgmti.support.signals import vertex

# The echo's peak is sought this many bins to each side of the track.
_SEARCH_BINS = 1


class Echo(NamedTuple):
    """`values` (block, output) are `whitening` (block, output, channel) times the channels."""

    values: np.ndarray
    whitening: np.ndarray

    def weighted(self, weights: np.ndarray) -> "Echo":
        """With each block's noise taken as 1 / weight."""
        root = np.sqrt(weights)[:, None]
        return Echo(self.values * root, self.whitening * root[:, :, None])


def channels_at(strip: Strip, offset_bins: "float | np.ndarray") -> np.ndarray:
    """(block, channel, ...) cells, interpolated to fractional offsets from the track."""
    distance = np.asarray(offset_bins)[..., None] - np.arange(-NEAR_BINS, NEAR_BINS + 1)
    taps = np.sinc(distance) * np.sinc(distance / (NEAR_BINS + 1))
    flat = strip.cells.reshape(-1, strip.cells.shape[2]) @ taps.T.astype(complex)
    return np.asarray(flat.reshape(*strip.cells.shape[:2], *flat.shape[1:]))


def echo_at(strip: Strip, offset_bins: float) -> Echo:
    return Echo(whiten(strip.whitening, channels_at(strip, offset_bins)), strip.whitening)


@kernel
def whiten(whitening: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """(block, channel) values as (block, output)."""
    out = np.zeros(channels.shape, np.complex128)
    for block in range(len(out)):
        for output in range(channels.shape[1]):
            for channel in range(output + 1):
                out[block, output] += whitening[block, output, channel] * channels[block, channel]
    return out


@kernel
def carrier(geometry: Geometry, range_m: np.ndarray, rate_mps: np.ndarray) -> np.ndarray:
    """What is left in each block of a unit echo with this history: its phase, and its gain in the block's window."""
    out = np.empty(len(range_m), np.complex128)
    for block in range(len(out)):
        # A Hann window's response, at a Doppler that is this many cycles off in the window's length.
        cycles = (
            abs(rate_mps[block] - geometry.rate_mps[block]) * 4 * geometry.interval_s / geometry.wavelength_m + 1e-7
        )
        gain = np.sin(np.pi * cycles) / (np.pi * cycles * (1 - cycles**2))
        phase_rad = -4 * np.pi / geometry.wavelength_m * (range_m[block] - geometry.range_m[block])
        out[block] = gain * complex(np.cos(phase_rad), np.sin(phase_rad))
    return out


@kernel
def look_powers(cells: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """(look, range offset) whitened power within a Doppler cell of the track, over that of noise."""
    blocks, channels, offsets = cells.shape
    out, total = np.zeros((blocks // LOOK_BLOCKS, offsets)), np.empty(offsets, np.complex128)
    for look in range(len(out)):
        for output in range(channels):
            total[:] = 0
            for block in range(look * LOOK_BLOCKS, (look + 1) * LOOK_BLOCKS):
                for channel in range(output + 1):
                    for offset in range(offsets):
                        total[offset] += whitening[block, output, channel] * cells[block, channel, offset]
            for offset in range(offsets):
                out[look, offset] += (total[offset].real ** 2 + total[offset].imag ** 2) / (LOOK_BLOCKS * channels)
    return out


def peak_offset_bins(powers: np.ndarray) -> float:
    """Where `look_powers` peak near the track. Logarithms keep a short burst from deciding."""
    profile = np.log1p(powers).sum(axis=0)
    top = NEAR_BINS - _SEARCH_BINS + int(np.argmax(profile[NEAR_BINS - _SEARCH_BINS : NEAR_BINS + _SEARCH_BINS + 1]))
    return top - NEAR_BINS + vertex(*profile[top - 1 : top + 2])
