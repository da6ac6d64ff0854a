"""The whitened echo at one range offset of a strip."""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS, Geometry, Strip
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import largest_at
from streamgmti.support.signals import phasor, scaled, squared, times_in_logarithm, vertex

# The echo's peak is sought this many bins to each side of the track.
_SEARCH_BINS = 1


class Echo(NamedTuple):
    """`values` (block, output) are `whitening` (block, output, channel) times the channels."""

    values: np.ndarray
    whitening: np.ndarray


@kernel
def weighted(echo: Echo, weights: np.ndarray) -> Echo:
    """With each block's noise taken as 1 / weight."""
    values = echo.values.copy()
    whitening = echo.whitening.copy()
    for block in range(len(values)):
        root = np.sqrt(weights[block])
        for output in range(values.shape[1]):
            values[block, output] = scaled(values[block, output], root)
            for channel in range(values.shape[1]):
                whitening[block, output, channel] = scaled(whitening[block, output, channel], root)
    return Echo(values, whitening)


@leaf
def range_tap(offset_bins: float, place: int) -> float:
    """The weight of one of a strip's range offsets in the value at a fractional offset from the track: Lanczos's."""
    angle = np.pi * (offset_bins - (place - NEAR_BINS)) + 1e-20
    return np.sin(angle) * np.sin(angle / (NEAR_BINS + 1)) * (NEAR_BINS + 1) / angle**2


@kernel
def channels_at(strip: Strip, offset_bins: float) -> np.ndarray:
    """(block, channel) cells, interpolated to a fractional offset from the track."""
    cells = strip.cells
    out = np.zeros(cells.shape[:2], np.complex128)
    for place in range(cells.shape[2]):
        tap = range_tap(offset_bins, place)
        for block in range(len(cells)):
            for channel in range(cells.shape[1]):
                out[block, channel] += scaled(cells[block, channel, place], tap)
    return out


@kernel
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
def block_powers(values: np.ndarray) -> np.ndarray:
    """Of (block, output) values, summed over the outputs."""
    powers = np.zeros(len(values))
    for block in range(len(values)):
        for output in range(values.shape[1]):
            powers[block] += squared(values[block, output])
    return powers


@kernel
def carrier(geometry: Geometry, range_m: np.ndarray, rate_mps: np.ndarray) -> np.ndarray:
    """What is left in each block of a unit echo with this history: its phase, and its gain in the block's window."""
    out = np.empty(len(range_m), np.complex128)
    own_m = geometry.range_m
    own_mps = geometry.rate_mps
    cycles_per_mps = 4 * geometry.interval_s / geometry.wavelength_m
    wavenumber = 4 * np.pi / geometry.wavelength_m
    for block in range(len(out)):
        # A Hann window's response, at a Doppler that is this many cycles off in the window's length.
        cycles = abs(rate_mps[block] - own_mps[block]) * cycles_per_mps + 1e-7
        gain = phasor(np.pi * (cycles if cycles < 0.5 else 1 - cycles)).imag / (
            np.pi * cycles * (1 - cycles) * (1 + cycles)
        )
        out[block] = scaled(phasor(-wavenumber * (range_m[block] - own_m[block])), gain)
    return out


@kernel
def look_powers(cells: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """(look, range offset) whitened power within a Doppler cell of the track, over that of noise."""
    blocks, channels, offsets = cells.shape
    out = np.zeros((blocks // LOOK_BLOCKS, offsets))
    for look in range(len(out)):
        for output in range(channels):
            for offset in range(offsets):
                total = 0j
                for channel in range(output + 1):
                    for n in range(LOOK_BLOCKS):
                        block = np.uint64(look * LOOK_BLOCKS + n)
                        total += whitening[block, output, channel] * cells[block, channel, offset]
                out[look, offset] += squared(total) / (LOOK_BLOCKS * channels)
    return out


@kernel
def peak_offset_bins(powers: np.ndarray) -> float:
    """Where `look_powers` peak near the track. Logarithms keep a short burst from deciding."""
    profile = np.empty(powers.shape[1])
    for offset in range(len(profile)):
        logarithm = 0.0
        product = 1.0
        for look in range(len(powers)):
            logarithm, product = times_in_logarithm(logarithm, product, 1 + powers[look, offset])
        profile[offset] = logarithm + np.log(product)
    top = NEAR_BINS - _SEARCH_BINS + largest_at(profile[NEAR_BINS - _SEARCH_BINS : NEAR_BINS + _SEARCH_BINS + 1])
    return top - NEAR_BINS + vertex(profile[top - 1], profile[top], profile[top + 1])
