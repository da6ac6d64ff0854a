"""Maps, tracks and seeds made straight from formulas, for the radar and the paths of `tests.strips`."""

from functools import cache

import numpy as np

from streamgmti.association.births import grow
from streamgmti.association.curves import extended
from streamgmti.association.lines import Excess, RestHistory
from streamgmti.association.seeds import ANCHOR_BINS, SEED, anchored_seeds
from streamgmti.association.starts import START, Search, try_lines
from streamgmti.association.track import range_history
from streamgmti.association.window import Window
from streamgmti.calibration.calibration import Calibration
from streamgmti.detection.evidence import CLAIMED, RATIOS
from streamgmti.doppler.cancellation import RESIDUE
from streamgmti.model.faults import Faults
from tests import strips
from tests.strips import HEIGHT, PLAN, SPEED, at_rest, driving
from tests.uncompiled import uncompiled

TIMES = strips.TIMES[::4].copy()
STEP_S = TIMES[1] - TIMES[0]
# The segment in which the default vehicle is abeam.
MIDDLE = 29
CELLS = PLAN.segment_pulses
CELL_MPS = PLAN.cell_mps
BIN_M = 4.0
SHAPE = (len(TIMES), PLAN.bins, CELLS)
SEARCH = Search(12, 45.0, PLAN.beamwidth_rad)
# The anchor of `track_of`, which is abeam with the default vehicle, and its history.
ANCHOR = strips.point_at_rest(0)
REST = RestHistory(*strips.history(at_rest(0), TIMES)[:2])
# Where each step of the codes' scale begins: four even steps to an octave, from 1/16 up.
_STEP_STARTS = np.outer(2.0 ** np.arange(-4, 28), [1, 1.25, 1.5, 1.75]).ravel()


def byte_of(ratio):
    return np.searchsorted(_STEP_STARTS[1:], ratio, "right").astype(np.uint16)


def stored(ratio):
    """The value that a map gives back for a ratio."""
    return RATIOS[byte_of(ratio)]


def coded(residue, ground=1.0):
    return byte_of(residue) | byte_of(ground) << 8


def window_of(codes):
    times = TIMES[: len(codes)]
    return Window(codes, np.arange(len(codes)), *strips.pose(times), 4000.0, BIN_M, CELL_MPS)


def even(residue=1.0, ground=1.0):
    """A window whose cells are all alike."""
    return window_of(np.full(SHAPE, coded(residue, ground)))


def _responses(path):
    """An echo's (segment, bin, cell) amplitude, which is 1 at its peak."""
    range_m, rate_mps, _ = strips.history(path, TIMES)
    bins = np.arange(PLAN.bins) - PLAN.bin_at(range_m)[:, None]
    cells = (np.arange(CELLS) + rate_mps[:, None] / CELL_MPS + CELLS / 2) % CELLS - CELLS / 2
    # The exponents are bounded, since arithmetic on numbers that underflow is slow.
    return np.exp(-np.minimum(0.6 * bins**2, 50))[:, :, None] * np.exp(-np.minimum(0.7 * cells**2, 50))[:, None]


@cache
def _noise(seed):
    return strips.noise(np.random.default_rng(seed), 2, *SHAPE)


def noisy(*echoes, seed=0):
    """A window of noise and echoes. Each echo is a path, and its ratios in the residue and the ground by segment."""
    values = _noise(seed).copy()
    for path, *ratios in echoes:
        for plane, ratio in zip(values, ratios, strict=True):
            if np.any(ratio):
                plane += np.sqrt(np.reshape(ratio, (-1, 1, 1))) * _responses(path)
    residue, ground = np.minimum(np.searchsorted(RATIOS[:CLAIMED], abs(values) ** 2 / 1.1), CLAIMED - 1)
    return window_of((residue | ground << 8).astype(np.uint16))


def clean(*echoes):
    """As `noisy`, but the noise has its mean power in every cell."""
    planes = [1.0, 1.0]
    for path, *ratios in echoes:
        powers = _responses(path) ** 2
        for plane, ratio in enumerate(ratios):
            if np.any(ratio):
                planes[plane] = planes[plane] + np.reshape(ratio, (-1, 1, 1)) * powers
    return window_of(np.broadcast_to(coded(*planes), SHAPE).copy())


def cells_of(path):
    """The index into a window's codes of the cell that is nearest to a path in each segment."""
    range_m, rate_mps, _ = strips.history(path, TIMES)
    bins = np.rint(PLAN.bin_at(range_m)).astype(int)
    return np.arange(len(TIMES)), bins, np.rint(-rate_mps / CELL_MPS).astype(int) % CELLS


def band(residue, ground=1.0):
    """A window with these ratios by segment along the default vehicle's history, three cells wide and deep."""
    window = even()
    segments, bins, cells = cells_of(driving())
    for bin_offset, cell_offset in np.ndindex(3, 3):
        window.codes[segments, bins + bin_offset - 1, (cells + cell_offset - 1) % CELLS] = coded(residue, ground)
    return window


def claimed(codes):
    """Whether some codes are claimed in the residue, and whether in the ground."""
    return codes & CLAIMED != 0, codes >> 8 & CLAIMED != 0


def in_beam(path):
    """The two-way power pattern along a path, by segment."""
    return strips.pattern(strips.history(path, TIMES)[2] / PLAN.beamwidth_rad) ** 2


def track_of(path, segments=slice(None), **changes):
    """The track that follows a path exactly, through some of the segments."""
    return strips.passage(path, times=TIMES[segments]).track._replace(**changes)


def line_of(path, pivot=MIDDLE):
    """The tangent to a path's Doppler history, as an excess over `REST`."""
    track = track_of(path)
    return Excess(track.range_m[pivot], track.rate_mps[pivot], track.acceleration_mps2[pivot])


def cells_off(track, path):
    """A track's largest error, in range bins or in Doppler cells."""
    range_m, rate_mps = uncompiled(range_history)(track, *strips.pose(track.time_s))
    true_m, true_mps, _ = strips.history(path, track.time_s)
    return max(abs(range_m - true_m).max() / BIN_M, abs(rate_mps - true_mps).max() / CELL_MPS)


def knots_at(time_s, bins=PLAN.bins):
    """The `anchor_knots` of a beam that points abeam over level ground."""
    range_m = PLAN.range_m(np.arange(bins // ANCHOR_BINS + 2) * ANCHOR_BINS)
    cross_m = np.sqrt(range_m**2 - HEIGHT**2)
    return np.column_stack(np.broadcast_arrays(SPEED * time_s, cross_m, 0, cross_m / range_m))


def seed_on(path, ratio=10.0, pivot=MIDDLE, plane=RESIDUE):
    """An array of the one seed that lies exactly on a path."""
    range_m, rate_mps, _ = strips.history(path, TIMES[pivot])
    cross_m = np.sqrt(range_m**2 - HEIGHT**2)
    place = PLAN.bin_at(range_m), -rate_mps / CELL_MPS % CELLS
    anchor = SPEED * TIMES[pivot], cross_m, 0.0
    return np.array([(TIMES[pivot], *place, ratio, plane, anchor, cross_m / range_m)], SEED)


def starts_of(window, seeds):
    starts = np.zeros(len(seeds), START)
    uncompiled(try_lines)(window, seeds, SEARCH, starts, np.arange(len(seeds)))
    return starts


def first_track(window, segment):
    """The track of a segment's strongest seed that gives any, followed to the window's end."""
    seeds = anchored_seeds(knots_at(TIMES[segment]), window.codes[segment], TIMES[segment], 7.0)
    for n in np.argsort(-seeds["ratio"]):
        track, _ = uncompiled(grow)(window, seeds[n], starts_of(window, seeds[n : n + 1])[0], SEARCH)
        if track:
            return uncompiled(extended)(window, track, 24)
    return None


@cache
def nominal_sensor():
    """The calibration before it has seen any ground: balanced channels, and a beam that points abeam."""
    calibration = Calibration(PLAN, Faults())
    calibration.alignment.advance(0.0, (0.0, 0.0))
    calibration.alignment.record()
    return calibration.sensor


def squinted_sensor(cosine, per_s=0.0):
    """A beam whose axis has a direction cosine when the default vehicle is abeam, and which swings at some rate."""
    sensor = nominal_sensor()
    # The first term of a profile along range is its constant.
    constant = np.eye(len(sensor.balance.cosine))[0]
    cosines = np.outer(cosine + per_s * (TIMES - strips.CROSSING_S), constant)
    phases_rad = np.zeros((len(TIMES), *sensor.balance.phases_rad.shape))
    log = sensor.beam_log._replace(time_s=TIMES, cosine=cosines, phases_rad=phases_rad)
    return sensor._replace(beam_log=log, balance=sensor.balance._replace(cosine=cosine * constant))
