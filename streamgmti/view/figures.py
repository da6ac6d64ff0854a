"""The report's plots, as images within the page."""

import base64
import io
import math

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
from streamgmti.support.signals import hann
from streamgmti.view.observer import Observer, Snapshot

_MAX_ROWS = 400
_MAX_DOTS = 20_000
_RESPONSE_BINS = 32


def _address(kind: str, content: io.BytesIO) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _figure() -> Figure:
    return Figure((6.4, 3.9), dpi=110, layout="constrained")


def _saved(figure: Figure) -> str:
    figure.savefig(content := io.BytesIO(), format="png")
    return _address("png", content)


def gray_image(levels_db: np.ndarray) -> str:
    low, high = np.nanpercentile(levels_db, [1, 99.8]) if np.isfinite(levels_db).any() else (0, 1)
    colors = colormaps["gray"].with_extremes(bad="white")
    image.imsave(
        content := io.BytesIO(), levels_db, vmin=low, vmax=high + 4, cmap=colors, format="jpeg", origin="lower"
    )
    return _address("jpeg", content)


def range_time(observer: Observer, plan: Plan) -> str:
    values = np.full((len(next(iter(observer.residues.values()))), max(observer.residues) + 1), np.nan)
    for column, residues in observer.residues.items():
        values[:, column] = 10 * np.log10(residues + 1e-9)
    pulses = (
        observer.first_pulse
        + plan.segment_pulses / 2
        + plan.hop_pulses * observer.stride * np.array([-0.5, values.shape[1] - 0.5])
    )
    axes = (figure := _figure()).subplots()
    extent = (*pulses / plan.prf_hz, *plan.range_m(np.array([-0.5, plan.bins - 0.5])))
    shown = axes.imshow(values, origin="lower", aspect="auto", extent=extent, vmin=5, vmax=30, interpolation="nearest")
    axes.set(xlabel="Time, s", ylabel="Slant range, m")
    figure.colorbar(shown, label="Strongest cell over its background, dB")
    return _saved(figure)


def range_doppler(snapshot: Snapshot, plan: Plan) -> str:
    fore, aft = snapshot.balanced[:2]
    residue = np.abs(fore - aft) ** 2 / 2
    floor = np.median(residue) / math.log(2) + 1e-30
    figure = _figure()
    extent = (
        -plan.prf_hz / 2 - plan.cell_hz / 2,
        plan.prf_hz / 2 - plan.cell_hz / 2,
        *plan.range_m(np.array([-0.5, plan.bins - 0.5])),
    )
    for axes, power, title in zip(
        figure.subplots(1, 2, sharey=True), (np.abs(fore) ** 2, residue), ("Before", "After"), strict=True
    ):
        levels = 10 * np.log10(np.fft.fftshift(pooled(power, _MAX_ROWS), 1) / floor + 1e-9)
        shown = axes.imshow(
            levels, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=35, interpolation="nearest"
        )
        axes.set(xlabel="Doppler, Hz", title=title)
    marks = np.array([(each.doppler_hz, each.slant_range_m) for each in snapshot.segment.detections]).reshape(-1, 2)
    axes.scatter(*marks.T, s=90, facecolors="none", edgecolors="white", linewidths=0.8)
    figure.axes[0].set(ylabel="Slant range, m")
    figure.colorbar(shown, label="Power over the residue's mean, dB")
    return _saved(figure)


def _lobe(snapshot: Snapshot, plan: Plan, beams: float) -> np.ndarray:
    """The Doppler rows within so many beamwidths of the centroid at mid swath."""
    reach = int(min(beams * plan.beamwidth_rad * snapshot.tiling.segment.cells_per_cosine, plan.segment_pulses / 4))
    centroids = snapshot.tiling.groups.centroid_cells
    return np.asarray((centroids[len(centroids) // 2] + np.arange(-reach, reach + 1)) % plan.segment_pulses)


def magnitude_phase(snapshot: Snapshot, plan: Plan) -> str:
    pair = snapshot.balanced[:2, :, _lobe(snapshot, plan, 0.35)]
    rate = plan.config.detection.false_alarm_rate
    looks = take_looks(pair, (look_filters(axis_correlation(pair[0], 0, 5)), look_filters(np.ones(1))))
    looks = looks.reshape(len(looks), 2, -1, 1)
    fit = GroundFit.of(looks)
    axes = (figure := _figure()).subplots()
    local = Local.of(looks * fit.normalizers)
    over = decide(looks, fit, Detection(method="magnitude_phase", false_alarm_rate=rate)).over
    for chosen, color, label in ((~over, "#4c72b0", "Within the threshold"), (over, "#c44e00", "Beyond it")):
        step = chosen.sum() // _MAX_DOTS + 1
        axes.plot(local.phase[chosen][::step], local.magnitude[chosen][::step], ".", ms=3, color=color, label=label)
    table = nearest_table(MagnitudePhase(None), fit.effective_looks(len(looks)), float(fit.coherence[0]))
    for side in (-1, 1):
        axes.contour(side * table.angle, table.size, table.surprise, [-math.log(rate)], colors="k", linewidths=1)
    axes.plot([], [], "k", lw=1, label=f"Threshold for {rate:g}")
    axes.set(
        xlabel="ATI phase, rad",
        ylabel="Magnitude over the clutter's power",
        yscale="log",
        xlim=(-np.pi, np.pi),
        ylim=(1e-3, 300),
    )
    axes.legend(loc="upper left", fontsize=8)
    return _saved(figure)


def responses(snapshot: Snapshot, plan: Plan) -> str:
    gain, phase = (figure := _figure()).subplots(2, 1, sharex=True)
    megahertz = np.fft.fftshift(
        np.fft.fftfreq(_RESPONSE_BINS, 2e6 * plan.config.radar.range_spacing_m / SPEED_OF_LIGHT_MPS)
    )
    taper = hann((np.arange(_RESPONSE_BINS) - _RESPONSE_BINS / 2) / _RESPONSE_BINS)
    for spectra, label in ((snapshot.raw, "Before"), (snapshot.balanced, "After")):
        runs = np.lib.stride_tricks.sliding_window_view(spectra[:2, :, _lobe(snapshot, plan, 0.45)], _RESPONSE_BINS, 1)
        fore, aft = np.fft.fftshift(np.fft.fft(runs[:, :: _RESPONSE_BINS // 2] * taper), -1).reshape(
            2, -1, _RESPONSE_BINS
        )
        power = np.mean(np.abs(fore) ** 2, axis=0) + 1e-30
        # Medians keep vehicles out, and outside the pulse's band there is nothing to compare.
        ratio = aft / (fore + 1e-30)
        lit = np.where(power > power.max() / 100, 1, np.nan)
        middle = np.mean(aft * fore.conj(), axis=0) + 1e-30
        gain.plot(megahertz, lit * 20 * np.log10(np.median(np.abs(ratio), axis=0) + 1e-9), label=label)
        phase.plot(megahertz, lit * np.degrees(np.angle(middle) + np.median(np.angle(ratio / middle), axis=0)))
    gain.set(ylabel="Gain, dB")
    phase.set(ylabel="Phase, °", xlabel="Range frequency, MHz")
    gain.legend(fontsize=8, ncols=2)
    for axes in (gain, phase):
        axes.grid(alpha=0.3)
    return _saved(figure)
