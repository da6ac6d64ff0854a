"""The whitened echo at one range offset of a strip, and what a strip makes of an echo with a given range history.

In block n, an echo of amplitude A gives the whitened values

    z[n] = A · pattern[n] · carrier[n] · W[n] · steering[n] + noise.

`carrier` is computed here, the channels' `steering` in `calibration/beam.py`, and W is the strip's whitening, whose
rows are called *outputs*. A *look* is here a coherent sum of `LOOK_BLOCKS` blocks.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS, Geometry, Strip
from streamgmti.model.geometry import TWO_WAY_RAD
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import largest_at
from streamgmti.support.signals import phasor, scaled, squared, times_in_logarithm, vertex

# The echo's peak is sought this many range bins to each side of the track. Chosen: a wider search could settle on a
# stronger neighbour, and a narrower one would miss the peak where the track is a bin off.
_SEARCH_BINS = 1
# The interpolation in range has this many lobes to each side, so that it spans the strip at offsets of up to a bin.
_LANCZOS_LOBES = NEAR_BINS + 1
# This keeps sin(x) / x off 0 / 0, and is lost in the rounding of any other angle.
_TINY_ANGLE_RAD = 1e-20
# This keeps the Hann window's response off 0 / 0 at 0 and 1 cycles, and changes it by under 1e-7.
_TINY_CYCLES = 1e-7


class Echo(NamedTuple):
    """One range offset of a strip, whitened.

    `values` (block, output) are `whitening` (block, output, channel) times the channels. Both are complex128, and a
    model of the channels must go through the same `whitening` before it is compared with the values.
    """

    values: np.ndarray
    whitening: np.ndarray


@kernel
def weighted(echo: Echo, weights: np.ndarray) -> Echo:
    """The echo whitened as if each block's noise power were 1 / weight: both its arrays times √`weights` (block)."""
    values = echo.values.copy()
    whitening = echo.whitening.copy()
    blocks, channels = values.shape
    for block in range(blocks):
        root = np.sqrt(weights[block])
        for output in range(channels):
            values[block, output] = scaled(values[block, output], root)
            for channel in range(channels):
                whitening[block, output, channel] = scaled(whitening[block, output, channel], root)
    return Echo(values, whitening)


@leaf
def range_tap(offset_bins: float, place: int) -> float:
    """The weight of one place on a strip's range axis in the value at a fractional offset from the track.

    It is Lanczos's kernel sinc(x) · sinc(x / `_LANCZOS_LOBES`), where x is the distance between the two in bins.
    """
    angle = np.pi * (offset_bins - (place - NEAR_BINS)) + _TINY_ANGLE_RAD
    return np.sin(angle) * np.sin(angle / _LANCZOS_LOBES) * _LANCZOS_LOBES / angle**2


@kernel
def channels_at(strip: Strip, offset_bins: float) -> np.ndarray:
    """The strip's (block, channel) cells, interpolated to a fractional offset from the track and not whitened."""
    cells = strip.cells
    blocks, channels, places = cells.shape
    out = np.zeros((blocks, channels), np.complex128)
    for place in range(places):
        tap = range_tap(offset_bins, place)
        for block in range(blocks):
            for channel in range(channels):
                out[block, channel] += scaled(cells[block, channel, place], tap)
    return out


@kernel
def echo_at(strip: Strip, offset_bins: float) -> Echo:
    """The whitened echo that lies `offset_bins` beyond the track in range."""
    return Echo(whiten(strip.whitening, channels_at(strip, offset_bins)), strip.whitening)


@kernel
def whiten(whitening: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Turn (block, channel) values into (block, output), by a lower triangular `whitening` (block, output, channel)."""
    out = np.zeros(channels.shape, np.complex128)
    for block in range(len(out)):
        for output in range(channels.shape[1]):
            for channel in range(output + 1):
                out[block, output] += whitening[block, output, channel] * channels[block, channel]
    return out


@kernel
def block_powers(values: np.ndarray) -> np.ndarray:
    """The (block) power of complex (block, output) values, summed over the outputs."""
    powers = np.zeros(len(values))
    for block in range(len(values)):
        for output in range(values.shape[1]):
            powers[block] += squared(values[block, output])
    return powers


@kernel
def carrier(geometry: Geometry, range_m: np.ndarray, rate_mps: np.ndarray) -> np.ndarray:
    """The complex (block) value that a unit echo with this (block) slant range and range rate has in a strip:

        exp(−j · 4π · (range − the track's range) / λ) · sinc(c) / (1 − c²).

    The last factor is the response of a block's Hann window. c is the echo's Doppler less the track's, in cycles over
    the window's length.
    """
    track_m = geometry.range_m
    track_mps = geometry.rate_mps
    window_s = 2 * geometry.interval_s
    cycles_per_mps = 2 * window_s / geometry.wavelength_m
    wavenumber = TWO_WAY_RAD / geometry.wavelength_m

    out = np.empty(len(range_m), np.complex128)
    for block in range(len(out)):
        cycles = abs(rate_mps[block] - track_mps[block]) * cycles_per_mps + _TINY_CYCLES
        # sin(πc) = sin(π(1 − c)). The smaller angle keeps the sine accurate where the divisor goes to zero.
        sine = phasor(np.pi * (cycles if cycles < 0.5 else 1 - cycles)).imag
        gain = sine / (np.pi * cycles * (1 - cycles) * (1 + cycles))
        out[block] = scaled(phasor(-wavenumber * (range_m[block] - track_m[block])), gain)
    return out


@kernel
def look_powers(cells: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """The (look, range offset) whitened power within a Doppler cell of the track, as a mean over the outputs.

    `cells` and `whitening` are a strip's. Noise alone gives about 1. Blocks after the last whole look are left out.
    """
    blocks, channels, offsets = cells.shape
    powers = np.zeros((blocks // LOOK_BLOCKS, offsets))
    for look in range(len(powers)):
        for output in range(channels):
            for offset in range(offsets):
                total = 0j
                for channel in range(output + 1):
                    for n in range(LOOK_BLOCKS):
                        # An unsigned index spares this inner loop the check for a negative one.
                        block = np.uint64(look * LOOK_BLOCKS + n)
                        total += whitening[block, output, channel] * cells[block, channel, offset]
                powers[look, offset] += squared(total) / (LOOK_BLOCKS * channels)
    return powers


@kernel
def peak_offset_bins(powers: np.ndarray) -> float:
    """The fractional offset from the track at which the (look, range offset) `look_powers` peak.

    The profile along range is Σ log(1 + power) over the looks. The logarithm keeps a short burst from deciding.
    """
    profile = np.empty(powers.shape[1])
    for offset in range(len(profile)):
        logarithm = 0.0
        product = 1.0
        for look in range(len(powers)):
            logarithm, product = times_in_logarithm(logarithm, product, 1 + powers[look, offset])
        profile[offset] = logarithm + np.log(product)

    first = NEAR_BINS - _SEARCH_BINS
    top = first + largest_at(profile[first : NEAR_BINS + _SEARCH_BINS + 1])
    return top - NEAR_BINS + vertex(profile[top - 1], profile[top], profile[top + 1])
