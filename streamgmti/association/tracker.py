"""The open tracks: started from seeds, followed, and handed on when they have crossed the beam."""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from streamgmti.association.births import Search
from streamgmti.association.claims import POINT, claim_points
from streamgmti.association.passage import Passage
from streamgmti.association.review import Scene, axis_rate_mps, follow_on, start_tracks
from streamgmti.association.seeds import anchored_seeds, seed_ratio
from streamgmti.association.track import Track, claim_track
from streamgmti.association.window import Window
from streamgmti.calibration.beam import Sensor
from streamgmti.model.course import Course, poses_at
from streamgmti.model.ground import Ground
from streamgmti.model.plan import Plan
from streamgmti.support.vectors import Vector
from streamgmti.support.workers import Workers

MAX_OPEN_TRACKS = 2000
# Tracks are followed on and started in rounds this many dwells apart. A seed waits as long for the segments after it.
_ROUND_DWELLS = 0.3
_LEAST_ROUND_SEGMENTS = 4
# The longest fade that a track bridges, and the longest that it lives.
_PATIENCE_DWELLS = 0.6
_LIFE_DWELLS = 4.0
# A point at rest stays claimed for this many dwells, and a track that has been handed on for the second.
_POINT_DWELLS = 3.0
_TAIL_DWELLS = 0.5
# Tracks whose ends are within this many bins can stray onto each other.
_NEIGHBOUR_BINS = 8
# Searches past the short line: so many in each segment, and one more for so many cells. This bounds the work.
_SEARCHES = 60
_CELLS_PER_SEARCH = 4000


class Evidence(NamedTuple):
    """One segment's part: the slot of its map in the ring, and its `anchor_knots`."""

    time_s: float
    slot: int
    anchors: np.ndarray


class _Open:
    """It is handed on at `due_s`: when its passage ends, but not before `held_s` and not after `last_s`."""

    def __init__(self, passage: Passage, last_s: float, held_s: float = -math.inf) -> None:
        self._last_s = last_s
        self._held_s = held_s
        self.update(passage)

    def update(self, passage: Passage) -> None:
        self.passage = passage._replace(held=True) if self._held_s > -math.inf else passage
        self.due_s = min(max(passage.end_s, self._held_s), self._last_s)
        self.end_m = float(passage.range_m[-1])

    @property
    def strength(self) -> float:
        """Of its latest segments."""
        return float(sum(self.passage.track.ratio[-_LEAST_ROUND_SEGMENTS:].tolist()))


class Tracker:
    """`codes` is the ring of a `Window`. A round is due every `round_s`."""

    def __init__(self, plan: Plan, codes: np.ndarray, workers: Workers, counters: Counter[str]) -> None:
        self._plan = plan
        self._codes = codes
        self._counters = counters
        self._workers = workers
        self._seed_ratio = seed_ratio(plan)
        self._dwell_s = plan.dwell_s(plan.range_m(plan.bins / 2))
        segments = self._dwell_s / plan.evidence_interval_s
        reach = max(math.ceil(_ROUND_DWELLS * segments), _LEAST_ROUND_SEGMENTS)
        self._patience = max(math.ceil(_PATIENCE_DWELLS * segments), _LEAST_ROUND_SEGMENTS)
        self._search = Search(reach, plan.config.estimation.max_speed_mps, plan.beamwidth_rad)
        self.round_s = (reach - 0.5) * plan.evidence_interval_s
        self._maps: deque[tuple[float, int]] = deque(maxlen=plan.evidence_segments - 1)
        self._unsearched: list[tuple[float, np.ndarray]] = []
        self._open: list[_Open] = []
        self._points = np.zeros(0, POINT)
        self._spent: list[tuple[float, Track]] = []
        self._last_round_s = -math.inf
        self._leg_ended = False

    @property
    def passages(self) -> list[Passage]:
        """Those of the open tracks, as far as they have come."""
        return [each.passage for each in self._open]

    def add(self, evidence: Evidence) -> None:
        if self._leg_ended:
            self._maps.clear()
            self._leg_ended = False
        seeds = anchored_seeds(evidence.anchors, self._codes[evidence.slot], evidence.time_s, self._seed_ratio)
        self._unsearched.append((evidence.time_s, seeds))
        self._maps.append((evidence.time_s, evidence.slot))
        while self._maps[0][0] <= evidence.time_s - self._plan.evidence_segments * self._plan.evidence_interval_s:
            self._maps.popleft()

    def window(self, course: Course) -> Window:
        """With the flight as it is known now, since later fixes improve the older poses too."""
        figures = self._plan.figures
        (time_s, slots) = zip(*self._maps, strict=True) if self._maps else ((), ())
        pose = poses_at(course, np.array(time_s, float))
        axes = figures.near_range_m, figures.range_spacing_m, figures.cell_mps
        return Window(self._codes, np.array(slots, np.int64), *pose, *axes)

    def advance(
        self, course: Course, sensor: Sensor, ground: Ground, now_s: float, closing: bool, margin: float = 0.0
    ) -> list[Passage]:
        """The passages that have ended by `now_s`, or with `closing` all of them. The strongest come first.

        Seeds under `margin` times the least ratio are shed.
        """
        whole_round = closing or now_s >= self._last_round_s + self.round_s
        visited = self._open if whole_round else self._with_neighbours([e for e in self._open if e.due_s <= now_s])
        if not self._maps or not (visited or whole_round):
            return []
        scene = Scene(self.window(course), sensor, ground)
        if whole_round:
            self._claim_explained(scene, now_s)
        # The strongest go first, so that a fading track cannot stray onto their new cells.
        self._follow(scene, sorted(visited, key=lambda each: -each.strength))
        if whole_round:
            self._start_tracks(scene, math.inf if closing else now_s - self.round_s, now_s, margin * self._seed_ratio)
            self._last_round_s = now_s
        ended = [each.passage for each in self._open if closing or each.due_s <= now_s]
        self._open = [each for each in self._open if not closing and each.due_s > now_s]
        self._spent += [(each.track.time_s[-1] + _TAIL_DWELLS * each.dwell_s, each.track) for each in ended]
        return sorted(ended, key=lambda each: -each.crossing.snr)

    def hold(self, passage: Passage, until_s: float) -> None:
        """Take back a passage that turns out to last longer."""
        self._spent = [each for each in self._spent if each[1] is not passage.track]
        self._open.append(_Open(passage, until_s, until_s))

    def explain_point(self, point_m: Vector, now_s: float) -> None:
        """Keep a point at rest, on the flight's axes, from starting tracks until it has left the sidelobes."""
        self._add_points([point_m], self._last_round_s - 2 * self.round_s, now_s)

    def begin_leg(self) -> None:
        """After closing: nothing from before is used again. Its window stands until the next evidence."""
        self._points = self._points[:0]
        self._spent.clear()
        self._leg_ended = True

    def _add_points(self, points_m: list[Vector], unclaimed_s: float, now_s: float) -> None:
        rows = [(point_m, unclaimed_s, now_s + _POINT_DWELLS * self._dwell_s) for point_m in points_m]
        if rows:
            self._points = np.concatenate([self._points, np.array(rows, POINT)], dtype=POINT)

    def _with_neighbours(self, due: list[_Open]) -> list[_Open]:
        """These tracks, and those that end near them in range."""
        if not due:
            return []
        ends_m, due_m = (np.array([each.end_m for each in some]) for some in (self._open, due))
        near = np.abs(ends_m[:, None] - due_m).min(axis=1) < _NEIGHBOUR_BINS * self._plan.figures.range_spacing_m
        return [self._open[index] for index in np.flatnonzero(near)]

    def _claim_explained(self, scene: Scene, now_s: float) -> None:
        """The points at rest, and the tracks that have been handed on until their main lobe has ended."""
        claim_points(scene.window, self._points, axis_rate_mps(scene.sensor))
        start_s = self._last_round_s - 2 * self.round_s
        segment_s = 1 / self._plan.cell_hz
        for until_s, track in self._spent:
            claim_track(scene.window, track, start_s, until_s, segment_s)
        self._points = self._points[self._points["until_s"] > now_s]
        self._spent = [each for each in self._spent if each[0] > now_s]

    def _follow(self, scene: Scene, entries: list[_Open]) -> None:
        passages, points_m = follow_on(scene, [each.passage.track for each in entries], self._patience)
        for entry, passage in zip(entries, passages, strict=True):
            if passage:
                entry.update(passage)
            else:
                self._open.remove(entry)
        self._add_points(points_m, self._maps[-1][0], self._maps[-1][0])

    def _start_tracks(self, scene: Scene, until_s: float, now_s: float, least_seed: float) -> None:
        ripe = [seeds for time_s, seeds in self._unsearched if time_s <= until_s]
        del self._unsearched[: len(ripe)]
        if not ripe:
            return
        seeds = np.concatenate(ripe)
        kept = seeds["ratio"] >= least_seed
        self._counters["seeds_shed"] += len(seeds) - int(kept.sum())
        budget = len(ripe) * (_SEARCHES + self._plan.bins * self._plan.segment_pulses // _CELLS_PER_SEARCH)
        passages, points_m = start_tracks(
            scene, seeds if kept.all() else seeds[kept], self._search, budget, self._workers
        )
        self._add_points(points_m, self._maps[-1][0], self._maps[-1][0])
        room = max(MAX_OPEN_TRACKS - len(self._open), 0)
        self._open += [_Open(each, now_s + _LIFE_DWELLS * each.dwell_s) for each in passages[:room]]
        self._counters["tracks_dropped"] += len(passages[room:])
