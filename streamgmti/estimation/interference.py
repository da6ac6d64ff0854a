"""Taking other echoes out of a strip: bright points at rest, and *rivals*, which are steady vehicles beside the track.

`weights.py` can only leave out the blocks that are disturbed. An echo that lies on the track for much of the passage
must be subtracted instead. It is modelled as its carrier, the phase history of `echo.carrier`, times a free smooth
envelope in every channel and range bin, and fitted by least squares. `points.py` defines the parts and the focusing.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.estimation.echo import carrier
from streamgmti.estimation.points import FOCUS_OVERSAMPLING, GROUND_PART, GroundView
from streamgmti.estimation.steady import RIVALS_REACH, Line, RangeHistory, chirp_history, strongest_chirp
from streamgmti.estimation.strip import NEAR_BINS, Strip, with_cells
from streamgmti.model.geometry import TWO_WAY_RAD
from streamgmti.support import complex_lanes, fft, lanes
from streamgmti.support.complex_lanes import IMAG, REAL, power
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.linear import solve_positive
from streamgmti.support.series import add_multiple, largest_at, total
from streamgmti.support.signals import phasor, scaled, squared
from streamgmti.support.tiny import TINY, TINY_AMPLITUDE, TINY_SINGLE

# No more than this many points, or steady echoes, are sought. Chosen: each costs another search, and each that is taken
# out takes some of the track's own echo along.
_MOST_ECHOES = 3
# An envelope is a sum of this many cosines, of 0, 1, 2, … half cycles over the strip. Chosen: fewer cannot follow the
# pattern and a slow fading, and more would take in the track's own echo.
_ENVELOPE_TERMS = 8
# This share of the normal matrix's first element is added to its diagonal. Chosen: it keeps the fit finite where two
# carriers are alike or blocks are missing, and leaves only about this share of an echo's amplitude behind.
_RIDGE = 1e-4
# This share of the power that is taken out is taken to stay behind, and counts as noise. Chosen: it is −25 dB. With
# less, the remains of a very bright echo would be fitted as a vehicle.
_REMNANT = 0.003
# Points are sought, and remnants measured, this many range bins to each side of the track. Chosen: the main lobe of an
# echo further off does not reach the track.
_SEARCH_BINS = 2

# A point focuses to this SNR or more. Chosen: noise reaches it in one cell of 5e8, and a fainter point does no harm.
_POINT_SNR = 20.0
# A point's focus is compared with its mean at these distances to each side, in resolution cells. Chosen: they are clear
# of its own main lobe, and a vehicle's smeared echo is as strong there as at its peak.
_AROUND_CELLS = np.arange(4, 8)
# It is this many times as strong as on either side. Chosen: with less, a ripple on a vehicle's smear passes for a
# point.
_SHARPNESS = 5.0
# A point leaves little outside the ground's part. This SNR is allowed there for noise, which passes it in one cell of
# 3,000 with two channels.
_NOISE_SNR = 8.0
# This many times the power of its expected leak is allowed too, which is twice the amplitude.
_LEAK_ALLOWANCE = 4.0
# Ground that sweeps this many Doppler cells against the track is not what the track has followed. Chosen: it is half
# the strip's width. With less, the fit cannot tell a point's carrier from the track's.
_SWEEP_CELLS = 4.0

# A steady echo counts if it has this SNR. Chosen: it is well over the best that noise gives in the search, and a
# fainter rival does no harm.
_RIVAL_SNR = 30.0
# An echo is on the track where it is within this many Doppler cells of it. Chosen: it is about the half-power width of
# a segment's Hann window to one side.
_ON_TRACK_CELLS = 0.7
# A rival is at least this many Doppler cells from the track's own echo. Chosen: a vehicle's own scatterers, and the
# sidebands of its driving, lie closer.
_APART_CELLS = 1.0
# It is so for more than this share of the passage's energy. Chosen: a higher share misses rivals that cross the track.
_APART_SHARE = 0.3

# What `_sharpest` gives where there is no point.
_NO_POINT = -1


class _Focus(NamedTuple):
    """The (sample) SNRs of the focused `ground`'s part, and of the `rest` of the parts together.

    Each is that of its strongest range bin near the track.
    """

    ground: np.ndarray
    rest: np.ndarray


@kernel
def without_points(view: GroundView) -> Strip | None:
    """The view's strip less the few points at rest that focus sharply in it. None if there are none."""
    strip = view.strip
    cells = strip.cells
    blocks = len(view.carriers)
    size = fft.power_of_two(FOCUS_OVERSAMPLING * blocks)
    radix = fft.radix_of(size)
    leak_share = _leak_share(view)

    # The first carrier is the point's. Where the ground's Doppler sweeps across the track, the track's own echo is
    # fitted too, and so left whole. Its carrier is 1.
    fits_own_echo = view.sweep_cells > _SWEEP_CELLS
    carriers = np.zeros((2 if fits_own_echo else 1, blocks), np.complex128)
    if fits_own_echo:
        for block in range(blocks):
            carriers[1, block] = 1.0 if strip.usable[block] else 0.0

    removed = 0
    while removed < _MOST_ECHOES:
        sample = _sharpest(_focus(view, cells, radix), leak_share, size / blocks)
        if sample == _NO_POINT:
            break
        for block in range(blocks):
            if strip.usable[block]:
                carriers[0, block] = view.carriers[block] * phasor(2 * np.pi * sample / size * block)
        cells = _without_echoes(cells, carriers, 0, 1)
        removed += 1
    return _with_remnant(strip, cells) if removed else None


@inlined
def _leak_share(view: GroundView) -> float:
    """The power that a point may leak into the other parts, over its power in the ground's part."""
    leaked = 0.0
    own = TINY
    blocks, parts = view.gains.shape
    for block in range(blocks):
        own += view.gains[block, GROUND_PART] ** 2
        for part in range(GROUND_PART + 1, parts):
            leaked += view.gains[block, part] ** 2
    return leaked / own


@kernel
def _focus(view: GroundView, cells: np.ndarray, radix: fft.Radix) -> _Focus:
    """Focus the ground in a strip's (block, channel, range offset) cells, by an FFT with a range bin in each lane."""
    blocks, channels, _ = cells.shape
    size = len(radix.rows)
    whitening = view.strip.whitening
    energy = TINY
    for block in range(blocks):
        energy += squared(view.carriers[block])

    rest_by_bin = np.zeros((size, lanes.LANES), np.float32)
    snrs = np.empty((2, size))
    ground = snrs[0]
    rest = snrs[1]
    for part in range(channels):
        values = complex_lanes.zeros(size)
        for block in range(blocks):
            gain = np.sqrt(squared(view.carriers[block]) / energy)
            for channel in range(channels):
                weight = 0j
                for output in range(channel, channels):
                    weight += view.bases[block, part, output] * whitening[block, output, channel]
                for lane in range(2 * _SEARCH_BINS + 1):
                    value = scaled(weight, gain) * cells[block, channel, NEAR_BINS - _SEARCH_BINS + lane]
                    values[block, REAL, lane] += value.real
                    values[block, IMAG, lane] += value.imag
        fft.run_radix(radix, values)

        for sample in range(size):
            powers = power(complex_lanes.load(values, radix.rows[sample]))
            if part == GROUND_PART:
                ground[sample] = lanes.largest(powers)
            else:
                powers += lanes.load(rest_by_bin, sample)
                lanes.store(rest_by_bin, sample, powers)
                rest[sample] = lanes.largest(powers)
    return _Focus(ground, rest)


@leaf
def _sharpest(focus: _Focus, leak_share: float, samples_per_cell: float) -> int:
    """The sample of the brightest point that has the ground's phases and a sharp focus, or `_NO_POINT`."""
    ground = focus.ground
    best = _NO_POINT
    best_snr = _POINT_SNR
    for sample in range(len(ground)):
        has_ground_phases = focus.rest[sample] < _NOISE_SNR + _LEAK_ALLOWANCE * leak_share * ground[sample]
        if ground[sample] > best_snr and has_ground_phases and _is_sharp(ground, sample, samples_per_cell):
            best = sample
            best_snr = ground[sample]
    return best


@inlined
def _is_sharp(snrs: np.ndarray, sample: int, samples_per_cell: float) -> bool:
    """Whether a sample of the focused ground stands well over its surroundings on both sides. The samples wrap."""
    below = 0.0
    above = 0.0
    for cells in _AROUND_CELLS:
        distance = round(cells * samples_per_cell)
        below += snrs[(sample - distance) % len(snrs)] / len(_AROUND_CELLS)
        above += snrs[(sample + distance) % len(snrs)] / len(_AROUND_CELLS)
    return snrs[sample] > _SHARPNESS * max(below, above)


@kernel
def without_rivals(line: Line) -> Strip | None:
    """The line's strip less the steady echoes that are not the track's own. None if there are none.

    The track's own echo is the one that is on the track for the largest share of the passage.
    """
    strip = line.problem.strip
    histories = _steady_histories(line)
    if len(histories) < 2:
        return None
    on_track = np.empty(len(histories))
    for n in range(len(histories)):
        on_track[n] = _share_within(line, _ON_TRACK_CELLS, histories[n].rate_mps, strip.geometry.rate_mps)
    own = histories[largest_at(on_track)]

    # The own echo has the first carrier. It is fitted with the rivals, so that they do not take it along where they
    # cross.
    carriers = np.zeros((len(histories), len(line.gains)), np.complex128)
    _fill_carrier(strip, own, carriers[0])
    count = 1
    for history in histories:
        if 1 - _share_within(line, _APART_CELLS, history.rate_mps, own.rate_mps) > _APART_SHARE:
            _fill_carrier(strip, history, carriers[count])
            count += 1
    if count == 1:
        return None
    return _with_remnant(strip, _without_echoes(strip.cells, carriers[:count], 1, count))


@kernel
def _fill_carrier(strip: Strip, history: RangeHistory, out: np.ndarray) -> None:
    """Set the usable blocks of `out` (block) to the carrier of an echo with this history."""
    values = carrier(strip.geometry, history.range_m, history.rate_mps)
    for block in range(len(out)):
        if strip.usable[block]:
            out[block] = values[block]


@leaf
def _share_within(line: Line, cells: float, one_mps: np.ndarray, other_mps: np.ndarray) -> float:
    """The share of the line's energy in the blocks where two (block) range rates are within so many Doppler cells."""
    limit_mps = cells * line.problem.strip.figures.cell_mps
    within = 0.0
    for n in range(len(one_mps)):
        if abs(one_mps[n] - other_mps[n]) < limit_mps:
            within += line.gains[n]
    return within / (total(line.gains) + TINY)


@kernel
def _steady_histories(line: Line) -> list[RangeHistory]:
    """The range histories of the steady echoes around a line, strongest first.

    Each is taken out of the line's matched echo before the next is sought.
    """
    blocks = len(line.gains)
    wavenumber = TWO_WAY_RAD / line.problem.strip.figures.wavelength_m
    histories = []
    matched = line.matched.copy()
    # The matched echo in the unit of its noise, and the chirp's carrier, in the shapes that `_without_echoes` takes.
    series = np.empty((blocks, 1, 1), np.complex128)
    carriers = np.zeros((1, blocks), np.complex128)
    for _ in range(_MOST_ECHOES):
        chirp = strongest_chirp(line, matched, RIVALS_REACH)
        if chirp.snr < _RIVAL_SNR:
            break
        history = chirp_history(line, chirp)
        histories.append(history)

        for n in range(blocks):
            series[n, 0, 0] = scaled(matched[n], 1 / (np.sqrt(line.gains[n]) + TINY_AMPLITUDE))
            if line.problem.followed[n]:
                carriers[0, n] = phasor(-wavenumber * (history.range_m[n] - line.sight.range_m[n]))
        series = _without_echoes(series, carriers, 0, 1)
        for n in range(blocks):
            matched[n] = scaled(series[n, 0, 0], np.sqrt(line.gains[n]))
    return histories


@kernel
def _without_echoes(cells: np.ndarray, carriers: np.ndarray, first: int, stop: int) -> np.ndarray:
    """The (block, channel, range offset) cells less the echoes on the carriers from `first` up to `stop`.

    All `carriers` (carrier, block) are fitted together, by least squares. In each channel and range bin, block n of N
    is modelled as

        Σ carriers[c, n] · a[c, k] · cos(π · k · n / (N − 1))   over the carriers c and the envelope's terms k.
    """
    count, blocks = carriers.shape
    out = cells.copy()
    values = out.reshape(blocks, -1)
    columns = values.shape[1]
    # The normal matrix needs the cosines up to twice the envelope's highest.
    cosines = np.empty((blocks, 2 * _ENVELOPE_TERMS - 1))
    for block in range(blocks):
        for term in range(cosines.shape[1]):
            cosines[block, term] = phasor(np.pi * term * block / (blocks - 1)).real
    normal = _normal_matrix(carriers, cosines)

    # The cosines are real, so the real and imaginary parts of all columns go through them as one row of floats.
    amplitudes = np.zeros((count * _ENVELOPE_TERMS, columns), np.complex128)
    amplitude_floats = amplitudes.view(np.float64)
    envelope = np.empty(columns, np.complex128)
    envelope_floats = envelope.view(np.float64)
    for n in range(count):
        for block in range(blocks):
            for column in range(len(envelope)):
                envelope[column] = np.conj(carriers[n, block]) * values[block, column]
            for term in range(_ENVELOPE_TERMS):
                add_multiple(amplitude_floats[n * _ENVELOPE_TERMS + term], envelope_floats, cosines[block, term])
    solve_positive(normal, amplitudes, len(normal))

    for n in range(first, stop):
        for block in range(blocks):
            envelope[:] = 0
            for term in range(_ENVELOPE_TERMS):
                add_multiple(envelope_floats, amplitude_floats[n * _ENVELOPE_TERMS + term], cosines[block, term])
            for column in range(len(envelope)):
                values[block, column] -= carriers[n, block] * envelope[column]
    return out


@kernel
def _normal_matrix(carriers: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """The normal matrix of the fit in `_without_echoes`, with its ridge. Only its lower triangle is sure to be filled.

    Its rows and columns are (carrier × term). Since cos(i·x) · cos(j·x) = (cos((i + j)·x) + cos((i − j)·x)) / 2, each
    pair of carriers needs only one sum over the blocks for each of the `cosines` (block, term).
    """
    size = len(carriers) * _ENVELOPE_TERMS
    half_sums = np.empty(cosines.shape[1], np.complex128)
    normal = np.empty((size, size), np.complex128)
    for one in range(len(carriers)):
        for other in range(one + 1):
            half_sums[:] = 0
            for block in range(len(cosines)):
                product = np.conj(carriers[one, block]) * carriers[other, block]
                for term in range(len(half_sums)):
                    half_sums[term] += scaled(product, cosines[block, term] / 2)
            for i in range(_ENVELOPE_TERMS):
                for j in range(_ENVELOPE_TERMS):
                    element = half_sums[i + j] + half_sums[abs(i - j)]
                    normal[one * _ENVELOPE_TERMS + i, other * _ENVELOPE_TERMS + j] = element

    ridge = _RIDGE * normal[0, 0].real + TINY_SINGLE
    for i in range(size):
        normal[i, i] += ridge
    return normal


@kernel
def _with_remnant(strip: Strip, cells: np.ndarray) -> Strip:
    """The strip with these cells, and with a share of what was taken out of them counted as noise.

    Each block's whitening is divided by √(1 + `_REMNANT` · P). P is the largest whitened power that was taken out of a
    range bin near the track.
    """
    whitening = strip.whitening.copy()
    blocks, channels, _ = cells.shape
    for block in range(blocks):
        most_removed = 0.0
        for place in range(NEAR_BINS - _SEARCH_BINS, NEAR_BINS + _SEARCH_BINS + 1):
            removed = 0.0
            for output in range(channels):
                value = 0j
                for channel in range(output + 1):
                    difference = strip.cells[block, channel, place] - cells[block, channel, place]
                    value += whitening[block, output, channel] * difference
                removed += squared(value)
            most_removed = max(most_removed, removed)

        for output in range(channels):
            for channel in range(channels):
                whitening[block, output, channel] *= 1 / np.sqrt(1 + _REMNANT * most_removed)
    return with_cells(strip, cells, whitening)
