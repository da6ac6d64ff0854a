"""The evidence of the recent segments, and what can be asked of it about a motion."""

import math
from collections import deque

import numpy as np

from streamgmti.association import lines
from streamgmti.association.beam import MIN_PASSING_SHARE, Beam
from streamgmti.detection.evidence import RATIOS
from streamgmti.model.flight import Pose
from streamgmti.model.geometry import Motion, ground_points
from streamgmti.support.fft import aligned

# A 20 dB passage passes the lowest of these ratios a few times. A wide swath, which has more seeds of noise to
# search, takes a higher one: each holds up to this many cells in a segment.
_SEED_RATIOS = {7.0: 150_000, 8.0: 400_000, 10.0: math.inf}
# Seeds are searched once the segments of this share of a dwell have followed them.
_LOOK_AHEAD_DWELLS = 0.3
# Standard deviations above noise that make a line a track.
_TRACK_SCORE = 6.0
# One full search per so many cells of a segment bounds the work on any scene.
_CELLS_PER_SEARCH = 4000
# Closer to the nadir than this cosine of the depression angle, motion does not show in range.
_MIN_GROUND_SHARE = 0.15


def _line(motion: Motion) -> np.ndarray:
    return _lines([motion])[0]


def _lines(motions: list[Motion]) -> np.ndarray:
    rows = np.empty((len(motions), 5))
    if motions:
        rows[:, :4], rows[:, 4] = [motion.state for motion in motions], [motion.time_s for motion in motions]
    return rows


class EvidenceMaps:
    def __init__(self, beam: Beam) -> None:
        plan = self._plan = beam.plan
        self._beam = beam
        radar, cell_mps = plan.config.radar, plan.cell_hz * plan.wavelength_m / 2
        fastest = plan.config.estimation.max_speed_mps
        self._grid = np.array(
            lines.Grid(radar.near_range_m, radar.range_spacing_m, cell_mps, fastest, MIN_PASSING_SHARE)
        )
        self._maps = aligned((plan.evidence_segments, plan.bins, plan.segment_pulses), np.uint16)
        self._times: deque[float] = deque(maxlen=plan.evidence_segments - 1)
        self._count = 0
        self._waiting: deque[tuple[float, np.ndarray]] = deque()
        self.interval_s = plan.hop_pulses * plan.evidence_stride / plan.prf_hz
        dwell_s = plan.dwell_s(plan.range_m(plan.bins / 2))
        self._span = max(math.ceil(_LOOK_AHEAD_DWELLS * dwell_s / self.interval_s), 4)
        searches = 60 + plan.bins * plan.segment_pulses / _CELLS_PER_SEARCH
        self._limits = np.array([_TRACK_SCORE, plan.beamwidth_rad, searches])
        self._path, seed_db = np.zeros((0, 8)), plan.config.estimation.seed_db
        lowest = min(ratio for ratio, cells in _SEED_RATIOS.items() if plan.bins * plan.segment_pulses <= cells)
        self._seed_ratio = lowest if seed_db is None else 10 ** (seed_db / 10)

    @property
    def next_map(self) -> np.ndarray:
        """Where the next segment's evidence goes. It counts once `add` is called."""
        return np.asarray(self._maps[self._count % len(self._maps)])

    @property
    def latest_s(self) -> float:
        return self._times[-1] if self._times else 0.0

    def clear(self) -> None:
        self._times.clear()
        self._path = self._path[:0]

    def add(self, time_s: float, tops: np.ndarray) -> None:
        seeds = lines.seeds(self.next_map, np.flatnonzero(tops >= self._seed_ratio), RATIOS, self._seed_ratio)
        self._waiting.append((time_s, seeds))
        self._times.append(time_s)
        self._count += 1
        # Fixes that came since make the older poses better too.
        pose = self._beam.flight.pose(np.array(self._times))
        places = np.arange(self._count - len(self._times), self._count) % len(self._maps)
        path = np.column_stack([*pose, places])
        self._path = path[path[:, 0] > time_s - len(self._maps) * self.interval_s]

    def new_lines(self, now_s: float) -> list[Motion]:
        """Grow the seeds that have waited long enough."""
        found = []
        while self._waiting and self._waiting[0][0] <= now_s - (self._span - 0.5) * self.interval_s:
            time_s, seeds = self._waiting.popleft()
            at = int(np.searchsorted(self._path[:, 0], time_s))
            if not len(seeds) or at == len(self._path) or self._path[at, 0] != time_s:
                continue
            pose = _pose(self._path[at])
            # Movers show mostly in the residue, so those seeds come first.
            seeds = seeds[np.lexsort((-seeds[:, 2], seeds[:, 3] == 1))]
            range_m = self._plan.range_m(seeds[:, 0])
            points = ground_points(pose, range_m, self._beam.aim(np.full(len(seeds), time_s), range_m).cosine)
            usable = np.hypot(*(points - pose.position_m[:2]).T) > _MIN_GROUND_SHARE * range_m
            candidates = np.hstack([seeds, points])[usable]
            grown = lines.grow(self._maps, self._path, at, self._span, self._grid, RATIOS, candidates, self._limits)
            found += [Motion(line[4], line[:4].copy()) for line in grown]
        return found

    def refined(self, motion: Motion, start_s: float, stop_s: float) -> Motion | None:
        """The line that fits this interval best. None if that is the ground's, or too little was seen."""
        path, line = self._between(start_s, stop_s), _line(motion)
        if len(path) < 3:
            return None
        lines.refine(self._maps, path, self._grid, RATIOS, line)
        if lines.is_ground(self._maps, path, self._grid, RATIOS, line, self._plan.beamwidth_rad):
            lines.claim(self._maps, self._between(start_s, np.inf), self._grid, RATIOS, line[None], False)
            return None
        return Motion(line[4], line[:4])

    def along(self, motion: Motion, start_s: float, stop_s: float) -> tuple[Pose, np.ndarray]:
        """The segments in which a motion is in the swath, and its `lines.sample` rows there."""
        path = self._between(start_s, stop_s)
        ratios = lines.sample(self._maps, path, self._grid, RATIOS, _line(motion))
        inside = ~np.isnan(ratios[:, 0])
        return _pose(path[inside]), ratios[inside]

    def cells_apart(self, motion: Motion, others: list[Motion], reach_s: float) -> np.ndarray:
        """(other, range/Doppler) greatest distances in cells, `reach_s` before and after a motion's time."""
        path = np.column_stack(self._beam.flight.pose(motion.time_s + np.array([-reach_s, reach_s])))
        return lines.apart(path, self._grid, _line(motion), _lines(others))

    def claim(self, motions: list[Motion], start_s: float) -> None:
        lines.claim(self._maps, self._between(start_s, np.inf), self._grid, RATIOS, _lines(motions), True)

    def _between(self, start_s: float, stop_s: float) -> np.ndarray:
        first, stop = np.searchsorted(self._path[:, 0], [start_s, stop_s])
        return self._path[first:stop]


def _pose(path: np.ndarray) -> Pose:
    return Pose(path[..., 0], path[..., 1:4], path[..., 4:7])
