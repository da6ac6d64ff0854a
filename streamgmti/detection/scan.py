"""One pass along range: cancel each tile, find the background behind it, and threshold what has its background.

The powers stay in a short ring of range bins, so only the evidence reaches memory.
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
from streamgmti.support.jit import inlined, leaf
from streamgmti.support.lanes import LANES, Lanes, aligned
from streamgmti.support.references import by_reference
from streamgmti.support.signals import sub_cell

# A cell over the threshold: its flat index, its ratio, and where between the cells its peak lies. It is `stationary`
# if it has the residue of a point at rest. `ground` is the ground's part of the ratio, which is 0 in the clutter band.
HIT = np.dtype(
    [
        ("index", np.int64),
        *((name, np.float32) for name in ("ratio", "ground", "bin", "cell")),
        ("stationary", np.bool_),
    ],
    align=True,
)
# A cell this far over the ground, with less residue than this share of its power, is a stationary point.
_BRIGHT_RATIO = 10.0
_LEAK = 10 ** (-28 / 10)


class Thresholds(NamedTuple):
    """For the residue `alone` in the clutter band, and for all channels `together` outside it.

    `penalty` is as `cfar.level_and_penalty` gives it. A background is worth so many independent `training_cells`.
    """

    alone: float
    together: float
    penalty: float
    training_cells: float


@by_reference
class Scanner(NamedTuple):
    """One thread's buffers.

    `power` (plane, range modulo its length, Doppler) is the ring. `clutter_free` (Doppler) is 1 outside the clutter
    band of the group at hand, and `hits` receives the cells over the threshold.
    """

    canceller: Canceller
    power: np.ndarray
    background: Background
    clutter_free: np.ndarray
    hits: np.ndarray

    @staticmethod
    def of(figures: Figures, background: Background) -> "Scanner":
        cells = figures.segment_pulses
        # A tile is written while the oldest block waits, and that one needs the bin before it too.
        ring_bins = min(cfar.SPAN_BLOCKS * BLOCK_BINS + LANES + 1, figures.bins)
        power = aligned((len(PLANES), -(-ring_bins // LANES) * LANES, cells), np.float32)
        # Only the part that is used takes up memory.
        hits = np.empty(figures.bins * cells, HIT)
        return Scanner(Canceller.of(figures), power, background, aligned((cells,), np.float32), hits)


def background_for(figures: Figures, whole: bool) -> Background:
    """As short as can be, or as long as the `whole` swath."""
    return Background.of(len(PLANES), figures.bins, figures.segment_pulses, whole)


@leaf
def scan(
    tiling: Tiling,
    scanner: Scanner,
    blocks: tuple[int, int],
    levels: Thresholds,
    evidence: np.ndarray,
    spectra: np.ndarray,
) -> int:
    """Fill a span of blocks of `evidence` (range, Doppler). Returns how many hits there are.

    `spectra` (channel, part, range, Doppler), unless it is empty, receives the balanced and co-registered channels.
    """
    background = scanner.background
    power = scanner.power
    bins = len(evidence)
    (block, stop_block) = blocks
    censored = cfar.first_needed(background, block)
    summed = cfar.first_needed(background, censored)
    first_tile = summed * BLOCK_BINS // LANES
    last_block = len(background.training) - 1
    count = 0
    for tile in range(first_tile, len(tiling.equalized)):
        transform_tile(tiling, scanner.canceller, tile, tile == first_tile)
        write_powers(scanner.canceller, power, tile * LANES % power.shape[1])
        if spectra.size:
            write_spectra(scanner.canceller.work, 0, spectra, tile * LANES)
        done_bins = min((tile + 1) * LANES, bins)
        for range_bin in range(tile * LANES, done_bins):
            level_border(tiling, range_bin, power[RESIDUE, range_bin % power.shape[1]])
        # The last block also takes the bins left over.
        while summed < min(done_bins // BLOCK_BINS, last_block + (done_bins == bins)):
            cfar.sum_block(background, power, summed)
            summed += 1
        while censored <= last_block and cfar.last_needed(background, censored) < summed:
            cfar.censor_block(background, censored)
            censored += 1
        while block < stop_block and cfar.last_needed(background, block) < censored:
            cfar.average_block(background, block, levels.penalty)
            if block == blocks[0] or block * BLOCK_BINS % GROUP_BINS == 0:
                _fill_clutter_free(tiling, block * BLOCK_BINS, scanner.clutter_free)
            count = _test_block(tiling, scanner, levels, block, evidence, count)
            block += 1
        if block == stop_block:
            break
    return count


@leaf
def _test_block(
    tiling: Tiling, scanner: Scanner, levels: Thresholds, block: int, evidence: np.ndarray, count: int
) -> int:
    """Encode its cells, and add those over the threshold to the `count` hits so far."""
    power = scanner.power
    free = scanner.clutter_free
    (bins, cells) = evidence.shape
    scales = scanner.background.scales
    slot = cfar.slot_of(scanner.background, block)
    looks = len(tiling.taps) - 1
    first_bin = block * BLOCK_BINS
    last = block == len(scanner.background.training) - 1
    for range_bin in range(first_bin, bins if last else first_bin + BLOCK_BINS):
        if range_bin > first_bin and range_bin % GROUP_BINS == 0:
            _fill_clutter_free(tiling, range_bin, free)
        row = range_bin % power.shape[1]
        highest = lanes.convert(0, np.float32)
        # Few bins have a hit. Without a call in it, this loop keeps all that it needs in registers.
        for run in range(lanes.runs(cells)):
            first = lanes.start_of(run, cells)
            residue, ground = _ratios(power, row, scales, slot, first)
            lanes.prefetch(evidence, (range_bin + BLOCK_BINS, first))
            lanes.store(evidence, (range_bin, first), encode(residue, ground))
            highest = max(_excess(residue, ground, lanes.load(free, first), levels, looks), highest)
        for run in range(lanes.runs(cells) if lanes.bits(highest > 0) else 0):
            first = lanes.start_of(run, cells)
            residue, ground = _ratios(power, row, scales, slot, first)
            over = lanes.bits(_excess(residue, ground, lanes.load(free, first), levels, looks) > 0)
            for n in range(lanes.repeated(run, cells), LANES if over else 0):
                if over >> n & 1:
                    describe(tiling, scanner, range_bin, first + n, scanner.hits[count])
                    count += 1
    return count


@inlined
def _ratios(power: np.ndarray, row: int, scales: np.ndarray, slot: int, first: int) -> tuple[Lanes, Lanes]:
    """The residue and the ground over their backgrounds, in the cells from `first` on."""
    residue = lanes.load(power, (RESIDUE, row, first)) * lanes.load(scales, (RESIDUE, slot, first))
    return residue, lanes.load(power, (GROUND, row, first)) * lanes.load(scales, (GROUND, slot, first))


@inlined
def _excess(residue: Lanes, ground: Lanes, clutter_free: Lanes, levels: Thresholds, looks: int) -> Lanes:
    return lanes.where(clutter_free > 0, looks * residue + ground - levels.together, residue - levels.alone)


@leaf
def _fill_clutter_free(tiling: Tiling, range_bin: int, out: np.ndarray) -> None:
    free = tiling.clutter_free
    row = doppler_row(tiling, range_bin, 0)
    for cell in range(len(out)):
        out[cell] = free[row + cell - len(out)]


@leaf
def describe(tiling: Tiling, scanner: Scanner, range_bin: int, cell: int, hit: np.void) -> None:
    """Fill a `HIT` for a cell whose neighbours and background the scanner still holds."""
    power = scanner.power
    background = scanner.background
    bins = tiling.segment.figures.bins
    slot = cfar.slot_of(background, min(range_bin // BLOCK_BINS, len(background.training) - 1))
    row = range_bin % power.shape[1]
    clutter_row = doppler_row(tiling, range_bin, cell)
    cells = power.shape[2]
    free = tiling.clutter_free[clutter_row]
    residue = power[RESIDUE, row, cell]
    ground = power[GROUND, row, cell]
    ground_ratio = ground * background.scales[GROUND, slot, cell]
    hit["index"] = range_bin * cells + cell
    hit["ground"] = free * ground_ratio
    hit["ratio"] = residue * background.scales[RESIDUE, slot, cell] + hit["ground"]
    leaks = residue < _LEAK * ground * tiling.ground_to_residue[clutter_row]
    hit["stationary"] = leaks and not free and ground_ratio > _BRIGHT_RATIO
    own = _tested(power, free, range_bin, cell)
    nearer = _tested(power, free, max(range_bin - 1, 0), cell)
    farther = _tested(power, free, min(range_bin + 1, bins - 1), cell)
    hit["bin"] = sub_cell(nearer, own, farther)
    hit["cell"] = sub_cell(_tested(power, free, range_bin, cell - 1), own, _tested(power, free, range_bin, cell + 1))


@inlined
def _tested(power: np.ndarray, clutter_free: bool, range_bin: int, cell: int) -> float:
    row = range_bin % power.shape[1]
    column = cell % power.shape[2]
    return float(power[RESIDUE, row, column]) + clutter_free * float(power[GROUND, row, column])
