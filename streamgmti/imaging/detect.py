"""Any of the detectors on a co-registered pair of focused images."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamgmti.config import Detection
from streamgmti.detection import cfar, clusters
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local, axis_correlation, look_filters, take_looks
from streamgmti.detection.pairs import Decision, decide
from streamgmti.errors import InputError
from streamgmti.support.settings import validate

MIN_SIDE = 32
MAX_PIXELS = 1 << 28
_WINDOW_CELLS = (5, 5)
# The image is worked through in pieces of about this many looks, and the clutter is fitted on as many.
_PIECE_LOOKS = 1 << 21


@dataclass(frozen=True, kw_only=True)
class ImageDetection:
    """An 8-connected region, at the pixel where the two images differ most."""

    row: int
    column: int
    pixels: int
    ati_phase_rad: float
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class ImageFindings:
    """`over_threshold` marks pixels before the method's filters. The last three describe the fitted clutter."""

    detections: tuple[ImageDetection, ...]
    over_threshold: np.ndarray
    cells_tested: int
    looks: float
    coherence: float
    phase_rad: float


def detect_image(fore: np.ndarray, aft: np.ndarray, **detection: Any) -> ImageFindings:
    """Find movers in two complex images of one shape, (azimuth, range), whose clutter is even.

    The keywords are those of the `[detection]` table, such as `method` and `false_alarm_rate`.
    """
    settings = validate(Detection, detection, "detection")
    pair = _checked(fore, aft)
    decision, fit, looks, tested = decide_image(pair, settings)
    cells = np.flatnonzero(decision.kept)
    values = pair.reshape(2, -1)[:, cells] * fit.normalizers[:, 0]
    local = Local.of(values[None])
    labels = clusters.label(cells, pair.shape[2], False)
    sizes = np.bincount(labels)
    ratios = local.residue / (1 - fit.coherence[0])
    detections = tuple(
        ImageDetection(
            row=int(cells[peak] // pair.shape[2]),
            column=int(cells[peak] % pair.shape[2]),
            pixels=int(sizes[labels[peak]]),
            ati_phase_rad=float(local[peak].phase),
            snr_db=10 * math.log10(ratios[peak] + 1e-3),
        )
        for peak in clusters.peaks(labels, ratios)
    )
    return ImageFindings(
        detections=detections,
        over_threshold=decision.over,
        cells_tested=tested,
        looks=looks,
        coherence=float(fit.coherence[0]),
        phase_rad=float(fit.phase_rad[0]),
    )


def decide_image(pair: np.ndarray, settings: Detection) -> tuple[Decision, GroundFit, float, int]:
    """The decision for each pixel of (channel, azimuth, range), the clutter, its looks, and the pixels tested."""
    window = (1, 1) if settings.method == "dpca" else (settings.window_cells or _WINDOW_CELLS)[::-1]
    rows, columns = pair.shape[1:]
    middle = pair[0, max(rows // 2 - 256, 0) : rows // 2 + 256, max(columns // 2 - 256, 0) : columns // 2 + 256]
    filters = look_filters(axis_correlation(middle, 0, window[0])), look_filters(axis_correlation(middle, 1, window[1]))
    count = len(filters[0]) * len(filters[1])
    step = max(_PIECE_LOOKS // (columns * max(count, window[0] * window[1])), 1)
    starts = range(0, rows - window[0] + 1, step)
    inner = np.s_[window[1] // 2 : columns - window[1] // 2]

    def looks_from(start: int) -> np.ndarray:
        return take_looks(pair[:, start : start + step + window[0] - 1], filters).reshape(count, 2, -1, 1)

    sample = np.concatenate([looks_from(start)[:, :, :: len(starts) | 1] for start in starts], axis=2)
    lit = np.abs(sample).max(axis=(0, 1, 3)) > 0
    if not lit.any():
        raise InputError("the images hold nothing but zeros; check them")
    fit = GroundFit.of(sample[:, :, lit])
    if settings.method == "dpca":
        return (
            _dpca(pair, fit, axis_correlation(middle, 1, cfar.BLOCK_BINS), settings.false_alarm_rate),
            fit,
            1.0,
            rows * columns,
        )
    maps = np.zeros((rows, columns), np.float32), np.zeros((rows, columns), bool), np.zeros((rows, columns), bool)
    for start in starts:
        part = decide(looks_from(start), fit, settings)
        for whole, piece in zip(maps, (part.surprise, part.over, part.kept), strict=True):
            piece = piece.reshape(-1, columns - window[1] + 1)
            whole[start + window[0] // 2 :][: len(piece), inner] = piece
    return Decision(*maps), fit, fit.effective_looks(count), (rows - window[0] + 1) * (columns - window[1] + 1)


def _dpca(pair: np.ndarray, fit: GroundFit, correlation: np.ndarray, rate: float) -> Decision:
    """The stream's CFAR along range, on the difference of the images."""
    factors = fit.normalizers[:, 0, 0]
    power = np.ascontiguousarray(np.abs(pair[0] * factors[0] - pair[1] * factors[1]).T[None] ** 2)
    background = cfar.Background.of(1, power.shape[1], power.shape[2], whole=True)
    (blocks, training_blocks) = background.training.shape
    cells = cfar.block_cells(np.abs(correlation / correlation[0]) ** 2)
    level, penalty = cfar.level_and_penalty(rate, 1, cells, training_blocks)
    cfar.find_all(background, power, penalty)
    # The last block also takes the bins left over.
    ratios = (power * background.scales[:, np.minimum(np.arange(power.shape[1]) // cfar.BLOCK_BINS, blocks - 1)])[0].T
    training = cells * training_blocks
    return Decision(training * np.log1p(ratios / training), ratios > level, ratios > level)


def _checked(fore: np.ndarray, aft: np.ndarray) -> np.ndarray:
    """As one complex64 array of one peak level, so that any units fit. Pixels that are not finite become zero."""
    fore = np.asarray(fore)
    aft = np.asarray(aft)
    if fore.shape != aft.shape or fore.ndim != 2 or fore.dtype.kind != "c" or aft.dtype.kind != "c":
        raise InputError(
            f"the images are {fore.dtype} {fore.shape} and {aft.dtype} {aft.shape}; give two complex ones of one shape"
        )
    if min(fore.shape) < MIN_SIDE or fore.size > MAX_PIXELS:
        raise InputError(
            f"the images are {fore.shape}; each side needs {MIN_SIDE} pixels, and 2^28 in all is the limit"
        )
    pair = np.array([fore, aft])
    pair[:, ~np.isfinite(pair).all(axis=0)] = 0
    return (pair / (np.abs(pair).max() or 1) * 1e4).astype(np.complex64, copy=False)
