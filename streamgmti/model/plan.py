"""The sizes and scales that follow from the settings and the width of the swath."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamgmti.config import MAX_RANGE_BINS, MIN_RANGE_BINS, Config
from streamgmti.errors import InputError
from streamgmti.model.figures import Figures

# The history covers this many beam crossings of a point at far range: a passage lasts 1.5.
_HISTORY_DWELLS = 1.7
# A default segment keeps a car at this radial speed within this many range bins.
_TYPICAL_SPEED_MPS = 25.0
_MAX_WALK_BINS = 8
_BACKGROUND_BINS = 56
# The front end's lead is this long, unless its history would need more memory than the second. It is never under so
# many hops.
LEAD_S = 2.0
_LEAD_BYTES = 64 << 20
_LEAST_LEAD_HOPS = 8


@dataclass(frozen=True)
class Plan:
    """Channels are numbered from fore to aft here; `order` gives their places in the data.

    `swath` is the part of the data's `data_bins` that is processed, and the near range in `config` is that part's.
    """

    config: Config
    data_bins: int
    swath: range
    order: tuple[int, ...]
    baselines_m: np.ndarray
    segment_pulses: int
    hop_pulses: int

    @staticmethod
    def of(config: Config, bins: int) -> "Plan":
        """Raises `InputError` where the settings and the swath cannot work together."""
        if not MIN_RANGE_BINS <= bins <= MAX_RANGE_BINS:
            raise InputError(
                f"the pulses have {bins} range bins, and {MIN_RANGE_BINS} to {MAX_RANGE_BINS} are supported; "
                "check the order of the axes (pulse, channel, range)"
            )
        centers = np.array(config.radar.phase_centers_m)
        order = np.argsort(-centers)
        baselines_m = centers[order[0]] - centers[order]
        lag_pulses = baselines_m[-1] / config.platform.speed_mps * config.radar.prf_hz
        pulses = config.processing.segment_pulses or _default_segment(config, lag_pulses)
        hop = config.processing.hop_pulses or pulses // 2
        swath = _swath(config, bins)
        near_m = config.radar.near_range_m + swath.start * config.radar.range_spacing_m
        config = config.model_copy(update={"radar": config.radar.model_copy(update={"near_range_m": near_m})})
        plan = Plan(config, bins, swath, tuple(map(int, order)), baselines_m, pulses, hop)
        plan._check(lag_pulses)
        return plan

    @cached_property
    def bins(self) -> int:
        return len(self.swath)

    @cached_property
    def channels(self) -> int:
        return len(self.order)

    @cached_property
    def prf_hz(self) -> float:
        return self.config.radar.prf_hz

    @cached_property
    def wavelength_m(self) -> float:
        return self.config.radar.wavelength_m

    @cached_property
    def beamwidth_rad(self) -> float:
        return self.config.radar.beamwidth_rad

    @cached_property
    def cell_hz(self) -> float:
        return self.prf_hz / self.segment_pulses

    @cached_property
    def cell_mps(self) -> float:
        """The range rate that moves the Doppler by one cell."""
        return self.wavelength_m * self.cell_hz / 2

    @cached_property
    def alias_mps(self) -> float:
        """The range rate that moves the Doppler by one PRF."""
        return self.wavelength_m * self.prf_hz / 2

    @cached_property
    def offsets_pulses(self) -> np.ndarray:
        """By what fraction of a pulse each channel is sampled after the fore one.

        That shortens the lag by which it is co-registered. The ATI phase still goes with its baseline.
        """
        offsets = np.array(self.config.radar.channel_offsets_pulses or [0.0] * self.channels)[list(self.order)]
        return np.asarray(offsets - offsets[0])

    @cached_property
    def lags_pulses(self) -> np.ndarray:
        """By how many pulses each channel sees the ground after the fore one, at the nominal speed."""
        return np.asarray(self.baselines_m * self.prf_hz / self.config.platform.speed_mps - self.offsets_pulses)

    @cached_property
    def phase_slopes(self) -> np.ndarray:
        """Each channel's phase lag behind the fore one, in radians per unit of direction cosine."""
        return 4 * np.pi * self.baselines_m / self.wavelength_m

    @cached_property
    def history_pulses(self) -> int:
        dwell_s = self.dwell_s(self.range_m(self.bins))
        return math.ceil(_HISTORY_DWELLS * dwell_s * self.prf_hz) + 2 * self.segment_pulses + self.hop_pulses

    @cached_property
    def evidence_stride(self) -> int:
        """Association uses every so-manyth segment, since those that overlap by over half add little."""
        return max(1, round(self.segment_pulses / 2 / self.hop_pulses))

    @cached_property
    def evidence_interval_s(self) -> float:
        return self.hop_pulses * self.evidence_stride / self.prf_hz

    @cached_property
    def evidence_segments(self) -> int:
        return max(self.history_pulses // (self.hop_pulses * self.evidence_stride), 12)

    @cached_property
    def history_bytes(self) -> int:
        pulse_bytes = 4 * self.channels * self.history_pulses
        return self.bins * (pulse_bytes + 2 * self.evidence_segments * self.segment_pulses)

    @cached_property
    def lead_pulses(self) -> int:
        """By how many the front end may get ahead of association and estimation. The history keeps so many more."""
        if self.config.processing.workers == 1:
            return 0
        spare_bytes = min(_LEAD_BYTES, (self.config.processing.memory_limit_mb << 20) - self.history_bytes)
        affordable = spare_bytes * self.history_pulses // self.history_bytes
        return max(min(math.ceil(LEAD_S * self.prf_hz), affordable), _LEAST_LEAD_HOPS * self.hop_pulses)

    @cached_property
    def lead_maps(self) -> int:
        """`lead_pulses` in maps of evidence, rounded up."""
        return math.ceil(self.lead_pulses / (self.hop_pulses * self.evidence_stride))

    @cached_property
    def owned_bins(self) -> np.ndarray:
        """The first, the middle and the last bin of those whose targets are reported."""
        ends = np.clip(
            self.bin_at(np.array(self.config.processing.range_interval_m or (0, math.inf))), 0, self.bins - 1
        )
        return np.rint([ends[0], ends.mean(), ends[1]]).astype(int)

    @cached_property
    def figures(self) -> Figures:
        config = self.config
        own = {name: getattr(self, name) for name in Figures._fields if hasattr(self, name)}
        return Figures(
            **own,
            near_range_m=config.radar.near_range_m,
            range_spacing_m=config.radar.range_spacing_m,
            speed_mps=config.platform.speed_mps,
            height_m=config.platform.height_m,
            fore_center_m=max(config.radar.phase_centers_m),
            max_speed_mps=config.estimation.max_speed_mps,
            constant_velocity=config.estimation.constant_velocity,
            on_roads=config.map.roads is not None,
        )

    def range_m(self, bins: "float | np.ndarray") -> np.ndarray:
        return self.config.radar.near_range_m + self.config.radar.range_spacing_m * np.asarray(bins)

    def bin_at(self, range_m: "float | np.ndarray") -> np.ndarray:
        return (np.asarray(range_m) - self.config.radar.near_range_m) / self.config.radar.range_spacing_m

    def dwell_s(self, range_m: "float | np.ndarray") -> float:
        """How long a stationary point takes to cross the 3 dB beam."""
        return self.beamwidth_rad * float(range_m) / self.config.platform.speed_mps

    def owns(self, range_m: float) -> bool:
        low, high = self.config.processing.range_interval_m or (-math.inf, math.inf)
        return low <= range_m < high

    def _check(self, lag_pulses: float) -> None:
        if self.hop_pulses > self.segment_pulses:
            raise InputError(
                f"processing.hop_pulses = {self.hop_pulses} would skip pulses between segments of "
                f"{self.segment_pulses}; make it no larger than segment_pulses"
            )
        if lag_pulses > self.segment_pulses / 4:
            raise InputError(
                f"the aft channel lags by {lag_pulses:.1f} pulses, over a quarter of a segment of "
                f"{self.segment_pulses}; check radar.phase_centers_m, or raise processing.segment_pulses"
            )
        if self.range_m(self.bins) <= self.config.platform.height_m:
            raise InputError(
                f"the swath ends at {self.range_m(self.bins):.0f} m, before the ground at "
                f"{self.config.platform.height_m:.0f} m; check radar.near_range_m and platform.height_m"
            )
        if self.history_bytes > self.config.processing.memory_limit_mb << 20:
            raise InputError(
                f"a passage through this beam needs {self.history_bytes >> 20} MB of history, over "
                f"processing.memory_limit_mb = {self.config.processing.memory_limit_mb}; raise it"
            )


def _swath(config: Config, bins: int) -> range:
    """The owned interval, and as much beside it as a passage and its background reach."""
    radar = config.radar
    interval = config.processing.range_interval_m
    if interval is None:
        return range(bins)
    far_m = radar.near_range_m + bins * radar.range_spacing_m
    if not max(interval[0], radar.near_range_m) < min(interval[1], far_m):
        raise InputError(
            f"processing.range_interval_m holds none of the swath, {radar.near_range_m:.0f} to {far_m:.0f} m; change it"
        )
    closing_mps = config.estimation.max_speed_mps + config.platform.speed_mps * math.sin(
        math.radians(abs(radar.squint_deg) + 5)
    )
    reach_m = closing_mps * radar.beamwidth_rad * min(interval[1], far_m) / config.platform.speed_mps
    low, high = (
        (each - radar.near_range_m) / radar.range_spacing_m for each in (interval[0] - reach_m, interval[1] + reach_m)
    )
    return range(int(max(low - _BACKGROUND_BINS, 0)), int(min(high + _BACKGROUND_BINS, bins)))


def _default_segment(config: Config, lag_pulses: float) -> int:
    radar = config.radar
    # After a dechirp at the ground's rate, a vehicle stays in one Doppler cell for about this long.
    focused_s = 1.5 * math.sqrt(radar.wavelength_m * radar.near_range_m / 2) / config.platform.speed_mps
    walking_s = _MAX_WALK_BINS * radar.range_spacing_m / _TYPICAL_SPEED_MPS
    exponent = round(math.log2(min(focused_s, walking_s) * radar.prf_hz))
    return 1 << min(max(exponent, math.ceil(math.log2(8 * lag_pulses)), 5), 12)
