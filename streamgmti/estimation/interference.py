"""Taking other echoes out of a strip: bright points at rest, and steady vehicles that run beside the track."""

import numpy as np

from streamgmti.estimation.echo import carrier
from streamgmti.estimation.points import GroundView
from streamgmti.estimation.steady import RIVALS_REACH, Line, chirp_history, strongest_chirp
from streamgmti.estimation.strip import NEAR_BINS, Strip, with_cells
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import power
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.linear import solve_positive
from streamgmti.support.series import add_multiple, largest_at, total
from streamgmti.support.signals import phasor, scaled, squared

_MOST_ECHOES = 3
# An echo is taken out with a free envelope of so many half cosines, in every channel and range bin.
_ENVELOPE_TERMS = 8
_RIDGE = 1e-4
# This share of its power is taken to stay behind, and counts as noise.
_REMNANT = 0.003
# Points are sought this many bins to each side of the track.
_NEAR_BINS = 2
# A point focuses to this SNR or more, and to this many times the cells that lie this far to each side. A vehicle's echo
# is spread evenly there.
_POINT_SNR = 20.0
_SHARPNESS = 5.0
_AROUND_CELLS = np.arange(4, 8)
# The focused ground is sampled at least this finely.
_OVERSAMPLING = 2
# What it leaves outside the ground's part is under this for noise, plus this many times its leak.
_NOISE_SNR = 8.0
_LEAK_ALLOWANCE = 4.0
# Ground that sweeps this many Doppler cells is not what the track has followed.
_SWEEP_CELLS = 4.0
# A rival has this SNR, and is over a Doppler cell from the track's own echo for this share of the passage. A vehicle's
# own scatterers, and the sidebands of its driving, lie closer.
_RIVAL_SNR = 30.0
_APART_SHARE = 0.3
# An echo is on the track where it is within this many Doppler cells.
_ON_TRACK_CELLS = 0.7


@kernel
def without_points(view: GroundView) -> Strip | None:
    """The strip less the few points at rest that focus sharply in it. None if there are none."""
    strip = view.strip
    cells = view.strip.cells
    blocks = len(view.carriers)
    removed = 0
    radix = fft.radix_of(fft.power_of_two(_OVERSAMPLING * blocks))
    leaked = 0.0
    own = 1e-200
    for block in range(blocks):
        own += view.gains[block, 0] ** 2
        for part in range(1, cells.shape[1]):
            leaked += view.gains[block, part] ** 2
    # Where the ground's Doppler sweeps across the track, the track's own echo is fitted too, and so left whole.
    carriers = np.empty((2 if view.sweep_cells > _SWEEP_CELLS else 1, blocks), np.complex128)
    while removed < _MOST_ECHOES:
        place = _sharpest(_focused(view, cells, radix), leaked / own, len(radix.rows) / blocks)
        if place < 0:
            break
        for block in range(blocks):
            carriers[-1, block] = strip.usable[block]
            carriers[0, block] = (
                view.carriers[block] * phasor(2 * np.pi * place / len(radix.rows) * block) * strip.usable[block]
            )
        cells = _less_fitted(cells, carriers, 0, 1)
        removed += 1
    return _with_remnant(strip, cells) if removed else None


@kernel
def _focused(view: GroundView, cells: np.ndarray, radix: fft.Radix) -> np.ndarray:
    """(ground/rest, frequency) SNR of the ground's part and the others, each in its strongest bin near the track."""
    (blocks, channels, _) = cells.shape
    size = len(radix.rows)
    whitening = view.strip.whitening
    energy = 1e-200
    for block in range(blocks):
        energy += squared(view.carriers[block])
    rest = np.zeros((size, lanes.LANES), np.float32)
    out = np.empty((2, size))
    for part in range(channels):
        values = complex_lanes.zeros(size)
        for block in range(blocks):
            gain = np.sqrt(squared(view.carriers[block]) / energy)
            for channel in range(channels):
                weight = 0j
                for output in range(channel, channels):
                    weight += view.bases[block, part, output] * whitening[block, output, channel]
                for n in range(2 * _NEAR_BINS + 1):
                    value = scaled(weight, gain) * cells[block, channel, NEAR_BINS - _NEAR_BINS + n]
                    values[block, 0, n] += value.real
                    values[block, 1, n] += value.imag
        fft.run_radix(radix, values)
        for k in range(size):
            powers = power(complex_lanes.load(values, radix.rows[k]))
            if part:
                powers += lanes.load(rest, k)
                lanes.store(rest, k, powers)
            out[min(part, 1), k] = lanes.largest(powers)
    return out


@leaf
def _sharpest(focused: np.ndarray, leak: float, oversampling: float) -> int:
    """The place of the brightest point in what `_focused` gives, or −1."""
    ground = focused[0]
    rest = focused[1]
    best = -1
    top = _POINT_SNR
    for place in range(len(ground)):
        if ground[place] > top and rest[place] < _NOISE_SNR + _LEAK_ALLOWANCE * leak * ground[place]:
            below = above = 0.0
            for cells in _AROUND_CELLS:
                below += ground[(place - round(cells * oversampling)) % len(ground)] / len(_AROUND_CELLS)
                above += ground[(place + round(cells * oversampling)) % len(ground)] / len(_AROUND_CELLS)
            if ground[place] > _SHARPNESS * max(below, above):
                best = place
                top = ground[place]
    return best


@kernel
def without_rivals(line: Line) -> Strip | None:
    """The strip less the steady echoes that are not the track's own. None if there are none."""
    strip = line.problem.strip
    histories = _steady_histories(line)
    if len(histories) < 2:
        return None
    on_track = np.empty(len(histories))
    for n in range(len(histories)):
        on_track[n] = _share_within(line, _ON_TRACK_CELLS, histories[n][1], strip.geometry.rate_mps)
    # The own echo is fitted with the rivals, so that they do not take it along where they cross.
    own = largest_at(on_track)
    carriers = np.empty((len(histories), len(line.gains)), np.complex128)
    count = 1
    for n in range(len(histories)):
        rival = 1 - _share_within(line, 1.0, histories[n][1], histories[own][1]) > _APART_SHARE
        if rival or n == own:
            for block, value in enumerate(carrier(strip.geometry, *histories[n])):
                carriers[count if rival else 0, block] = value * strip.usable[block]
            count += rival
    return _with_remnant(strip, _less_fitted(strip.cells, carriers[:count], 1, count)) if count > 1 else None


@leaf
def _share_within(line: Line, cells: float, one_mps: np.ndarray, other_mps: np.ndarray) -> float:
    """Of the line's gain, in which two histories are within so many Doppler cells."""
    within = 0.0
    for n in range(len(one_mps)):
        within += line.gains[n] * (abs(one_mps[n] - other_mps[n]) < cells * line.problem.strip.figures.cell_mps)
    return within / (total(line.gains) + 1e-200)


@kernel
def _steady_histories(line: Line) -> list[tuple[np.ndarray, np.ndarray]]:
    """The range and rate of the steady echoes around a line, strongest first. Each is taken out for the next."""
    blocks = len(line.gains)
    wavenumber = 4 * np.pi / line.problem.strip.figures.wavelength_m
    histories = []
    matched = line.matched.copy()
    series = np.empty((blocks, 1, 1), np.complex128)
    tones = np.empty((1, blocks), np.complex128)
    for _ in range(_MOST_ECHOES):
        chirp = strongest_chirp(line, matched, RIVALS_REACH)
        if chirp.snr < _RIVAL_SNR:
            break
        histories.append(chirp_history(line, chirp))
        for n in range(blocks):
            series[n, 0, 0] = scaled(matched[n], 1 / (np.sqrt(line.gains[n]) + 1e-100))
            tones[0, n] = phasor(-wavenumber * (histories[-1][0][n] - line.sight.range_m[n])) * line.problem.followed[n]
        series = _less_fitted(series, tones, 0, 1)
        for n in range(blocks):
            matched[n] = scaled(series[n, 0, 0], np.sqrt(line.gains[n]))
    return histories


@kernel
def _less_fitted(cells: np.ndarray, carriers: np.ndarray, first: int, stop: int) -> np.ndarray:
    """Fit (block, channel, range) cells with echoes on some (carrier, block) carriers, and take some of those out."""
    (count, blocks) = carriers.shape
    out = cells.copy()
    values = out.reshape(blocks, -1)
    cosines = np.empty((blocks, 2 * _ENVELOPE_TERMS - 1))
    for block in range(blocks):
        for term in range(cosines.shape[1]):
            cosines[block, term] = phasor(np.pi * term * block / (blocks - 1)).real
    normal = _normal_matrix(carriers, cosines)
    factors = np.zeros((count * _ENVELOPE_TERMS, values.shape[1]), np.complex128)
    # The envelopes are real, so the real and imaginary parts of all cells go through them as one row.
    turned = np.empty(values.shape[1], np.complex128)
    turned_parts = turned.view(np.float64)
    factor_parts = factors.view(np.float64)
    for n in range(count):
        for block in range(blocks):
            for column in range(len(turned)):
                turned[column] = np.conj(carriers[n, block]) * values[block, column]
            for term in range(_ENVELOPE_TERMS):
                add_multiple(factor_parts[n * _ENVELOPE_TERMS + term], turned_parts, cosines[block, term])
    solve_positive(normal, factors, len(normal))
    for n in range(first, stop):
        for block in range(blocks):
            turned[:] = 0
            for term in range(_ENVELOPE_TERMS):
                add_multiple(turned_parts, factor_parts[n * _ENVELOPE_TERMS + term], cosines[block, term])
            for column in range(len(turned)):
                values[block, column] -= carriers[n, block] * turned[column]
    return out


@kernel
def _normal_matrix(carriers: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """Its lower triangle, for each carrier under each envelope. A product of cosines is the mean of two others."""
    size = len(carriers) * _ENVELOPE_TERMS
    moments = np.empty(cosines.shape[1], np.complex128)
    normal = np.empty((size, size), np.complex128)
    for one in range(len(carriers)):
        for other in range(one + 1):
            moments[:] = 0
            for block in range(len(cosines)):
                product = np.conj(carriers[one, block]) * carriers[other, block]
                for term in range(len(moments)):
                    moments[term] += scaled(product, cosines[block, term] / 2)
            for i in range(_ENVELOPE_TERMS):
                for j in range(_ENVELOPE_TERMS):
                    normal[one * _ENVELOPE_TERMS + i, other * _ENVELOPE_TERMS + j] = (
                        moments[i + j] + moments[abs(i - j)]
                    )
    ridge = _RIDGE * normal[0, 0].real + 1e-30
    for i in range(size):
        normal[i, i] += ridge
    return normal


@kernel
def _with_remnant(strip: Strip, cells: np.ndarray) -> Strip:
    """The strip with these cells, and with what was taken out of them partly left as noise."""
    whitening = strip.whitening.copy()
    channels = cells.shape[1]
    for block in range(len(cells)):
        removed = 0.0
        for place in range(NEAR_BINS - _NEAR_BINS, NEAR_BINS + _NEAR_BINS + 1):
            own = 0.0
            for output in range(channels):
                value = 0j
                for channel in range(output + 1):
                    value += whitening[block, output, channel] * (
                        strip.cells[block, channel, place] - cells[block, channel, place]
                    )
                own += squared(value)
            removed = max(removed, own)
        for output in range(channels):
            for channel in range(channels):
                whitening[block, output, channel] *= 1 / np.sqrt(1 + _REMNANT * removed)
    return with_cells(strip, cells, whitening)
