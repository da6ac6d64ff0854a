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
from streamgmti.estimation.trajectory import MOTION_UNKNOWNS, Sight
from streamgmti.model.antenna import pattern_at
from streamgmti.support.banded import BANDS, forward
from streamgmti.support.jit import kernel

POINTING = MOTION_UNKNOWNS
WIDTH = POINTING + 1
# From here on, each aft channel has its phase and then its gain.
CHANNELS = WIDTH + 1
# The pattern's slope is a difference over this step.
_STEP_BEAMS = 1e-6
# The amplitude's constant has a real and an imaginary part.
_CONSTANT_PARTS = 2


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
    beams = (sight.cosine - geometry.axis) / beam.width_rad
    # The fore channel is ahead of the navigation's reference point, and swings about it with the beam.
    fore_range_m = sight.range_m - beam.fore_center_m * beam.width_rad * beams
    carriers, steered = carrier(geometry, fore_range_m, sight.rate_mps), steering(beam, beams, sight.radial_share)
    errors = np.ones(channels, np.complex128)
    for channel in range(1, channels):
        errors[channel] = np.exp(complex(unknowns[CHANNELS + 2 * channel - 1], unknowns[CHANNELS + 2 * channel - 2]))
    model, by_pattern = np.empty((blocks, channels), np.complex128), np.empty((blocks, channels), np.complex128)
    parts, whitening = np.zeros((channels, blocks, channels), np.complex128), echo.whitening
    for block in range(blocks):
        argument = (beams[block] + unknowns[POINTING]) * (1 + unknowns[WIDTH])
        pattern = pattern_at(argument)
        slope = (pattern_at(argument + _STEP_BEAMS) - pattern) / _STEP_BEAMS
        for output in range(channels):
            total = 0j
            for channel in range(output + 1):
                part = whitening[block, output, channel] * steered[block, channel] * errors[channel] * carriers[block]
                parts[channel, block, output] = part * pattern
                total += part
            model[block, output] = total * pattern
            by_pattern[block, output] = total * slope
    return Response(model, by_pattern, parts, beams)


@kernel
def without_lag(
    geometry: Geometry, beam: Beam, echo: Echo, response: Response, fading: np.ndarray
) -> tuple[Echo, float]:
    """The echo as if every channel saw the fading at the same instant, and the log ratio that this accounts for.

    Co-registration takes an aft channel later, by its baseline over the speed. If the echo fades, or a turning body
    moves its Doppler, that would pass for a change of direction.
    """
    values, parts, log_ratio = echo.values.copy(), response.parts, 0.0
    lags_s = beam.phase_slopes * geometry.wavelength_m / (4 * np.pi * geometry.speed_mps[0])
    for block in range(1, len(values) - 1):
        rate = (fading[block + 1] - fading[block - 1]) / (2 * geometry.interval_s)
        for output in range(values.shape[1]):
            log_ratio += abs(values[block, output]) ** 2
            for channel in range(1, len(lags_s)):
                values[block, output] -= parts[channel, block, output] * rate * lags_s[channel]
            log_ratio -= abs(values[block, output]) ** 2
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
    rows, coupling = np.zeros((blocks * (outputs + 1), 2, columns)), np.zeros((blocks, 2, columns))
    wavenumber = 4 * np.pi / geometry.wavelength_m
    _fill_data_rows(beam, echo, sight, response, amplitude, wavenumber, rows, coupling)
    _fill_prior_rows(sight, amplitude, wavenumber, rows[blocks * outputs :], coupling)
    forward(amplitude.factor, coupling.reshape(blocks, -1))
    tall, eliminated = rows.reshape(-1, columns), coupling.reshape(-1, columns)
    normal = 2 * (tall.T @ tall - eliminated.T @ eliminated)
    # The constant is at its optimum already, so only the information changes.
    for part in range(count + _CONSTANT_PARTS - 1, count - 1, -1):
        pivot = max(normal[part, part], 0.0) + 2 / amplitude.constant_variance
        for i in range(part):
            for j in range(part):
                normal[i, j] -= normal[part, i] / pivot * normal[part, j]
    return Quadratic(normal[-1, :count].copy(), normal[:count, :count].copy())


@kernel
def _fill_data_rows(
    beam: Beam,
    echo: Echo,
    sight: Sight,
    response: Response,
    amplitude: Amplitude,
    wavenumber: float,
    rows: np.ndarray,
    coupling: np.ndarray,
) -> None:
    """The model's derivatives and the residual.

    Real fading is not stationary. Its level would be read as the antenna's pattern, with far too much confidence. So
    the fading part counts only the changes of m that are orthogonal to m: those between the channels.
    """
    blocks, outputs = echo.values.shape
    columns, count = rows.shape[2], CHANNELS + 2 * (outputs - 1)
    range_by, cosine_by, radial_by = sight.range_by, sight.cosine_by, sight.radial_by
    models, by_pattern, parts, constant = response.model, response.by_pattern, response.parts, amplitude.constant
    by_channel = np.empty(outputs, np.complex128)
    for block in range(blocks):
        fading, gain = amplitude.fading[block], 1e-200
        by_channel[:] = 0
        for output in range(outputs):
            gain += models[block, output].real ** 2 + models[block, output].imag ** 2
            for channel in range(1, outputs):
                by_channel[channel] += np.conj(models[block, output]) * parts[channel, block, output]
        for output in range(outputs):
            model, row = models[block, output], block * outputs + output
            by_range, by_pointing, by_radial = (
                -1j * wavenumber * constant * model,
                constant * by_pattern[block, output],
                0j,
            )
            _put(rows, row, POINTING, by_pointing)
            _put(rows, row, WIDTH, by_pointing * response.beams[block])
            for channel in range(1, outputs):
                by_gain = (constant + fading) * parts[channel, block, output] - fading * model * by_channel[channel] * (
                    1 / gain
                )
                by_radial -= 1j * beam.phase_slopes[channel] * by_gain
                _put(rows, row, CHANNELS + 2 * channel - 2, 1j * by_gain)
                _put(rows, row, CHANNELS + 2 * channel - 1, by_gain)
            by_cosine = by_pointing * (1 / beam.width_rad)
            for k in range(MOTION_UNKNOWNS):
                range_step, cosine_step, radial_step = range_by[block, k], cosine_by[block, k], radial_by[block, k]
                rows[row, 0, k] = (
                    by_range.real * range_step + by_cosine.real * cosine_step + by_radial.real * radial_step
                )
                rows[row, 1, k] = (
                    by_range.imag * range_step + by_cosine.imag * cosine_step + by_radial.imag * radial_step
                )
            _put(rows, row, count, model)
            _put(rows, row, count + 1, 1j * model)
            _put(rows, row, columns - 1, echo.values[block, output] - (constant + fading) * model)
            for k in range(columns - 1):
                coupling[block, 0, k] += model.real * rows[row, 0, k] + model.imag * rows[row, 1, k]
                coupling[block, 1, k] += model.real * rows[row, 1, k] - model.imag * rows[row, 0, k]


@kernel
def _put(rows: np.ndarray, row: int, column: int, value: complex) -> None:
    rows[row, 0, column] = value.real
    rows[row, 1, column] = value.imag


@kernel
def _fill_prior_rows(
    sight: Sight, amplitude: Amplitude, wavenumber: float, rows: np.ndarray, coupling: np.ndarray
) -> None:
    """The derivatives of L·f when the range history changes under a fixed echo, and the residual −L·f.

    They depend on the changes of range from block to block alone. Fading says nothing of the phase itself.
    """
    prior, fading, range_by = amplitude.prior, amplitude.fading, sight.range_by
    for block in range(len(fading)):
        real, imag, lags = rows[block, 0], rows[block, 1], min(BANDS, block + 1)
        for lag in range(lags):
            term = prior[block, lag] * fading[block - lag]
            real[-1] -= term.real
            imag[-1] -= term.imag
            turned = -1j * wavenumber * term
            for k in range(MOTION_UNKNOWNS if lag else 0):
                change = range_by[block, k] - range_by[block - lag, k]
                real[k] += turned.real * change
                imag[k] += turned.imag * change
        for lag in range(lags):
            for k in range(MOTION_UNKNOWNS):
                coupling[block - lag, 0, k] += prior[block, lag] * real[k]
                coupling[block - lag, 1, k] += prior[block, lag] * imag[k]
