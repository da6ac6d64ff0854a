"""Runs any of the detection methods on a co-registered pair of focused images.

The whole image is one band of clutter, and there is no second test. A *pair* is the two images as one complex64 array
of (channel, azimuth, range), whose rows run along azimuth and whose columns run along range.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamgmti.config import Detection
from streamgmti.detection import cfar, clusters
from streamgmti.detection.clusters import SNR_FLOOR
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import AFT, FORE, PAIR, Local, axis_correlation, look_filters, take_looks
from streamgmti.detection.pairs import Decision, decide
from streamgmti.errors import InputError
from streamgmti.support.decibels import power_db
from streamgmti.support.settings import validate

# An image has at least so many pixels a side, which gives the CFAR four blocks along range.
MIN_SIDE = 32
# It has at most so many in all, since it is held in memory. A pair of that size takes 4 GiB.
MAX_PIXELS = 1 << 28
# The default window, in range and then azimuth. Chosen: a larger one has more looks, but dilutes a small vehicle.
_USUAL_WINDOW = (5, 5)
# The image is worked through in pieces of about this many looks, and the clutter is fitted on as many.
# Chosen: it bounds the memory that the looks take.
_PIECE_LOOKS = 1 << 21
# The pixels' correlation is measured within so many of the image's middle, which bounds the time that it takes.
_CORRELATION_REACH_PIXELS = 256
# The images are scaled to this peak amplitude, which keeps products of their powers well inside the range of float32.
_PEAK_AMPLITUDE = 1e4


@dataclass(frozen=True, kw_only=True)
class ImageDetection:
    """An 8-connected region of so many `pixels`, at the `row` and `column` where the two images differ most.

    `ati_phase_rad` is that pixel's, less the clutter's. `snr_db` is its residue over the clutter's.
    """

    row: int
    column: int
    pixels: int
    ati_phase_rad: float
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class ImageFindings:
    """The `detections` in a pair of images, strongest first.

    `over_threshold` (azimuth, range) marks pixels before the method's filters. `cells_tested` counts the pixels whose
    window lies inside the image. The fitted clutter has so many effective `looks`, this `coherence` and this ATI phase.
    """

    detections: tuple[ImageDetection, ...]
    over_threshold: np.ndarray
    cells_tested: int
    looks: float
    coherence: float
    phase_rad: float


class ImageDecision(NamedTuple):
    """The (azimuth, range) `decision`, the `fit` of the clutter, its effective `looks`, and the pixels tested."""

    decision: Decision
    fit: GroundFit
    looks: float
    cells_tested: int


def detect_image(fore: np.ndarray, aft: np.ndarray, **detection: Any) -> ImageFindings:
    """Find movers in two complex images of one shape, (azimuth, range), whose clutter is even.

    The keywords are those of the `[detection]` table, such as `method` and `false_alarm_rate`.
    """
    settings = validate(Detection, detection, "detection")
    pair = _checked_pair(fore, aft)
    decision, fit, looks, cells_tested = decide_image(pair, settings)
    return ImageFindings(
        detections=_detections(pair, decision.kept, fit),
        over_threshold=decision.over,
        cells_tested=cells_tested,
        looks=looks,
        coherence=float(fit.coherence[0]),
        phase_rad=float(fit.phase_rad[0]),
    )


def _checked_pair(fore: np.ndarray, aft: np.ndarray) -> np.ndarray:
    """Two images as a pair of one peak level, so that any units fit. Pixels that are not finite become zero in both."""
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
    return (pair / (np.abs(pair).max() or 1) * _PEAK_AMPLITUDE).astype(np.complex64, copy=False)


def _detections(pair: np.ndarray, kept: np.ndarray, fit: GroundFit) -> tuple[ImageDetection, ...]:
    """A detection for each cluster of the `kept` (azimuth, range) pixels, strongest first."""
    columns = kept.shape[1]
    cells = np.flatnonzero(kept)
    normalized = pair.reshape(PAIR, -1)[:, cells] * fit.normalizers[:, 0]
    local = Local.of(normalized[None])
    ratios = local.residue / (1 - fit.coherence[0])

    labels = clusters.label(cells, columns, False)
    sizes = np.bincount(labels)
    return tuple(
        ImageDetection(
            row=int(cells[peak] // columns),
            column=int(cells[peak] % columns),
            pixels=int(sizes[labels[peak]]),
            ati_phase_rad=float(local[peak].phase),
            snr_db=power_db(float(ratios[peak]) + SNR_FLOOR),
        )
        for peak in clusters.peaks(labels, ratios)
    )


def decide_image(pair: np.ndarray, settings: Detection) -> ImageDecision:
    """Fit the clutter of a pair, and test each of its pixels by the method of the `settings`."""
    _, rows, columns = pair.shape
    middle = pair[FORE, _around_middle(rows), _around_middle(columns)]
    if settings.method == "dpca":
        fit = _Windows(pair, middle, window_cells=(1, 1)).fit_clutter()
        correlation = axis_correlation(middle, 1, cfar.BLOCK_BINS)
        return ImageDecision(_decide_dpca(pair, fit, correlation, settings.false_alarm_rate), fit, 1.0, rows * columns)

    windows = _Windows(pair, middle, settings.window_cells or _USUAL_WINDOW)
    fit = windows.fit_clutter()
    return ImageDecision(windows.decide(fit, settings), fit, fit.effective_looks(windows.looks), windows.count)


def _around_middle(pixels: int) -> slice:
    return slice(max(pixels // 2 - _CORRELATION_REACH_PIXELS, 0), pixels // 2 + _CORRELATION_REACH_PIXELS)


class _Windows:
    """The `count` windows that lie wholly inside a pair, each of so many `looks`. They are taken in pieces of rows."""

    def __init__(self, pair: np.ndarray, middle: np.ndarray, window_cells: tuple[int, int]) -> None:
        """The pixels' correlation is that of `middle`, a part of one image. `window_cells` is (range, azimuth)."""
        self._pair = pair
        self._width, self._height = window_cells
        along_azimuth = look_filters(axis_correlation(middle, 0, self._height))
        along_range = look_filters(axis_correlation(middle, 1, self._width))
        self._filters = along_azimuth, along_range
        self.looks = len(along_azimuth) * len(along_range)

        _, rows, columns = pair.shape
        self._per_row = columns - self._width + 1
        self.count = (rows - self._height + 1) * self._per_row
        self._piece_rows = max(_PIECE_LOOKS // (columns * self._height * self._width), 1)
        self._first_rows = range(0, rows - self._height + 1, self._piece_rows)

    def fit_clutter(self) -> GroundFit:
        """Fit one band to about a piece's worth of windows from all over the pair, without those of only zeros."""
        # An odd step is less likely to meet the same few columns in every row.
        step = len(self._first_rows) | 1
        sample = np.concatenate([self._piece(first_row)[:, :, ::step] for first_row in self._first_rows], axis=2)
        lit = np.abs(sample[..., 0]).max(axis=(0, 1)) > 0
        if not lit.any():
            raise InputError("the images hold nothing but zeros; check them")
        return GroundFit.of(sample[:, :, lit])

    def decide(self, fit: GroundFit, settings: Detection) -> Decision:
        """Test each window by a paper's method. The result is (azimuth, range), at the windows' middle pixels."""
        shape = self._pair.shape[1:]
        whole = Decision(np.zeros(shape, np.float32), np.zeros(shape, bool), np.zeros(shape, bool))
        for first_row in self._first_rows:
            piece = decide(self._piece(first_row), fit, settings)
            top = first_row + self._height // 2
            left = self._width // 2
            place = np.s_[top : top + len(piece.over) // self._per_row, left : left + self._per_row]
            whole.surprise[place] = piece.surprise.reshape(-1, self._per_row)
            whole.over[place] = piece.over.reshape(-1, self._per_row)
            whole.kept[place] = piece.kept.reshape(-1, self._per_row)
        return whole

    def _piece(self, first_row: int) -> np.ndarray:
        """The (look, channel, window, 1) looks of the piece whose windows begin at this row."""
        rows = self._pair[:, first_row : first_row + self._piece_rows + self._height - 1]
        return take_looks(rows, self._filters).reshape(self.looks, PAIR, -1, 1)


def _decide_dpca(pair: np.ndarray, fit: GroundFit, range_correlation: np.ndarray, rate: float) -> Decision:
    """Test the power of the normalised images' difference, by the stream's CFAR along range. DPCA has no filters.

    Against a background of N independent cells, a ratio r has the surprise N · ln(1 + r/N).
    """
    _, rows, columns = pair.shape
    factors = fit.normalizers[:, 0, 0]
    # The CFAR takes (plane, range bin, Doppler), and azimuth stands in for Doppler.
    power = np.ascontiguousarray(np.abs(pair[FORE] * factors[FORE] - pair[AFT] * factors[AFT]).T[None] ** 2)

    background = cfar.Background.of(1, columns, rows, whole=True)
    blocks, training_blocks = background.training.shape
    block_cells = cfar.independent_cells_per_block(np.abs(range_correlation / range_correlation[0]) ** 2)
    threshold, penalty = cfar.threshold_and_penalty(rate, 1, block_cells, training_blocks)
    cfar.fill_background(background, power, penalty)

    # The last block also takes the bins left over.
    block_of_column = np.minimum(np.arange(columns) // cfar.BLOCK_BINS, blocks - 1)
    ratios = (power[0] * background.scales[0, block_of_column]).T
    training_cells = block_cells * training_blocks
    return Decision(training_cells * np.log1p(ratios / training_cells), ratios > threshold, ratios > threshold)
