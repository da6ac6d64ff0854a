"""The likelihood of an echo, as a quadratic in the unknowns of the path and of the radar.

The model of block n is A[n] · m[n]: the amplitude of `fading.py` times the whitened response to a unit echo. The
amplitude is integrated out. The radar's unknowns follow the path's: errors of the pattern's pointing and width, and of
each aft channel's phase and gain.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.beam import Beam, steering
from streamgmti.estimation.echo import Echo, carrier
from streamgmti.estimation.fading import Amplitude
from streamgmti.estimation.strip import Geometry
from streamgmti.estimation.trajectory import MOTION_COLUMNS, MOTION_UNKNOWNS, Sight, fill_slopes
from streamgmti.model.antenna import pattern_and_slope
from streamgmti.support import lanes
from streamgmti.support.banded import BANDS
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.linear import add_gram
from streamgmti.support.references import by_reference
from streamgmti.support.signals import scaled, squared

POINTING = MOTION_UNKNOWNS
WIDTH = POINTING + 1
# From here on, each aft channel has its phase and then its gain.
CHANNELS = WIDTH + 1
# The amplitude's constant has a real and an imaginary part.
_CONSTANT_PARTS = 2
# The rows of so many blocks are made and multiplied at a time, while they are in the nearest cache.
_BATCH_BLOCKS = 8


@by_reference
class Response(NamedTuple):
    """`model` (block, output) is m. `by_pattern` is its derivative by the pattern's argument, and `parts`
    (channel, block, output) add up to it. `beams` (block) is the echo's offset ahead of the axis.
    """

    model: np.ndarray
    by_pattern: np.ndarray
    parts: np.ndarray
    beams: np.ndarray


class Quadratic(NamedTuple):
    """A step δ of the unknowns changes the log-likelihood ratio by gradient · δ − δᵀ · information · δ / 2."""

    gradient: np.ndarray
    information: np.ndarray


@kernel
def respond(geometry: Geometry, beam: Beam, echo: Echo, sight: Sight, unknowns: np.ndarray) -> Response:
    blocks, channels = echo.values.shape
    beams = np.empty(blocks)
    fore_range_m = np.empty(blocks)
    patterns = np.empty((2, blocks))
    cosine = sight.cosine
    axis = geometry.axis
    range_m = sight.range_m
    width_rad = beam.width_rad
    fore_m = beam.fore_center_m
    for block in range(blocks):
        beams[block] = (cosine[block] - axis[block]) / width_rad
        # The fore channel is ahead of the navigation's reference point, and swings about it with the beam.
        fore_range_m[block] = range_m[block] - fore_m * width_rad * beams[block]
    pointing = unknowns[POINTING]
    narrowing = 1 + unknowns[WIDTH]
    for block in range(blocks):
        patterns[0, block], patterns[1, block] = pattern_and_slope((beams[block] + pointing) * narrowing)
    carriers = carrier(geometry, fore_range_m, sight.rate_mps)
    steered = steering(beam, beams, sight.radial_share)
    errors = np.ones(channels, np.complex128)
    for channel in range(1, channels):
        errors[channel] = np.exp(complex(unknowns[CHANNELS + 2 * channel - 1], unknowns[CHANNELS + 2 * channel - 2]))
    model = np.empty((blocks, channels), np.complex128)
    by_pattern = np.empty((blocks, channels), np.complex128)
    parts = np.zeros((channels, blocks, channels), np.complex128)
    whitening = echo.whitening
    for block in range(blocks):
        pattern = patterns[0, block]
        slope = patterns[1, block]
        for output in range(channels):
            total = 0j
            for channel in range(output + 1):
                part = whitening[block, output, channel] * steered[block, channel] * errors[channel] * carriers[block]
                parts[channel, block, output] = scaled(part, pattern)
                total += part
            model[block, output] = scaled(total, pattern)
            by_pattern[block, output] = scaled(total, slope)
    return Response(model, by_pattern, parts, beams)


@kernel
def without_lag(
    geometry: Geometry, beam: Beam, echo: Echo, response: Response, fading: np.ndarray
) -> tuple[Echo, float]:
    """The echo as if every channel saw the fading at the same instant, and the log ratio that this accounts for.

    Co-registration takes an aft channel later, by its baseline over the speed. If the echo fades, or a turning body
    moves its Doppler, that would pass for a change of direction.
    """
    values = echo.values.copy()
    parts = response.parts
    log_ratio = 0.0
    slopes = beam.phase_slopes
    lag_s_per_slope = geometry.wavelength_m / (4 * np.pi * geometry.speed_mps[0])
    for block in range(1, len(values) - 1):
        rate = scaled(fading[block + 1] - fading[block - 1], lag_s_per_slope / (2 * geometry.interval_s))
        for output in range(values.shape[1]):
            log_ratio += squared(values[block, output])
            for channel in range(1, len(slopes)):
                values[block, output] -= parts[channel, block, output] * scaled(rate, slopes[channel])
            log_ratio -= squared(values[block, output])
    return Echo(values, echo.whitening), log_ratio


@kernel
def quadratic(
    geometry: Geometry, beam: Beam, echo: Echo, sight: Sight, response: Response, amplitude: Amplitude
) -> Quadratic:
    """By Gauss-Newton, with the fading and the constant eliminated from the normal equations."""
    blocks, outputs = echo.values.shape
    count = CHANNELS + 2 * (outputs - 1)
    # The columns are the unknowns, the constant's two parts, and the residual. The rows are the data's and the prior's,
    # and those of the coupling to the fading, each with a real and an imaginary part.
    columns = count + _CONSTANT_PARTS + 1
    rows = lanes.padded_zeros(2 * _BATCH_BLOCKS * (outputs + 1), columns)
    coupling = lanes.padded_zeros(2 * blocks, columns)
    normal = lanes.padded_zeros(rows.shape[1], columns)
    range_by = lanes.padded_zeros(BANDS, MOTION_COLUMNS)
    wavenumber = 4 * np.pi / geometry.wavelength_m
    for first in range(0, blocks, _BATCH_BLOCKS):
        used = 0
        for block in range(first, min(first + _BATCH_BLOCKS, blocks)):
            _fill_data_rows(
                beam, echo, sight, response, amplitude, wavenumber, block, rows[used:], coupling[2 * block :]
            )
            used += 2 * outputs
            _fill_prior_rows(sight, amplitude, wavenumber, block, range_by, rows[used:], columns - 1, coupling)
            used += 2
        add_gram(rows[:used], columns, 2.0, normal)
    for first in range(0, blocks, _BATCH_BLOCKS * BANDS):
        stop = min(first + _BATCH_BLOCKS * BANDS, blocks)
        _forward(amplitude.factor, first, stop, coupling)
        add_gram(coupling[2 * first : 2 * stop], columns, -2.0, normal)
    # The constant is at its optimum already, so only the information changes.
    for part in range(count + _CONSTANT_PARTS - 1, count - 1, -1):
        pivot = max(normal[part, part], 0.0) + 2 / amplitude.constant_variance
        for i in range(part):
            for j in range(i + 1):
                normal[i, j] -= normal[part, i] / pivot * normal[part, j]
    return quadratic_of(normal, count, columns - 1)


@kernel
def quadratic_of(normal: np.ndarray, count: int, residual: int) -> Quadratic:
    """From the lower triangle of normal equations, whose first columns are the unknowns."""
    information = np.empty((count, count))
    for i in range(count):
        for j in range(i + 1):
            information[i, j] = information[j, i] = normal[i, j]
    return Quadratic(normal[residual, :count].copy(), information)


@leaf
def _fill_data_rows(
    beam: Beam,
    echo: Echo,
    sight: Sight,
    response: Response,
    amplitude: Amplitude,
    wavenumber: float,
    block: int,
    rows: np.ndarray,
    coupling: np.ndarray,
) -> None:
    """One block's derivatives of the model, and its residual. `rows` and `coupling` begin with that block's.

    Real fading is not stationary. Its level would be read as the antenna's pattern, with far too much confidence. So
    the fading part counts only the changes of m that are orthogonal to m: those between the channels.
    """
    models = response.model[block]
    parts = response.parts
    constant = amplitude.constant
    fading = amplitude.fading[block]
    outputs = len(models)
    gain = 1e-200
    count = CHANNELS + 2 * (outputs - 1)
    for output in range(outputs):
        gain += squared(models[output])
    for output in range(outputs):
        model = models[output]
        by_pointing = constant * response.by_pattern[block, output]
        by_radial = 0j
        for channel in range(1, outputs):
            by_radial -= (
                1j
                * beam.phase_slopes[channel]
                * _by_gain(models, parts[channel, block], output, gain, constant, fading)
            )
        by_range = -1j * scaled(constant * model, wavenumber)
        by_cosine = scaled(by_pointing, 1 / beam.width_rad)
        pair = rows[2 * output :]
        _fill_motion(sight, block, by_range.real, by_cosine.real, by_radial.real, pair[0])
        _fill_motion(sight, block, by_range.imag, by_cosine.imag, by_radial.imag, pair[1])
        _put(pair, POINTING, by_pointing)
        _put(pair, WIDTH, scaled(by_pointing, response.beams[block]))
        for channel in range(1, outputs):
            by_gain = _by_gain(models, parts[channel, block], output, gain, constant, fading)
            _put(pair, CHANNELS + 2 * channel - 2, complex(-by_gain.imag, by_gain.real))
            _put(pair, CHANNELS + 2 * channel - 1, by_gain)
        _put(pair, count, model)
        _put(pair, count + 1, complex(-model.imag, model.real))
        _put(pair, count + _CONSTANT_PARTS, echo.values[block, output] - (constant + fading) * model)
    for first in range(0, rows.shape[1], LANES):
        real = imag = lanes.convert(0, np.float64)
        for output in range(outputs):
            upper = lanes.load(rows, (2 * output, first))
            lower = lanes.load(rows, (2 * output + 1, first))
            model = models[output]
            real += upper * model.real + lower * model.imag
            imag += lower * model.real - upper * model.imag
        lanes.store(coupling, (0, first), real)
        lanes.store(coupling, (1, first), imag)
    # The fading is at its optimum, so the residual does not couple to it.
    _put(coupling, count + _CONSTANT_PARTS, 0j)


@inlined
def _by_gain(
    models: np.ndarray, parts: np.ndarray, output: int, gain: float, constant: complex, fading: complex
) -> complex:
    """The derivative of one output by a channel's log gain, given that channel's (output) part of the model."""
    shared = 0j
    for other in range(len(models)):
        shared += np.conj(models[other]) * parts[other]
    return (constant + fading) * parts[output] - fading * models[output] * scaled(shared, 1 / gain)


@inlined
def _fill_motion(
    sight: Sight, block: int, by_range: float, by_cosine: float, by_radial: float, out: np.ndarray
) -> None:
    by_place = scaled(sight.range_by_place[block], by_range) + scaled(sight.cosine_by_place[block], by_cosine)
    by_place += scaled(sight.radial_by_place[block], by_radial)
    fill_slopes(sight.path, block, by_place, scaled(sight.radial_by_velocity[block], by_radial), out)


@inlined
def _put(pair: np.ndarray, column: int, value: complex) -> None:
    pair[0, column] = value.real
    pair[1, column] = value.imag


@leaf
def _fill_prior_rows(
    sight: Sight,
    amplitude: Amplitude,
    wavenumber: float,
    block: int,
    range_by: np.ndarray,
    rows: np.ndarray,
    residual: int,
    coupling: np.ndarray,
) -> None:
    """One block's derivatives of L·f when the range history changes under a fixed echo, and the residual −L·f.

    They depend on the changes of range from block to block alone. Fading says nothing of the phase itself.
    `range_by` is a ring of the range's derivatives in the last blocks.
    """
    prior = amplitude.prior
    fading = amplitude.fading
    lags = min(BANDS, block + 1)
    fill_slopes(sight.path, block, sight.range_by_place[block], 0j, range_by[block % BANDS])
    for first in range(0, MOTION_COLUMNS, LANES):
        real = imag = lanes.convert(0, np.float64)
        for lag in range(1, lags):
            term = scaled(fading[block - lag], prior[block, lag] * wavenumber)
            change = lanes.load(range_by, (block % BANDS, first)) - lanes.load(range_by, ((block - lag) % BANDS, first))
            real += change * term.imag
            imag -= change * term.real
        lanes.store(rows, (0, first), real)
        lanes.store(rows, (1, first), imag)
        for lag in range(lags):
            place = 2 * (block - lag)
            lanes.store(coupling, (place, first), lanes.load(coupling, (place, first)) + real * prior[block, lag])
            lanes.store(
                coupling, (place + 1, first), lanes.load(coupling, (place + 1, first)) + imag * prior[block, lag]
            )
    total = 0j
    for lag in range(lags):
        total -= scaled(fading[block - lag], prior[block, lag])
    _put(rows, residual, total)


@leaf
def _forward(factor: np.ndarray, first_block: int, stop_block: int, pairs: np.ndarray) -> None:
    """`banded.forward` for some blocks of rows that come in pairs, after the blocks before them."""
    for block in range(first_block, stop_block):
        scale = 1 / factor[block, 0]
        by_last = factor[block, 1]
        by_before = factor[block, 2]
        for row in range(2 * block, 2 * block + 2):
            for first in range(0, pairs.shape[1], LANES):
                last = lanes.load(pairs, (max(row - 2, 0), first))
                before = lanes.load(pairs, (max(row - 4, 0), first))
                lanes.store(
                    pairs, (row, first), (lanes.load(pairs, (row, first)) - last * by_last - before * by_before) * scale
                )
