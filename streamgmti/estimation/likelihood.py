"""The likelihood of an echo, as a quadratic in the unknowns of the path and of the radar.

The model of block n is (c + f[n]) · m[n]: the constant and the fading of `fading.py` times the whitened response to a
unit echo. An *output* is one row of the whitening, which mixes the channels. The amplitude is integrated out.

The radar's unknowns follow the path's in one vector: errors of the pattern's pointing and width, and of each aft
channel's phase and gain. A name such as `by_range` is a derivative by that quantity.

The normal equations are real, so a complex value takes two rows or columns: its real and its imaginary part.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.beam import Beam, steering
from streamgmti.estimation.echo import Echo, carrier
from streamgmti.estimation.fading import BEFORE_LAST, LAST, OWN, Amplitude
from streamgmti.estimation.strip import Geometry
from streamgmti.estimation.trajectory import MOTION_COLUMNS, MOTION_UNKNOWNS, Sight, fill_slopes
from streamgmti.model.antenna import pattern_and_slope
from streamgmti.model.geometry import TWO_WAY_RAD
from streamgmti.support import lanes
from streamgmti.support.banded import BANDS
from streamgmti.support.complex_lanes import IMAG, PARTS, REAL
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.lanes import LANES
from streamgmti.support.linear import add_gram
from streamgmti.support.references import by_reference
from streamgmti.support.signals import scaled, squared
from streamgmti.support.tiny import TINY

# The indices of the radar's unknowns follow. The pattern points this many beamwidths behind the calibrated axis.
POINTING = MOTION_UNKNOWNS
# The pattern is narrower than declared by the factor 1 + this unknown.
NARROWING = POINTING + 1
# From this index on, each aft channel has its phase in radians and then its log gain.
_AFT_CHANNELS = NARROWING + 1
_UNKNOWNS_PER_CHANNEL = 2

# The log-likelihood of unit complex noise is −|residual|², so its information is this many times JᵀJ.
_INFORMATION_PER_GRAM = 2.0
# The rows of so many blocks are made and multiplied at a time, while they are in the nearest cache.
_BATCH_BLOCKS = 8
# The coupling is solved for so many blocks at a time. With two channels that is as many rows as the batch above has.
_COUPLING_BATCH_BLOCKS = 3 * _BATCH_BLOCKS
# The rows in which `respond` keeps the antenna's pattern and its slope.
_PATTERN_ROWS = 2
_VALUE, _SLOPE = range(_PATTERN_ROWS)


@by_reference
class Response(NamedTuple):
    """The whitened response to an echo of unit amplitude that follows a path.

    `model` (block, output) is m, complex128, and `by_pattern` is its derivative by the pattern's argument in
    beamwidths. `parts` (channel, block, output) are what each channel adds to m. `beams` (block) is the echo's offset
    ahead of the calibrated axis, in beamwidths.
    """

    model: np.ndarray
    by_pattern: np.ndarray
    parts: np.ndarray
    beams: np.ndarray


class Quadratic(NamedTuple):
    """A step δ of the unknowns changes the log-likelihood ratio by gradient · δ − δᵀ · information · δ / 2."""

    gradient: np.ndarray
    information: np.ndarray


@inlined
def phase_index(channel: int) -> int:
    """The index among the unknowns of an aft channel's error of phase. The fore channel, 0, has none."""
    return _AFT_CHANNELS + _UNKNOWNS_PER_CHANNEL * (channel - 1)


@inlined
def gain_index(channel: int) -> int:
    """The index among the unknowns of an aft channel's error of log gain."""
    return phase_index(channel) + 1


@inlined
def unknown_count(channels: int) -> int:
    """The number of unknowns of the path and the radar together."""
    return phase_index(channels)


@kernel
def respond(geometry: Geometry, beam: Beam, echo: Echo, sight: Sight, unknowns: np.ndarray) -> Response:
    """The response to a unit echo that is seen as `sight`, with the radar's errors in `unknowns`.

    Channel c receives pattern((beams + pointing) · (1 + narrowing)) · carrier · steering[c] · exp(gain + j · phase),
    and the echo's whitening, a lower triangle, takes the channels to the outputs.
    """
    blocks, channels = echo.values.shape
    beams = np.empty(blocks)
    fore_range_m = np.empty(blocks)
    patterns = np.empty((_PATTERN_ROWS, blocks))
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
    narrowing = 1 + unknowns[NARROWING]
    for block in range(blocks):
        patterns[_VALUE, block], patterns[_SLOPE, block] = pattern_and_slope((beams[block] + pointing) * narrowing)
    carriers = carrier(geometry, fore_range_m, sight.rate_mps)
    steered = steering(beam, beams, sight.radial_share)
    errors = np.ones(channels, np.complex128)
    for channel in range(1, channels):
        errors[channel] = np.exp(complex(unknowns[gain_index(channel)], unknowns[phase_index(channel)]))

    model = np.empty((blocks, channels), np.complex128)
    by_pattern = np.empty((blocks, channels), np.complex128)
    parts = np.zeros((channels, blocks, channels), np.complex128)
    whitening = echo.whitening
    for block in range(blocks):
        pattern = patterns[_VALUE, block]
        slope = patterns[_SLOPE, block]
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
    """The echo as if every channel saw the (block) fading at the same instant, and the log ratio that this explains.

    Co-registration takes an aft channel later, by its baseline over the speed. If the echo fades, or a turning body
    moves its Doppler, that would pass for a change of direction. So lag · df/dt times each channel's part of the
    response is taken from the data. The log ratio is the energy that they lose by it.
    """
    values = echo.values.copy()
    parts = response.parts
    log_ratio = 0.0
    slopes = beam.phase_slopes
    # A channel's phase slope is 4π · baseline / λ.
    lag_s_per_slope = geometry.wavelength_m / (TWO_WAY_RAD * geometry.speed_mps[0])
    for block in range(1, len(values) - 1):
        change_per_slope = scaled(fading[block + 1] - fading[block - 1], lag_s_per_slope / (2 * geometry.interval_s))
        for output in range(values.shape[1]):
            log_ratio += squared(values[block, output])
            for channel in range(1, len(slopes)):
                values[block, output] -= parts[channel, block, output] * scaled(change_per_slope, slopes[channel])
            log_ratio -= squared(values[block, output])
    return Echo(values, echo.whitening), log_ratio


@kernel
def quadratic(
    geometry: Geometry, beam: Beam, echo: Echo, sight: Sight, response: Response, amplitude: Amplitude
) -> Quadratic:
    """The Gauss-Newton quadratic of the log-likelihood ratio, with the fading and the constant eliminated.

    The ratio is, but for its determinants, the least of |z − (c + f)·m|² + |L·f|² + |c|² / V, negated. Let J be the
    Jacobian of the first two terms by the unknowns and by c, and K its *coupling* to the fading: the product of their
    Jacobian by f, transposed, with J. Eliminating f leaves the normal equations 2 · (JᵀJ − KᵀM⁻¹K), and c is then
    eliminated from those. L, M and V are those of `fading.py`.
    """
    blocks, outputs = echo.values.shape
    count = unknown_count(outputs)
    # The columns are the unknowns, the constant's two parts, and the residual, whose products give the gradient.
    residual = count + PARTS
    columns = residual + 1
    # Each block has a complex row of J for each output, one for the fading's prior, and one of K.
    rows = lanes.padded_zeros(PARTS * _BATCH_BLOCKS * (outputs + 1), columns)
    coupling = lanes.padded_zeros(PARTS * blocks, columns)
    normal = lanes.padded_zeros(rows.shape[1], columns)
    range_by = lanes.padded_zeros(BANDS, MOTION_COLUMNS)
    wavenumber = TWO_WAY_RAD / geometry.wavelength_m

    for first in range(0, blocks, _BATCH_BLOCKS):
        used = 0
        for block in range(first, min(first + _BATCH_BLOCKS, blocks)):
            _fill_data_rows(
                beam, echo, sight, response, amplitude, wavenumber, block, rows[used:], coupling[PARTS * block :]
            )
            used += PARTS * outputs
            _fill_prior_rows(sight, amplitude, wavenumber, block, range_by, rows[used:], residual, coupling)
            used += PARTS
        add_gram(rows[:used], columns, _INFORMATION_PER_GRAM, normal)

    for first in range(0, blocks, _COUPLING_BATCH_BLOCKS):
        stop = min(first + _COUPLING_BATCH_BLOCKS, blocks)
        _substitute_forward(amplitude.factor, first, stop, coupling)
        add_gram(coupling[PARTS * first : PARTS * stop], columns, -_INFORMATION_PER_GRAM, normal)

    # The constant is at its optimum already, so only the information changes.
    for part in range(residual - 1, count - 1, -1):
        pivot = max(normal[part, part], 0.0) + _INFORMATION_PER_GRAM / amplitude.constant_variance
        for i in range(part):
            for j in range(i + 1):
                normal[i, j] -= normal[part, i] / pivot * normal[part, j]
    return quadratic_of(normal, count, residual)


@kernel
def quadratic_of(normal: np.ndarray, count: int, residual: int) -> Quadratic:
    """The quadratic in the lower triangle of normal equations.

    Their first `count` rows and columns are the unknowns', and the row `residual` holds the gradient.
    """
    information = np.empty((count, count))
    for i in range(count):
        for j in range(i + 1):
            information[i, j] = normal[i, j]
            information[j, i] = normal[i, j]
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
    """Fill in one block's derivatives of the model, its residual, and their coupling to its fading.

    `rows` (output × part, column) and `coupling` (part, column) begin with that block's. `wavenumber` is 4π / λ.

    Real fading is not stationary. Its level would be read as the antenna's pattern, with far too much confidence. So
    the fading part counts only the changes of m that are orthogonal to m: those between the channels.
    """
    models = response.model[block]
    parts = response.parts
    constant = amplitude.constant
    fading = amplitude.fading[block]
    outputs = len(models)
    constant_column = unknown_count(outputs)
    residual = constant_column + PARTS
    gain = TINY
    for output in range(outputs):
        gain += squared(models[output])

    for output in range(outputs):
        model = models[output]
        by_pointing = constant * response.by_pattern[block, output]
        by_radial = 0j
        for channel in range(1, outputs):
            by_gain = _by_gain(models, parts[channel, block], output, gain, constant, fading)
            by_radial -= 1j * beam.phase_slopes[channel] * by_gain
        by_range = -1j * scaled(constant * model, wavenumber)
        by_cosine = scaled(by_pointing, 1 / beam.width_rad)

        pair = rows[PARTS * output :]
        _fill_motion(sight, block, by_range.real, by_cosine.real, by_radial.real, pair[REAL])
        _fill_motion(sight, block, by_range.imag, by_cosine.imag, by_radial.imag, pair[IMAG])
        _put(pair, POINTING, by_pointing)
        _put(pair, NARROWING, scaled(by_pointing, response.beams[block]))
        for channel in range(1, outputs):
            by_gain = _by_gain(models, parts[channel, block], output, gain, constant, fading)
            _put(pair, phase_index(channel), complex(-by_gain.imag, by_gain.real))
            _put(pair, gain_index(channel), by_gain)
        _put(pair, constant_column + REAL, model)
        _put(pair, constant_column + IMAG, complex(-model.imag, model.real))
        _put(pair, residual, echo.values[block, output] - (constant + fading) * model)

    # The model's derivative by this block's fading is m, so the coupling is mᴴ times the rows.
    for first in range(0, rows.shape[1], LANES):
        real = lanes.convert(0, np.float64)
        imag = lanes.convert(0, np.float64)
        for output in range(outputs):
            row_real = lanes.load(rows, (PARTS * output + REAL, first))
            row_imag = lanes.load(rows, (PARTS * output + IMAG, first))
            model = models[output]
            real += row_real * model.real + row_imag * model.imag
            imag += row_imag * model.real - row_real * model.imag
        lanes.store(coupling, (REAL, first), real)
        lanes.store(coupling, (IMAG, first), imag)
    # The fading is at its optimum, so the residual does not couple to it.
    _put(coupling, residual, 0j)


@inlined
def _by_gain(
    models: np.ndarray, parts: np.ndarray, output: int, gain: float, constant: complex, fading: complex
) -> complex:
    """The derivative of one output by a channel's log gain: (c + f)·p − f·m·(mᴴp) / |m|².

    `models` (output) is m, `gain` is |m|², and `parts` (output) is that channel's part p of m.
    """
    shared = 0j
    for other in range(len(models)):
        shared += np.conj(models[other]) * parts[other]
    return (constant + fading) * parts[output] - fading * models[output] * scaled(shared, 1 / gain)


@inlined
def _fill_motion(
    sight: Sight, block: int, by_range: float, by_cosine: float, by_radial: float, out: np.ndarray
) -> None:
    """Fill `out` with a value's derivatives by the path's unknowns, from those by range, cosine and radial share."""
    by_place = scaled(sight.range_by_place[block], by_range) + scaled(sight.cosine_by_place[block], by_cosine)
    by_place += scaled(sight.radial_by_place[block], by_radial)
    fill_slopes(sight.path, block, by_place, scaled(sight.radial_by_velocity[block], by_radial), out)


@inlined
def _put(pair: np.ndarray, column: int, value: complex) -> None:
    pair[REAL, column] = value.real
    pair[IMAG, column] = value.imag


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
    """Fill in one block's derivatives of L·f and the residual −L·f, and add their coupling to the fading.

    When the range history changes under a fixed echo, the fading must turn the other way. The derivatives depend on the
    changes of range from block to block alone, since fading says nothing of the phase itself. `rows` (part, column)
    begins with this block's, and `coupling` (block × part, column) is whole. `range_by` (lag, column) is a ring of the
    range's derivatives in the last blocks, so the blocks must come in order.
    """
    prior = amplitude.prior
    fading = amplitude.fading
    lags = min(BANDS, block + 1)
    fill_slopes(sight.path, block, sight.range_by_place[block], 0j, range_by[block % BANDS])

    for first in range(0, MOTION_COLUMNS, LANES):
        real = lanes.convert(0, np.float64)
        imag = lanes.convert(0, np.float64)
        for lag in range(1, lags):
            term = scaled(fading[block - lag], prior[block, lag] * wavenumber)
            change = lanes.load(range_by, (block % BANDS, first)) - lanes.load(range_by, ((block - lag) % BANDS, first))
            real += change * term.imag
            imag -= change * term.real
        lanes.store(rows, (REAL, first), real)
        lanes.store(rows, (IMAG, first), imag)
        for lag in range(lags):
            at_real = (PARTS * (block - lag) + REAL, first)
            at_imag = (PARTS * (block - lag) + IMAG, first)
            lanes.store(coupling, at_real, lanes.load(coupling, at_real) + real * prior[block, lag])
            lanes.store(coupling, at_imag, lanes.load(coupling, at_imag) + imag * prior[block, lag])

    total = 0j
    for lag in range(lags):
        total -= scaled(fading[block - lag], prior[block, lag])
    _put(rows, residual, total)


@leaf
def _substitute_forward(factor: np.ndarray, first_block: int, stop_block: int, pairs: np.ndarray) -> None:
    """Do `banded.forward` on some blocks of `pairs` (block × part, column). The blocks before them must be done."""
    for block in range(first_block, stop_block):
        scale = 1 / factor[block, OWN]
        by_last = factor[block, LAST]
        by_before = factor[block, BEFORE_LAST]
        for row in range(PARTS * block, PARTS * block + PARTS):
            for first in range(0, pairs.shape[1], LANES):
                # Before the first block the factors are zero, so any row will do there.
                last = lanes.load(pairs, (max(row - PARTS * LAST, 0), first))
                before = lanes.load(pairs, (max(row - PARTS * BEFORE_LAST, 0), first))
                rest = lanes.load(pairs, (row, first)) - last * by_last - before * by_before
                lanes.store(pairs, (row, first), rest * scale)
