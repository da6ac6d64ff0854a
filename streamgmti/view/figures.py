"""The report's plots, as images within the page."""

import base64
import io
import math
from typing import Any

import numpy as np
from matplotlib import colormaps, image
from matplotlib.figure import Figure

from streamgmti.config import SPEED_OF_LIGHT_MPS, Detection
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local, axis_correlation, look_filters, take_looks
from streamgmti.detection.methods.interferogram import MagnitudePhase
from streamgmti.detection.pairs import decide
from streamgmti.detection.tables import nearest_table
from streamgmti.model.plan import Plan
from streamgmti.stream.picture import pooled
from streamgmti.support.decibels import amplitude_db, power_db
from streamgmti.support.signals import hann
from streamgmti.support.tiny import TINY_SINGLE
from streamgmti.view.observer import MAX_ROWS, Observer, Snapshot

_SIZE_INCHES = (6.4, 3.9)
_DOTS_PER_INCH = 110
# A larger cloud is thinned to this size, which bounds the size of the page.
_MAX_DOTS = 20_000
# The image is black and white at these percentiles, but for some headroom that keeps bright points apart.
_IMAGE_PERCENTILES = (1, 99.8)
_IMAGE_HEADROOM_DB = 4
# The ratios that are plotted are kept above −90 dB.
_LEAST_RATIO = 1e-9
# The clutter band is sampled this far from the centroid: for the cloud of cells, and for the channels' responses.
_CLOUD_BEAMS = 0.35
_RESPONSE_BEAMS = 0.45
# Any band stays within this share of the Doppler cells to each side.
_WIDEST_BAND_SHARE = 0.25
# The cloud's looks are taken over so many range bins.
_LOOK_BINS = 5
# The responses are spectra of runs of so many range bins. They are drawn within this ratio of the peak's power.
_RESPONSE_BINS = 32
_IN_BAND_RATIO = 100
_HZ_PER_MHZ = 1e6

_RANGE_TIME_STYLE: dict[str, Any] = {"vmin": 5, "vmax": 30}
_RANGE_DOPPLER_STYLE: dict[str, Any] = {"vmin": 0, "vmax": 35}
_MAP_STYLE: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
_RING_STYLE: dict[str, Any] = {"s": 90, "facecolors": "none", "edgecolors": "white", "linewidths": 0.8}
_MAGNITUDE_LIMITS = (1e-3, 300)
_DOT_POINTS = 3
_LEGEND_POINTS = 8
_GRID_OPACITY = 0.3


def _address(kind: str, content: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _figure() -> Figure:
    return Figure(_SIZE_INCHES, dpi=_DOTS_PER_INCH, layout="constrained")


def _saved(figure: Figure) -> str:
    figure.savefig(content := io.BytesIO(), format="png")
    return _address("png", content)


def gray_image(levels_db: np.ndarray) -> str:
    """A (y, x) array of levels as the data URL of a JPEG, white where it is NaN."""
    low, high = np.nanpercentile(levels_db, _IMAGE_PERCENTILES) if np.isfinite(levels_db).any() else (0, 1)
    colors = colormaps["gray"].with_extremes(bad="white")
    image.imsave(
        content := io.BytesIO(),
        levels_db,
        vmin=low,
        vmax=high + _IMAGE_HEADROOM_DB,
        cmap=colors,
        format="jpeg",
        origin="lower",
    )
    return _address("jpeg", content)


def range_time(observer: Observer, plan: Plan) -> str:
    """The strongest cell over its background, by time and range, as a data URL."""
    values = np.full((len(next(iter(observer.residues.values()))), max(observer.residues) + 1), np.nan)
    for column, residues in observer.residues.items():
        values[:, column] = power_db(residues + _LEAST_RATIO)
    pulses = (
        observer.first_pulse
        + plan.segment_pulses / 2
        + plan.hop_pulses * observer.stride * np.array([-0.5, values.shape[1] - 0.5])
    )
    axes = (figure := _figure()).subplots()
    extent = (*pulses / plan.prf_hz, *plan.range_m(np.array([-0.5, plan.bins - 0.5])))
    shown = axes.imshow(values, extent=extent, **_MAP_STYLE, **_RANGE_TIME_STYLE)
    axes.set(xlabel="Time, s", ylabel="Slant range, m")
    figure.colorbar(shown, label="Strongest cell over its background, dB")
    return _saved(figure)


def range_doppler(snapshot: Snapshot, plan: Plan) -> str:
    """One segment before and after the ground is cancelled, with its detections, as a data URL."""
    fore, aft = snapshot.balanced[:2]
    residue = np.abs(fore - aft) ** 2 / 2
    floor = np.median(residue) / math.log(2) + TINY_SINGLE
    figure = _figure()
    extent = (
        -plan.prf_hz / 2 - plan.cell_hz / 2,
        plan.prf_hz / 2 - plan.cell_hz / 2,
        *plan.range_m(np.array([-0.5, plan.bins - 0.5])),
    )
    for axes, power, title in zip(
        figure.subplots(1, 2, sharey=True), (np.abs(fore) ** 2, residue), ("Before", "After"), strict=True
    ):
        levels = power_db(np.fft.fftshift(pooled(power, MAX_ROWS), 1) / floor + _LEAST_RATIO)
        shown = axes.imshow(levels, extent=extent, **_MAP_STYLE, **_RANGE_DOPPLER_STYLE)
        axes.set(xlabel="Doppler, Hz", title=title)
    marks = np.array([(each.doppler_hz, each.slant_range_m) for each in snapshot.segment.detections]).reshape(-1, 2)
    axes.scatter(*marks.T, **_RING_STYLE)
    figure.axes[0].set(ylabel="Slant range, m")
    figure.colorbar(shown, label="Power over the residue's mean, dB")
    return _saved(figure)


def _lobe(snapshot: Snapshot, plan: Plan, beams: float) -> np.ndarray:
    """The Doppler rows within so many beamwidths of the centroid at mid swath."""
    reach = int(
        min(
            beams * plan.beamwidth_rad * snapshot.tiling.segment.cells_per_cosine,
            _WIDEST_BAND_SHARE * plan.segment_pulses,
        )
    )
    centroids = snapshot.tiling.groups.centroid_cells
    return np.asarray((centroids[len(centroids) // 2] + np.arange(-reach, reach + 1)) % plan.segment_pulses)


def magnitude_phase(snapshot: Snapshot, plan: Plan) -> str:
    """The clutter band's cells by ATI phase and magnitude, with that detector's threshold, as a data URL."""
    pair = snapshot.balanced[:2, :, _lobe(snapshot, plan, _CLOUD_BEAMS)]
    rate = plan.config.detection.false_alarm_rate
    looks = take_looks(pair, (look_filters(axis_correlation(pair[0], 0, _LOOK_BINS)), look_filters(np.ones(1))))
    looks = looks.reshape(len(looks), 2, -1, 1)
    fit = GroundFit.of(looks)
    axes = (figure := _figure()).subplots()
    local = Local.of(looks * fit.normalizers)
    over = decide(looks, fit, Detection(method="magnitude_phase", false_alarm_rate=rate)).over
    for chosen, color, label in ((~over, "#4c72b0", "Within the threshold"), (over, "#c44e00", "Beyond it")):
        step = chosen.sum() // _MAX_DOTS + 1
        axes.plot(
            local.phase[chosen][::step], local.magnitude[chosen][::step], ".", ms=_DOT_POINTS, color=color, label=label
        )
    table = nearest_table(MagnitudePhase(None), fit.effective_looks(len(looks)), float(fit.coherence[0]))
    for side in (-1, 1):
        axes.contour(side * table.angle, table.size, table.surprise, [-math.log(rate)], colors="k", linewidths=1)
    axes.plot([], [], "k", lw=1, label=f"Threshold for {rate:g}")
    axes.set(
        xlabel="ATI phase, rad",
        ylabel="Magnitude over the clutter's power",
        yscale="log",
        xlim=(-np.pi, np.pi),
        ylim=_MAGNITUDE_LIMITS,
    )
    axes.legend(loc="upper left", fontsize=_LEGEND_POINTS)
    return _saved(figure)


def responses(snapshot: Snapshot, plan: Plan) -> str:
    """The second channel over the first by range frequency, before and after balancing, as a data URL."""
    gain, phase = (figure := _figure()).subplots(2, 1, sharex=True)
    megahertz = np.fft.fftshift(
        np.fft.fftfreq(_RESPONSE_BINS, 2 * _HZ_PER_MHZ * plan.config.radar.range_spacing_m / SPEED_OF_LIGHT_MPS)
    )
    taper = hann((np.arange(_RESPONSE_BINS) - _RESPONSE_BINS / 2) / _RESPONSE_BINS)
    for spectra, label in ((snapshot.raw, "Before"), (snapshot.balanced, "After")):
        runs = np.lib.stride_tricks.sliding_window_view(
            spectra[:2, :, _lobe(snapshot, plan, _RESPONSE_BEAMS)], _RESPONSE_BINS, 1
        )
        fore, aft = np.fft.fftshift(np.fft.fft(runs[:, :: _RESPONSE_BINS // 2] * taper), -1).reshape(
            2, -1, _RESPONSE_BINS
        )
        power = np.mean(np.abs(fore) ** 2, axis=0) + TINY_SINGLE
        # Medians keep vehicles out, and outside the pulse's band there is nothing to compare.
        ratio = aft / (fore + TINY_SINGLE)
        lit = np.where(power > power.max() / _IN_BAND_RATIO, 1, np.nan)
        middle = np.mean(aft * fore.conj(), axis=0) + TINY_SINGLE
        gain.plot(megahertz, lit * amplitude_db(np.median(np.abs(ratio), axis=0) + _LEAST_RATIO), label=label)
        phase.plot(megahertz, lit * np.degrees(np.angle(middle) + np.median(np.angle(ratio / middle), axis=0)))
    gain.set(ylabel="Gain, dB")
    phase.set(ylabel="Phase, °", xlabel="Range frequency, MHz")
    gain.legend(fontsize=_LEGEND_POINTS, ncols=2)
    for axes in (gain, phase):
        axes.grid(alpha=_GRID_OPACITY)
    return _saved(figure)
