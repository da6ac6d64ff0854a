"""The sizes and scales that follow from the settings and the width of the swath.

A *segment* is a run of pulses that is transformed to Doppler as one, and segments start a *hop* apart. A *dwell* is the
time that a point at rest takes to cross the 3 dB beam. The *history* is the ring of the latest pulses, and the
*evidence* is the ring of range-Doppler maps in which association finds tracks. The *lead* is how far the front end may
get ahead of association and estimation.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamgmti.config import MAX_RANGE_BINS, MIN_RANGE_BINS, Config
from streamgmti.errors import InputError
from streamgmti.model.figures import Figures
from streamgmti.model.geometry import TWO_WAY_RAD
from streamgmti.support.units import MIB

# The history covers this many dwells at far range. A passage lasts 1.5, and the rest is chosen to leave time for
# noticing its end. More costs memory.
_HISTORY_DWELLS = 1.7
# A sample of the history is an int16 each for I and Q.
_SAMPLE_BYTES = 4
# A cell of the evidence is one uint16.
_EVIDENCE_CELL_BYTES = 2
# The evidence holds at least this many maps. Chosen: where a dwell is only a few segments, a track still needs room.
_LEAST_EVIDENCE_SEGMENTS = 12

# A default segment lasts up to this many times 1 / √K, where K is the ground's Doppler slope. Chosen: after a dechirp
# at K, a vehicle whose slope is within K / 1.5², or 44% of it, then drifts by under one Doppler cell.
_FOCUSED_SCALE = 1.5
# A default segment is also short enough for the range walk of a car at this radial speed. Chosen: it is 90 km/h.
_TYPICAL_SPEED_MPS = 25.0
# That car may walk through this many range bins in a segment. Chosen: more spreads its echo thinner, and fewer would
# shorten the segments of a radar with fine bins.
_MAX_WALK_BINS = 8
# A segment must be this many times as long as the aft channel's lag. Chosen: every channel's window is shortened by
# that lag, and this leaves three quarters of it.
_LEAST_SEGMENT_LAGS = 4
# A default segment is at least this many times as long as that lag. Chosen: it leaves seven eighths.
_DEFAULT_SEGMENT_LAGS = 8
# A default segment has at least 2 to this power of pulses. Chosen: fewer than 32 Doppler cells hardly part a vehicle
# from the ground.
_LEAST_SEGMENT_EXPONENT = 5
# It has at most 2 to this power. Chosen: 4,096 pulses bound the memory of a map and the delay of a record.
_MOST_SEGMENT_EXPONENT = 12

# A processor that owns a part of the swath allows for a beam that points this far off the configured squint. Chosen:
# it is a usual crab angle. More widens the part that neighbouring processors both compute.
_SQUINT_ALLOWANCE_DEG = 5
# It also processes this many bins beyond the reach of its passages. Chosen: an echo's background is measured in the
# bins beside it.
_BACKGROUND_BINS = 56

# The lead lasts this long, where the memory allows. Chosen: a longer one rides out a longer burst of vehicles without
# holding up the pulses, and lengthens the history by as much.
LEAD_S = 2.0
# The lead takes no more memory than this. Chosen: it shortens the lead of a wide swath.
_LEAD_BYTES = 64 * MIB
# The lead is never under this many hops, whatever they take. Chosen: with too few, the threads would mostly wait for
# each other.
_LEAST_LEAD_HOPS = 8


@dataclass(frozen=True)
class Plan:
    """How one stream is processed. Channels are numbered from fore to aft here.

    - `config` has the settings, but its near range is that of the processed part of the swath.
    - `data_bins` is the number of range bins in the data, and `swath` is the part of them that is processed.
    - `order` gives each channel's place in the data.
    - `baselines_m` (channel) is how far each two-way phase centre is behind the fore one.
    - `segment_pulses` is the length of a segment, and `hop_pulses` the step from one to the next.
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
        """The plan for pulses of so many range bins. Raises `InputError` if they and the settings cannot work."""
        if not MIN_RANGE_BINS <= bins <= MAX_RANGE_BINS:
            raise InputError(
                f"the pulses have {bins} range bins, and {MIN_RANGE_BINS} to {MAX_RANGE_BINS} are supported; "
                "check the order of the axes (pulse, channel, range)"
            )
        centers_m = np.array(config.radar.phase_centers_m)
        order = np.argsort(-centers_m)
        baselines_m = centers_m[order[0]] - centers_m[order]

        lag_pulses = baselines_m[-1] / config.platform.speed_mps * config.radar.prf_hz
        pulses = config.processing.segment_pulses or _default_segment_pulses(config, lag_pulses)
        hop = config.processing.hop_pulses or pulses // 2

        swath = _swath(config, bins)
        near_m = config.radar.near_range_m + swath.start * config.radar.range_spacing_m
        config = config.model_copy(update={"radar": config.radar.model_copy(update={"near_range_m": near_m})})
        plan = Plan(config, bins, swath, tuple(map(int, order)), baselines_m, pulses, hop)
        plan._check(lag_pulses)
        return plan

    @cached_property
    def bins(self) -> int:
        """How many range bins are processed."""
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
    def segment_s(self) -> float:
        return self.segment_pulses / self.prf_hz

    @cached_property
    def hop_s(self) -> float:
        return self.hop_pulses / self.prf_hz

    @cached_property
    def mid_dwell_s(self) -> float:
        """`dwell_s` in the middle of the swath."""
        return self.dwell_s(self.range_m(self.bins / 2))

    @cached_property
    def far_dwell_s(self) -> float:
        """`dwell_s` at the far end of the swath, where it is longest."""
        return self.dwell_s(self.range_m(self.bins))

    @cached_property
    def squint_sine(self) -> float:
        """The direction cosine of the beam's axis along track, as it is configured."""
        return math.sin(math.radians(self.config.radar.squint_deg))

    @cached_property
    def cell_hz(self) -> float:
        """The width of a Doppler cell."""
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
        """The fraction of a pulse by which each channel is sampled after the fore one, as (channel).

        That shortens the lag by which it is co-registered. The ATI phase still goes with its baseline.
        """
        offsets = np.array(self.config.radar.channel_offsets_pulses or [0.0] * self.channels)[list(self.order)]
        return np.asarray(offsets - offsets[0])

    @cached_property
    def lags_pulses(self) -> np.ndarray:
        """By how many pulses each channel sees the ground after the fore one at the nominal speed, as (channel)."""
        return np.asarray(self.baselines_m * self.prf_hz / self.config.platform.speed_mps - self.offsets_pulses)

    @cached_property
    def phase_slopes(self) -> np.ndarray:
        """Each channel's phase lag behind the fore one in radians per unit of direction cosine: 4π · baseline / λ."""
        return TWO_WAY_RAD * self.baselines_m / self.wavelength_m

    @cached_property
    def history_pulses(self) -> int:
        """The length of the history without the lead: a passage at far range, two segments and a hop."""
        return math.ceil(_HISTORY_DWELLS * self.far_dwell_s * self.prf_hz) + 2 * self.segment_pulses + self.hop_pulses

    @cached_property
    def evidence_stride(self) -> int:
        """Association uses one segment in this many, since those that overlap by over half add little."""
        return max(1, round(self.segment_pulses / 2 / self.hop_pulses))

    @cached_property
    def evidence_interval_s(self) -> float:
        """The time between the segments that association uses."""
        return self.hop_pulses * self.evidence_stride / self.prf_hz

    @cached_property
    def evidence_segments(self) -> int:
        """How many maps the evidence holds without the lead. They span the history."""
        return max(self.history_pulses // (self.hop_pulses * self.evidence_stride), _LEAST_EVIDENCE_SEGMENTS)

    @cached_property
    def history_bytes(self) -> int:
        """The memory of the history and the evidence together, without the lead."""
        pulse_bytes = _SAMPLE_BYTES * self.channels * self.history_pulses
        evidence_bytes = _EVIDENCE_CELL_BYTES * self.evidence_segments * self.segment_pulses
        return self.bins * (pulse_bytes + evidence_bytes)

    @cached_property
    def lead_pulses(self) -> int:
        """The lead, by which the history is longer than `history_pulses`. One worker needs none."""
        if self.config.processing.workers == 1:
            return 0
        spare_bytes = min(_LEAD_BYTES, self.config.processing.memory_limit_mb * MIB - self.history_bytes)
        affordable = spare_bytes * self.history_pulses // self.history_bytes
        return max(min(math.ceil(LEAD_S * self.prf_hz), affordable), _LEAST_LEAD_HOPS * self.hop_pulses)

    @cached_property
    def lead_maps(self) -> int:
        """`lead_pulses` in maps of evidence, rounded up."""
        return math.ceil(self.lead_pulses / (self.hop_pulses * self.evidence_stride))

    @cached_property
    def owned_bins(self) -> np.ndarray:
        """The first, the middle and the last bin of those whose targets are reported."""
        interval_m = np.array(self.config.processing.range_interval_m or (0, math.inf))
        first, last = np.clip(self.bin_at(interval_m), 0, self.bins - 1)
        return np.rint([first, (first + last) / 2, last]).astype(int)

    @cached_property
    def figures(self) -> Figures:
        """The plan for kernels. A field that `Plan` has under the same name is copied from it."""
        config = self.config
        own = {name: getattr(self, name) for name in Figures._fields if hasattr(self, name)}
        return Figures(
            **own,
            near_range_m=config.radar.near_range_m,
            range_spacing_m=config.radar.range_spacing_m,
            speed_mps=config.platform.speed_mps,
            fore_center_m=max(config.radar.phase_centers_m),
            max_speed_mps=config.estimation.max_speed_mps,
            constant_velocity=config.estimation.constant_velocity,
            on_roads=config.map.roads is not None,
        )

    def range_m(self, bins: "float | np.ndarray") -> np.ndarray:
        """The slant ranges of fractional bins, which count from the first processed one."""
        return self.config.radar.near_range_m + self.config.radar.range_spacing_m * np.asarray(bins)

    def bin_at(self, range_m: "float | np.ndarray") -> np.ndarray:
        """The fractional bins of slant ranges."""
        return (np.asarray(range_m) - self.config.radar.near_range_m) / self.config.radar.range_spacing_m

    def dwell_s(self, range_m: "float | np.ndarray") -> float:
        """How long a stationary point takes to cross the 3 dB beam."""
        return self.beamwidth_rad * float(range_m) / self.config.platform.speed_mps

    def owns(self, range_m: float) -> bool:
        """Whether this processor reports a target at this slant range, and does not leave it to a neighbour."""
        low_m, high_m = self.config.processing.range_interval_m or (-math.inf, math.inf)
        return low_m <= range_m < high_m

    def _check(self, lag_pulses: float) -> None:
        """Raise `InputError` if the sizes cannot work. `lag_pulses` is the aft channel's."""
        if self.hop_pulses > self.segment_pulses:
            raise InputError(
                f"processing.hop_pulses = {self.hop_pulses} would skip pulses between segments of "
                f"{self.segment_pulses}; make it no larger than segment_pulses"
            )
        if lag_pulses > self.segment_pulses / _LEAST_SEGMENT_LAGS:
            raise InputError(
                f"the aft channel lags by {lag_pulses:.1f} pulses, over a quarter of a segment of "
                f"{self.segment_pulses}; check radar.phase_centers_m, or raise processing.segment_pulses"
            )
        if self.range_m(self.bins) <= self.config.platform.height_m:
            raise InputError(
                f"the swath ends at {self.range_m(self.bins):.0f} m, before the ground at "
                f"{self.config.platform.height_m:.0f} m; check radar.near_range_m and platform.height_m"
            )
        if self.history_bytes > self.config.processing.memory_limit_mb * MIB:
            raise InputError(
                f"a passage through this beam needs {self.history_bytes // MIB} MB of history, over "
                f"processing.memory_limit_mb = {self.config.processing.memory_limit_mb}; raise it"
            )


def _swath(config: Config, bins: int) -> range:
    """The bins to process: the owned interval of range, and as much beside it as a passage and its background reach."""
    radar = config.radar
    if config.processing.range_interval_m is None:
        return range(bins)
    low_m, high_m = config.processing.range_interval_m
    far_m = radar.near_range_m + bins * radar.range_spacing_m
    if not max(low_m, radar.near_range_m) < min(high_m, far_m):
        raise InputError(
            f"processing.range_interval_m holds none of the swath, {radar.near_range_m:.0f} to {far_m:.0f} m; change it"
        )

    # The reach is the range walk of the fastest vehicle in one dwell.
    squint_rad = math.radians(abs(radar.squint_deg) + _SQUINT_ALLOWANCE_DEG)
    closing_mps = config.estimation.max_speed_mps + config.platform.speed_mps * math.sin(squint_rad)
    reach_m = closing_mps * radar.beamwidth_rad * min(high_m, far_m) / config.platform.speed_mps
    low_bin = (low_m - reach_m - radar.near_range_m) / radar.range_spacing_m
    high_bin = (high_m + reach_m - radar.near_range_m) / radar.range_spacing_m
    return range(int(max(low_bin - _BACKGROUND_BINS, 0)), int(min(high_bin + _BACKGROUND_BINS, bins)))


def _default_segment_pulses(config: Config, lag_pulses: float) -> int:
    """The power of two that is nearest to the time for which a vehicle stays in one Doppler cell and in a few bins.

    The ground's Doppler slope at range R is K = 2 · speed² / (λ · R), and is steepest at near range.
    """
    radar = config.radar
    focused_s = _FOCUSED_SCALE * math.sqrt(radar.wavelength_m * radar.near_range_m / 2) / config.platform.speed_mps
    walking_s = _MAX_WALK_BINS * radar.range_spacing_m / _TYPICAL_SPEED_MPS
    exponent = round(math.log2(min(focused_s, walking_s) * radar.prf_hz))
    least_exponent = max(math.ceil(math.log2(_DEFAULT_SEGMENT_LAGS * lag_pulses)), _LEAST_SEGMENT_EXPONENT)
    return 1 << min(max(exponent, least_exponent), _MOST_SEGMENT_EXPONENT)
