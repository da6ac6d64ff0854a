"""The DPCA detector's one pass along range: cancel each tile, find the background behind it, and test what has one.

With r and g a cell's residue and ground over their CFAR backgrounds, and L = channels − 1 the residue's looks, the
statistic is r in the clutter band. Outside it there is nothing to cancel, and the statistic is L·r + g. A cell over its
threshold is a *hit*. The powers stay in a short circular buffer of range bins, so only the evidence reaches memory.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.detection import cfar
from streamgmti.detection.cfar import BLOCK_BINS, Background
from streamgmti.detection.evidence import encode
from streamgmti.doppler.cancellation import (
    GROUND,
    GROUP_BINS,
    PLANES,
    RESIDUE,
    Canceller,
    Tiling,
    doppler_row,
    level_border,
    transform_tile,
    write_powers,
)
from streamgmti.model.figures import Figures
from streamgmti.pulses.spectra import write_spectra
from streamgmti.support import lanes
from streamgmti.support.decibels import power_ratio
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.lanes import LANES, Lanes, aligned
from streamgmti.support.references import by_reference
from streamgmti.support.signals import sub_cell

HIT = np.dtype(
    [
        # The cell's flat index.
        ("index", np.int64),
        # r in the clutter band, and r + g outside it.
        ("ratio", np.float32),
        # The part of that which is g, so 0 in the clutter band.
        ("ground_ratio", np.float32),
        # How far the peak lies from the cell, within ±1/2, in range bins and in Doppler cells.
        ("bin_offset", np.float32),
        ("cell_offset", np.float32),
        # Whether its residue is only what a bright point at rest leaks.
        ("stationary", np.bool_),
    ],
    align=True,
)

# A hit in the clutter band can be a point at rest only if its ground is this many times its background.
# Chosen. Speckle is as bright in one cell of 22,000, and a higher ratio lets fainter points be reported.
_BRIGHT_RATIO = 10.0
# It is one if its residue is under this share of its ground's power. Chosen. A point that cancels worse is reported,
# and with two channels a bright mover whose ATI phase is under 2·√share = 0.08 rad is not.
_LEAKED_SHARE = power_ratio(-28.0)


class Thresholds(NamedTuple):
    """The first test's thresholds: for r `in_clutter`, and for L·r + g `outside_clutter`.

    `penalty` is as `cfar.threshold_and_penalty` gives it. A background is worth so many independent `training_cells`.
    """

    in_clutter: float
    outside_clutter: float
    penalty: float
    training_cells: float


@by_reference
class Scanner(NamedTuple):
    """One thread's buffers.

    `power` (plane, range bin modulo its length, Doppler), float32, holds the whitened powers of the latest bins.
    `clutter_free` (Doppler), float32, is 1 outside the clutter band of the bins at hand, and 0 inside it. `hits`
    receives a `HIT` for each cell over the threshold.
    """

    canceller: Canceller
    power: np.ndarray
    background: Background
    clutter_free: np.ndarray
    hits: np.ndarray

    @staticmethod
    def of(figures: Figures, background: Background) -> "Scanner":
        """Empty buffers around a `background_for` the same figures."""
        cells = figures.segment_pulses
        # A tile is written while the oldest block waits, and that one needs the bin before it too.
        buffered_bins = min(cfar.SPAN_BLOCKS * BLOCK_BINS + LANES + 1, figures.bins)
        buffered_tiles = -(-buffered_bins // LANES)
        return Scanner(
            canceller=Canceller.of(figures),
            power=aligned((len(PLANES), buffered_tiles * LANES, cells), np.float32),
            background=background,
            clutter_free=aligned((cells,), np.float32),
            # Only the part that is used takes up memory.
            hits=np.empty(figures.bins * cells, HIT),
        )


def background_for(figures: Figures, whole: bool) -> Background:
    """An empty background for both planes, which is as short as a scan allows or as long as the `whole` swath."""
    return Background.of(len(PLANES), figures.bins, figures.segment_pulses, whole)


@leaf
def scan(
    tiling: Tiling,
    scanner: Scanner,
    blocks: tuple[int, int],
    thresholds: Thresholds,
    evidence: np.ndarray,
    spectra: np.ndarray,
) -> int:
    """Test the CFAR `blocks` from a first to a stop one, and return how many of `scanner.hits` that has filled.

    It writes those blocks' codes into `evidence` (range bin, Doppler). Unless it is empty, `spectra` (channel, part,
    range bin, Doppler) receives the balanced and co-registered channels. Each of the CFAR's three steps follows the one
    before it as closely as its training blocks allow.
    """
    background = scanner.background
    power = scanner.power
    buffered_bins = power.shape[1]
    bins = len(evidence)
    last_block = len(background.training) - 1

    first_block, stop_block = blocks
    next_tested = first_block
    next_censored = cfar.first_needed(background, next_tested)
    next_summed = cfar.first_needed(background, next_censored)
    first_tile = next_summed * BLOCK_BINS // LANES
    count = 0
    for tile in range(first_tile, len(tiling.equalized)):
        transform_tile(tiling, scanner.canceller, tile, tile == first_tile)
        write_powers(scanner.canceller, power, tile * LANES % buffered_bins)
        if spectra.size:
            write_spectra(scanner.canceller.work, 0, spectra, tile * LANES)
        done_bins = min((tile + 1) * LANES, bins)
        for range_bin in range(tile * LANES, done_bins):
            level_border(tiling, range_bin, power[RESIDUE, range_bin % buffered_bins])

        # The last block also takes the bins left over, so it waits for the end of the swath.
        done_blocks = last_block + 1 if done_bins == bins else min(done_bins // BLOCK_BINS, last_block)
        while next_summed < done_blocks:
            cfar.sum_block(background, power, next_summed)
            next_summed += 1
        while next_censored <= last_block and cfar.last_needed(background, next_censored) < next_summed:
            cfar.censor_block(background, next_censored)
            next_censored += 1
        while next_tested < stop_block and cfar.last_needed(background, next_tested) < next_censored:
            cfar.average_block(background, next_tested, thresholds.penalty)
            if next_tested == first_block or next_tested * BLOCK_BINS % GROUP_BINS == 0:
                _fill_clutter_free(tiling, next_tested * BLOCK_BINS, scanner.clutter_free)
            count = _test_block(tiling, scanner, thresholds, next_tested, evidence, count)
            next_tested += 1
        if next_tested == stop_block:
            break
    return count


@leaf
def _test_block(
    tiling: Tiling, scanner: Scanner, thresholds: Thresholds, block: int, evidence: np.ndarray, count: int
) -> int:
    """Encode a block's cells, and add those over the threshold to the `count` hits so far. Returns the new count."""
    power = scanner.power
    clutter_free = scanner.clutter_free
    scales = scanner.background.scales
    bins, cells = evidence.shape
    slot = cfar.slot_of(scanner.background, block)
    looks = len(tiling.taps) - 1

    first_bin = block * BLOCK_BINS
    is_last = block == len(scanner.background.training) - 1
    stop_bin = bins if is_last else first_bin + BLOCK_BINS
    for range_bin in range(first_bin, stop_bin):
        if range_bin > first_bin and range_bin % GROUP_BINS == 0:
            _fill_clutter_free(tiling, range_bin, clutter_free)
        row = range_bin % power.shape[1]

        # Few bins have a hit. Without a call in it, this loop keeps all that it needs in registers.
        highest = lanes.convert(0, np.float32)
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            residue, ground = _ratios(power, row, scales, slot, first)
            lanes.prefetch(evidence, (range_bin + BLOCK_BINS, first))
            lanes.store(evidence, (range_bin, first), encode(residue, ground))
            highest = max(_excess(residue, ground, lanes.load(clutter_free, first), thresholds, looks), highest)
        if not lanes.bits(highest > 0):
            continue

        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            residue, ground = _ratios(power, row, scales, slot, first)
            over = lanes.bits(_excess(residue, ground, lanes.load(clutter_free, first), thresholds, looks) > 0)
            if not over:
                continue
            for lane in range(lanes.repeated(run, cells), LANES):
                if (over >> lane) & 1:
                    describe_hit(tiling, scanner, range_bin, first + lane, scanner.hits[count])
                    count += 1
    return count


@inlined
def _ratios(power: np.ndarray, row: int, scales: np.ndarray, slot: int, first: int) -> tuple[Lanes, Lanes]:
    """r and g of one range bin, in the Doppler cells from `first` on."""
    residue = lanes.load(power, (RESIDUE, row, first)) * lanes.load(scales, (RESIDUE, slot, first))
    ground = lanes.load(power, (GROUND, row, first)) * lanes.load(scales, (GROUND, slot, first))
    return residue, ground


@inlined
def _excess(residue: Lanes, ground: Lanes, clutter_free: Lanes, thresholds: Thresholds, looks: int) -> Lanes:
    """The statistic less its threshold, which is positive for a hit."""
    outside_clutter = looks * residue + ground - thresholds.outside_clutter
    return lanes.where(clutter_free > 0, outside_clutter, residue - thresholds.in_clutter)


@leaf
def _fill_clutter_free(tiling: Tiling, range_bin: int, out: np.ndarray) -> None:
    """Fill `Scanner.clutter_free` for the Doppler centroid of a range bin's group."""
    by_row = tiling.clutter_free
    first_row = doppler_row(tiling, range_bin, 0)
    for cell in range(len(out)):
        # A negative index counts from the end, so this wraps without a division.
        out[cell] = by_row[first_row + cell - len(out)]


@leaf
def describe_hit(tiling: Tiling, scanner: Scanner, range_bin: int, cell: int, hit: np.void) -> None:
    """Fill a `HIT` for a cell. The scanner must still hold its background, and its own and its neighbours' power."""
    power = scanner.power
    background = scanner.background
    _, buffered_bins, cells = power.shape
    slot = cfar.slot_of(background, min(range_bin // BLOCK_BINS, len(background.training) - 1))
    clutter_row = doppler_row(tiling, range_bin, cell)
    clutter_free = tiling.clutter_free[clutter_row]

    residue = power[RESIDUE, range_bin % buffered_bins, cell]
    ground = power[GROUND, range_bin % buffered_bins, cell]
    ground_ratio = ground * background.scales[GROUND, slot, cell]
    hit["index"] = range_bin * cells + cell
    hit["ground_ratio"] = ground_ratio if clutter_free else np.float32(0)
    hit["ratio"] = residue * background.scales[RESIDUE, slot, cell] + hit["ground_ratio"]

    # Each plane is whitened by its own clutter, which `ground_to_residue` undoes.
    only_leaks = residue < _LEAKED_SHARE * ground * tiling.ground_to_residue[clutter_row]
    hit["stationary"] = only_leaks and not clutter_free and ground_ratio > _BRIGHT_RATIO

    last_bin = tiling.segment.figures.bins - 1
    own = _tested_power(power, clutter_free, range_bin, cell)
    nearer = _tested_power(power, clutter_free, max(range_bin - 1, 0), cell)
    farther = _tested_power(power, clutter_free, min(range_bin + 1, last_bin), cell)
    hit["bin_offset"] = sub_cell(nearer, own, farther)
    lower = _tested_power(power, clutter_free, range_bin, cell - 1)
    higher = _tested_power(power, clutter_free, range_bin, cell + 1)
    hit["cell_offset"] = sub_cell(lower, own, higher)


@inlined
def _tested_power(power: np.ndarray, clutter_free: bool, range_bin: int, cell: int) -> float:
    """A cell's whitened residue, with its ground added outside the clutter band. The Doppler cell may have wrapped."""
    row = range_bin % power.shape[1]
    column = cell % power.shape[2]
    residue = power[RESIDUE, row, column]
    return residue + power[GROUND, row, column] if clutter_free else residue
