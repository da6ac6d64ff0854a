"""Taking other echoes out of a strip: bright points at rest, and steady vehicles that run beside the track."""

from dataclasses import replace

import numpy as np
import scipy.fft

from streamgmti.estimation.echo import carrier
from streamgmti.estimation.points import GroundView
from streamgmti.estimation.steady import RIVALS_REACH, Chirp, Line
from streamgmti.estimation.strip import NEAR_BINS, Strip

_MOST_ECHOES = 3
# An echo is taken out with a free envelope of so many half cosines, in every channel and range bin.
_ENVELOPE_TERMS = 8
_RIDGE = 1e-4
# This share of its power is taken to stay behind, and counts as noise.
_REMNANT = 0.003
# Points are sought this many bins to each side of the track.
_NEAR = slice(NEAR_BINS - 2, NEAR_BINS + 3)
# A point focuses to this SNR or more, and to this many times the cells at these steps to each side. A vehicle's echo
# is spread evenly there.
_POINT_SNR = 20.0
_SHARPNESS = 5.0
_AROUND_STEPS = np.arange(8, 16, 2)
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


def without_points(view: GroundView) -> Strip | None:
    """The strip less the few points at rest that focus sharply in it. None if there are none."""
    strip, cells, blocks = view.strip, view.strip.cells, len(view.carriers)
    size, gains = scipy.fft.next_fast_len(2 * blocks), np.abs(view.carriers)
    filters = view.bases @ strip.whitening * (gains / (np.linalg.norm(gains) + 1e-200))[:, None, None]
    leak = np.sum(view.gains[:, 1:] ** 2) / (np.sum(view.gains[:, 0] ** 2) + 1e-200)
    around = (np.arange(size)[:, None, None] + np.outer([-1, 1], _AROUND_STEPS)) % size
    # Where the ground's Doppler sweeps across the track, the track's own echo is fitted too, and so left whole.
    own = [strip.usable] if view.sweep_cells > _SWEEP_CELLS else []
    for _ in range(_MOST_ECHOES):
        focused = np.abs(scipy.fft.fft(filters @ cells[:, :, _NEAR], size, axis=0)) ** 2
        ground, rest = focused[:, 0].max(axis=1), focused[:, 1:].sum(axis=1).max(axis=1)
        sharp = ground > np.maximum(_SHARPNESS * ground[around].mean(axis=2).max(axis=1), _POINT_SNR)
        sharp &= rest < _NOISE_SNR + _LEAK_ALLOWANCE * leak * ground
        if not sharp.any():
            break
        tone = np.exp(2j * np.pi * np.argmax(ground * sharp) / size * np.arange(blocks))
        cells = cells - _fitted(cells, [view.carriers * tone * strip.usable, *own])[0]
    return None if cells is strip.cells else _with_cells(strip, cells)


def without_rivals(line: Line) -> Strip | None:
    """The strip less the steady echoes that are not the track's own. None if there are none."""
    strip, histories = line.problem.strip, [line.history(chirp) for chirp in _chirps(line)]
    if len(histories) < 2:
        return None

    def share_within(cells: float, one_mps: np.ndarray, other_mps: np.ndarray) -> float:
        return float(line.gains @ (np.abs(one_mps - other_mps) < cells * strip.plan.cell_mps) / line.gains.sum())

    own = max(histories, key=lambda each: share_within(_ON_TRACK_CELLS, each[1], strip.geometry.rate_mps))
    rivals = [each for each in histories if 1 - share_within(1.0, each[1], own[1]) > _APART_SHARE]
    if not rivals:
        return None
    # The own echo is fitted with them, so that they do not take it along where they cross.
    echoes = _fitted(strip.cells, [carrier(strip.geometry, *each) * strip.usable for each in (own, *rivals)])
    return _with_cells(strip, strip.cells - echoes[1:].sum(axis=0))


def _chirps(line: Line) -> list[Chirp]:
    """The steady echoes around a line, strongest first. Each is taken out for the next."""
    roots = np.sqrt(line.gains) + 1e-100
    series, chirps = line.matched / roots, []
    for _ in range(_MOST_ECHOES):
        chirp = line.strongest_chirp(series * roots, RIVALS_REACH)
        if chirp.snr < _RIVAL_SNR:
            break
        chirps.append(chirp)
        tone = np.exp(
            -4j * np.pi / line.problem.strip.plan.wavelength_m * (line.history(chirp)[0] - line.sight.range_m)
        )
        series = series - _fitted(series, [tone * line.problem.followed])[0]
    return chirps


def _fitted(values: np.ndarray, carriers: list[np.ndarray]) -> np.ndarray:
    """(carrier, block, ...) echoes with these (block) carriers whose sum is closest to (block, ...) values."""
    blocks = len(values)
    envelopes = np.cos(np.pi * np.outer(np.arange(_ENVELOPE_TERMS), np.arange(blocks) / (blocks - 1)))
    bases = np.array(carriers)[:, None] * envelopes
    rows = bases.reshape(-1, blocks)
    normal = rows.conj() @ rows.T
    normal += (_RIDGE * normal[0, 0] + 1e-30) * np.eye(len(normal))
    factors = np.linalg.solve(normal, rows.conj() @ values.reshape(blocks, -1)).reshape(len(bases), _ENVELOPE_TERMS, -1)
    return np.asarray((bases.transpose(0, 2, 1) @ factors).reshape(len(bases), *values.shape))


def _with_cells(strip: Strip, cells: np.ndarray) -> Strip:
    removed = np.sum(np.abs(strip.whitening @ (strip.cells - cells)[:, :, _NEAR]) ** 2, axis=1).max(axis=1)
    return replace(strip, cells=cells, whitening=strip.whitening / np.sqrt(1 + _REMNANT * removed)[:, None, None])
