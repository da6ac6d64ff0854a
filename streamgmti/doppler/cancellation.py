"""Cancelling the ground, in range tiles that stay in the cache from the stored pulses to the power.

In each range-Doppler cell, the balanced and co-registered channels x are multiplied by the whitening weights W of
`calibration.clutter.ClutterModel`. Those come from the channels' covariance in the cell's *row*, which is its Doppler
counted from the ground's centroid. The last output of W·x lies along the ground's eigenvector, and the others across
it:

    ground  = |(W·x)[last]|²
    residue = Σ |(W·x)[i]|² over the other outputs

With two well balanced channels, the residue is the power of the DPCA difference. A mover has another phase between the
channels than the ground of its cell, so it shows there.

A *tile* is `LANES` range bins. A *group* is `GROUP_BINS` range bins, which share one dechirp and one centroid. The
*borders* are the first and last `HALO_BINS` of the swath, where some of the equalizer's taps have no samples.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.balance import Balance, axis_cosine, fill_gains
from streamgmti.calibration.calibration import Calibration
from streamgmti.model.figures import Figures, range_of
from streamgmti.model.ground import ground_point, ground_under
from streamgmti.pulses.history import next_place, read_bin
from streamgmti.pulses.segment import SlowTime, centroid_cell, coregistration, fill_windows, ground_curvature
from streamgmti.pulses.spectra import (
    HALO_BINS,
    Workspace,
    as_complex,
    fill_coregistration,
    filter_range,
    next_row,
    transform_filtered,
    transform_stored,
    write_spectra,
)
from streamgmti.support import complex_lanes, lanes
from streamgmti.support.complex_lanes import IMAG, PARTS, REAL, plus_product
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.lanes import LANES, aligned
from streamgmti.support.references import by_reference
from streamgmti.support.signals import squared

# So many range bins share their window and their Doppler centroid. It is a whole number of tiles. Chosen: a larger
# group makes windows and weights less often, and fits the ground's Doppler and its rate less well at its ends.
GROUP_BINS = 64
# The planes of an array of powers, and their places on its first axis.
PLANES = (0, 1)
RESIDUE, GROUND = PLANES
# At the borders, the ground is taken as correlated up to this many range bins apart. Chosen: that covers the main lobe
# of a tapered range response, and further lags would add mostly the noise of their estimates.
_CORRELATED_BINS = 2
# The channel that is the reference for all others, and the one behind it.
_FORE, _SECOND = range(2)


class Groups(NamedTuple):
    """The ground on the beam's axis in the middle of each group of range bins. Each field is (group).

    `range_m` is the slant range, `ground_m` the ground's height there, and `curvatures_mps2` its range acceleration R″.
    `centroid_cells` is its Doppler in whole cells, not wrapped into one PRF.
    """

    range_m: np.ndarray
    ground_m: np.ndarray
    curvatures_mps2: np.ndarray
    centroid_cells: np.ndarray


@by_reference
class Tiling(NamedTuple):
    """All that the tiles of one segment need.

    - `balance` gives each channel's gain and phase along range, and the beam's axis.
    - `taps` (channel, tap) are the `Equalizer`'s.
    - `weights` (row, output, channel), `clutter_free` (row) and `ground_to_residue` (row) are the `ClutterModel`'s.
    - `range_correlation` (lag) is the squared correlation between range bins 0, 1, 2, … apart.
    - `equalized` (tile, aft channel, pulse modulo the segment, part, bin), float32, holds the pulses before
      `fresh_pulse` as the taps filter them. The others are added as each tile is done, so a pulse is filtered once for
      all its segments.
    """

    segment: SlowTime
    groups: Groups
    balance: Balance
    taps: np.ndarray
    weights: np.ndarray
    clutter_free: np.ndarray
    ground_to_residue: np.ndarray
    range_correlation: np.ndarray
    equalized: np.ndarray
    fresh_pulse: int


@by_reference
class Canceller(NamedTuple):
    """One thread's buffers.

    `weights` (Doppler, output, channel), complex64, co-register and whiten the cells of the group at hand in one step.
    Only the outputs' powers are used, so each output's phase is turned to make its fore weight real, which is cheaper
    to apply.
    """

    work: Workspace
    weights: np.ndarray

    @staticmethod
    def of(figures: Figures) -> "Canceller":
        shape = figures.segment_pulses, figures.channels, figures.channels
        return Canceller(Workspace.of(figures), np.zeros(shape, np.complex64))


class Tiler:
    """Makes each segment's `Tiling`, and keeps the equalized pulses from one segment to the next.

    All tiles of one segment must be done before the next `Tiling` is made.
    """

    def __init__(self, figures: Figures) -> None:
        shape = -(-figures.bins // LANES), figures.channels - 1, figures.segment_pulses, PARTS, LANES
        self._equalized = aligned(shape, np.float32)
        # The pulses before `_stop_pulse` have been filtered with these taps.
        self._taps: np.ndarray | None = None
        self._stop_pulse = 0

    def forget_pulses(self) -> None:
        """Equalize the whole of the next segment, and not only its fresh pulses, since the history has changed."""
        self._stop_pulse = 0

    def tiling(self, segment: SlowTime, calibration: Calibration) -> Tiling:
        """Gather what the calibration knows now for one segment."""
        taps = calibration.equalizer.taps
        # The equalizer replaces its array when the taps change, and then all pulses must be filtered again.
        equalized_up_to = self._stop_pulse if taps is self._taps else 0
        self._taps = taps
        self._stop_pulse = segment.pulses.stop_pulse

        balance = calibration.alignment.balance
        clutter = calibration.clutter
        return Tiling(
            segment=segment,
            groups=_groups(segment, balance),
            balance=balance,
            taps=taps,
            weights=clutter.weights,
            clutter_free=clutter.clutter_free,
            ground_to_residue=clutter.ground_to_residue,
            range_correlation=calibration.correlation.squares,
            equalized=self._equalized,
            fresh_pulse=max(segment.first_pulse, equalized_up_to),
        )


def spectra_of(tiling: Tiling) -> np.ndarray:
    """The whole segment's balanced and co-registered spectra, as complex64 (channel, range, Doppler).

    This is for pictures. It filters all pulses afresh, and leaves the tiling as it is.
    """
    figures = tiling.segment.figures
    equalized = np.empty_like(tiling.equalized)
    out = np.empty((figures.channels, PARTS, len(equalized) * LANES, figures.segment_pulses), np.float32)
    own = tiling._replace(equalized=equalized, fresh_pulse=tiling.segment.first_pulse)
    _fill_spectra(own, Canceller.of(figures), out)
    return as_complex(out[:, :, : figures.bins])


@brief
@kernel
def _groups(segment: SlowTime, balance: Balance) -> Groups:
    """Find the ground on the beam's axis for each group."""
    figures = segment.figures
    motion = segment.motion
    count = -(-figures.bins // GROUP_BINS)
    groups = Groups(np.empty(count), np.empty(count), np.empty(count), np.empty(count, np.int64))
    for group in range(count):
        middle_bin = (group * GROUP_BINS + min((group + 1) * GROUP_BINS, figures.bins)) // 2
        range_m = range_of(figures, middle_bin)
        cosine = axis_cosine(balance, range_m)
        foot = ground_point(segment.ground, motion.position_m, motion.velocity_mps, range_m, cosine)
        _, ground_m, _ = ground_under(segment.ground, foot, foot.point_m)

        groups.range_m[group] = range_m
        groups.ground_m[group] = ground_m
        groups.curvatures_mps2[group] = ground_curvature(segment, foot.point_m, range_m, cosine)
        groups.centroid_cells[group] = centroid_cell(segment, cosine)
    return groups


@leaf
def _fill_spectra(tiling: Tiling, canceller: Canceller, out: np.ndarray) -> None:
    for tile in range(len(tiling.equalized)):
        transform_tile(tiling, canceller, tile, tile == 0)
        write_spectra(canceller.work, 0, out, tile * LANES)


@leaf
def transform_tile(tiling: Tiling, canceller: Canceller, tile: int, first: bool) -> None:
    """Leave one tile's balanced spectra in the canceller's workspace, and its group's weights in the canceller.

    Unless this is the `first` tile of a pass, the canceller's last tile must have been the one before it, whose windows
    and weights are kept where they still hold.
    """
    segment = tiling.segment
    work = canceller.work
    group, bins_into_group = divmod(tile * LANES, GROUP_BINS)
    centroids = tiling.groups.centroid_cells
    if first or bins_into_group == 0:
        fill_windows(segment, tiling.groups.curvatures_mps2[group], 0.0, work.windows)
        if first or centroids[group] != centroids[group - 1]:
            _fill_weights(tiling, canceller, centroids[group])

    fill_gains(segment.figures, tiling.balance, tile * LANES, work.gains)
    for channel in range(1, len(tiling.taps)):
        ring = tiling.equalized[tile, channel - 1]
        filter_range(segment, work, channel, tile * LANES, tiling.fresh_pulse, tiling.taps[channel], ring)
        transform_filtered(segment, work, channel, ring)
    transform_stored(segment, work, _FORE, tile)


@leaf
def _fill_weights(tiling: Tiling, canceller: Canceller, centroid: int) -> None:
    """Fill `canceller.weights`, and the workspace's co-registration, for a group whose centroid is this cell."""
    fill_coregistration(tiling.segment, canceller.work, centroid)
    out = canceller.weights
    weights = tiling.weights
    factors = canceller.work.factors
    for cell in range(len(out)):
        row = (cell - centroid) % len(out)
        for output in range(out.shape[1]):
            fore = np.complex128(weights[row, output, _FORE] * factors[_FORE, cell])
            turn = np.conj(fore) * (1 / np.sqrt(squared(fore))) if squared(fore) else 1 + 0j
            for channel in range(out.shape[2]):
                out[cell, output, channel] = weights[row, output, channel] * factors[channel, cell] * turn


@leaf
def write_powers(canceller: Canceller, power: np.ndarray, first_row: int) -> None:
    """Whiten the tile that `transform_tile` has left, into `LANES` range rows of `power` from `first_row` on.

    `power` is (plane, range, Doppler), float32, with the planes `RESIDUE` and `GROUND`.
    """
    spectra = canceller.work.spectra
    rows = canceller.work.transform.radix.rows
    square = canceller.work.square
    weights = canceller.weights
    cells = power.shape[2]
    channels = len(spectra)
    for run in range(lanes.runs(cells)):
        first = lanes.start_of(run, cells)
        for n in range(LANES):
            # With its number of channels known, the usual radar's loops are unrolled.
            if channels == 2:
                _whiten(spectra, rows[first + n], weights[first + n], 2, square, n)
            else:
                _whiten(spectra, rows[first + n], weights[first + n], channels, square, n)
        for plane in PLANES:
            lanes.transpose(square[plane], power, (plane, first_row, first))


@inlined
def _whiten(spectra: np.ndarray, row: int, weights: np.ndarray, channels: int, out: np.ndarray, place: int) -> None:
    """Put the powers of one Doppler cell, for all bins of a tile, in `out[plane, place]`.

    The cell is in row `row` of the workspace's `spectra`, and `weights` (output, channel) are its own.
    """
    residue = lanes.convert(0, np.float32)
    ground = lanes.convert(0, np.float32)
    for output in range(channels):
        # An unsigned index spares numba's test for a negative one.
        value = complex_lanes.load(spectra[_FORE], row) * weights[np.uint64(output), _FORE].real
        for channel in range(1, channels):
            value = plus_product(value, complex_lanes.load(spectra[channel], row), weights[np.uint64(output), channel])
        # Each output counts as the ground until another follows it, which keeps a branch out of this loop.
        residue += ground
        ground = complex_lanes.power(value)
    lanes.store(out, (RESIDUE, place), residue)
    lanes.store(out, (GROUND, place), ground)


@leaf
def level_border(tiling: Tiling, range_bin: int, residue: np.ndarray) -> None:
    """Scale down one range bin's (Doppler) residue by the ground that leaks into it at a border of the swath.

    The equalizer lacks the samples beyond the swath, so it matches the channels less well there.
    """
    share = _leaked_share(tiling, range_bin)
    if share > 0:
        # The rows start negative, so that they wrap as indices do, without a modulo for each cell.
        first_row = doppler_row(tiling, range_bin, 0) - len(residue)
        for cell in range(len(residue)):
            residue[cell] /= _border_factor(tiling, share, first_row + cell)


@leaf
def powers_at(tiling: Tiling, spectra: np.ndarray, range_bin: int, cell: int) -> tuple[float, float]:
    """One cell's residue and ground, as `write_powers` and `level_border` give them.

    `spectra` (channel, part, range, Doppler) are as `write_spectra` wrote them, from cell 0 on.
    """
    row = doppler_row(tiling, range_bin, cell)
    residue = 0.0
    ground = 0.0
    for output in range(len(spectra)):
        value = 0j
        for channel in range(len(spectra)):
            sample = complex(spectra[channel, REAL, range_bin, cell], spectra[channel, IMAG, range_bin, cell])
            value += tiling.weights[row, output, channel] * sample
        # As in `_whiten`, each output counts as the ground until another follows it.
        residue += ground
        ground = squared(value)
    return residue / _border_factor(tiling, _leaked_share(tiling, range_bin), row), ground


@leaf
def _leaked_share(tiling: Tiling, range_bin: int) -> float:
    """The share of the ground output's power that leaks into the residue in a range bin. It is zero off the borders.

    Of an error in one of C channels, (C − 1) / C falls in the residue. The ground output has C times one channel's
    power.
    """
    channels = len(tiling.taps)
    bins = tiling.segment.figures.bins
    if HALO_BINS <= range_bin < bins - HALO_BINS:
        return 0.0
    share = border_share(tiling.taps, tiling.range_correlation, range_bin, bins)
    return max(share, 0.0) * (channels - 1) / channels**2


@inlined
def _border_factor(tiling: Tiling, leaked_share: float, row: int) -> float:
    """The factor by which the leak raises the expected residue in a row."""
    return 1 + leaked_share * (tiling.ground_to_residue[row] + 1)


@inlined
def doppler_row(tiling: Tiling, range_bin: int, cell: int) -> int:
    """The row of `ClutterModel` that holds for a cell: its Doppler counted from its group's centroid, modulo a PRF."""
    return (cell - tiling.groups.centroid_cells[range_bin // GROUP_BINS]) % len(tiling.clutter_free)


@leaf
def border_share(taps: np.ndarray, range_correlation: np.ndarray, range_bin: int, bins: int) -> float:
    """The power that the equalizer misses in a range bin near a border, over one channel's ground power.

    It is Σ taps[i] · conj(taps[j]) · ρ(i − j) over the pairs of taps that reach beyond the same end of the swath,
    summed over the aft channels. ρ is the root of `range_correlation`.
    """
    share = 0.0
    before_swath = (0, HALO_BINS - range_bin)
    beyond_swath = (HALO_BINS + bins - range_bin, taps.shape[1])
    for first_tap, stop_tap in (before_swath, beyond_swath):
        for i in range(first_tap, stop_tap):
            for j in range(max(i - _CORRELATED_BINS, first_tap), min(i + _CORRELATED_BINS + 1, stop_tap)):
                for channel in range(1, len(taps)):
                    product = (taps[channel, i] * np.conj(taps[channel, j])).real
                    share += product * np.sqrt(range_correlation[abs(i - j)])
    return share


@leaf
def interferogram(tiling: Tiling, work: Workspace, range_bin: int, doppler_cell: float) -> complex:
    """fore · conj(second channel) in one range bin, balanced and co-registered. Its angle is the ATI phase.

    `doppler_cell` may be a fraction, since the transform is summed for that Doppler alone. All the segment's tiles must
    be done, which fills `tiling.equalized`. The windows and gains of `work` are overwritten.
    """
    segment = tiling.segment
    group = range_bin // GROUP_BINS
    tile, lane = divmod(range_bin, LANES)
    fill_windows(segment, tiling.groups.curvatures_mps2[group], doppler_cell, work.windows)
    fill_gains(segment.figures, tiling.balance, range_bin, work.gains)

    samples = segment.pulses.samples
    ring = tiling.equalized[tile, _SECOND - 1]
    windows = work.windows
    fore = 0j
    aft = 0j
    place = segment.first_pulse % len(segment.pulses.held)
    row = segment.first_pulse % len(ring)
    for n in range(len(ring)):
        fore_sample = read_bin(samples, place, _FORE, tile, lane)
        fore += fore_sample * complex(windows[_FORE, REAL, n], windows[_FORE, IMAG, n])
        aft_sample = complex(ring[row, REAL, lane], ring[row, IMAG, lane])
        aft += aft_sample * complex(windows[_SECOND, REAL, n], windows[_SECOND, IMAG, n])
        place = next_place(samples, place)
        row = next_row(ring, row)

    # The gains begin with this range bin.
    aft *= complex(work.gains[_SECOND, REAL, 0], work.gains[_SECOND, IMAG, 0])
    return fore * np.conj(aft * coregistration(segment, _SECOND, doppler_cell, tiling.groups.centroid_cells[group]))
