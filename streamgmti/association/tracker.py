"""The open tracks: started from seeds, followed, and handed on when they have crossed the beam.

The work is done in *rounds*, a few to a dwell. A round claims the new cells of known echoes, follows every open track,
and starts tracks from the seeds that have enough segments after them. Between rounds, only the tracks whose passages
end are followed, with their neighbours, so that no target waits for a round. `passage` defines the dwell.
"""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from streamgmti.association.claims import POINT, claim_points, claim_track
from streamgmti.association.main_lobe import axis_rate_mps
from streamgmti.association.passage import Passage
from streamgmti.association.review import Scene, follow_on, start_tracks
from streamgmti.association.seeds import anchored_seeds, seed_threshold
from streamgmti.association.starts import SHORT_REACH, Search
from streamgmti.association.track import Track
from streamgmti.association.window import Window
from streamgmti.calibration.beam import Sensor
from streamgmti.model.course import Course, poses_at
from streamgmti.model.ground import Ground
from streamgmti.model.plan import Plan
from streamgmti.support.vectors import Vector
from streamgmti.support.workers import Workers

# New tracks beyond this many open ones are dropped and counted. That bounds memory and the time of a round.
MAX_OPEN_TRACKS = 2000
# Rounds are this many dwells apart, and a long line reaches as far to each side of its seed, which waits that long.
# Shorter rounds smooth every track more often, and shorter lines miss faint vehicles. Longer ones delay the start.
_ROUND_DWELLS = 0.3
# A round, and the longest fade, last at least this many segments, which is what a short line needs after its seed.
_LEAST_ROUND_SEGMENTS = SHORT_REACH
# A track bridges a fade or the clutter notch for up to this many dwells. After a longer gap its paths have fanned out
# so far that they would find other echoes.
_PATIENCE_DWELLS = 0.6
# A track is handed on at the latest this many dwells after its start, so that an echo which never ends cannot keep it
# open. A whole passage lasts 1.5.
_LIFE_DWELLS = 4.0
# A point at rest stays claimed for this many dwells, in which it passes the main lobe and the first sidelobe behind it.
_POINT_DWELLS = 3.0
# A track that has been handed on stays claimed for this many dwells past its end, where its main lobe ends. Any longer,
# its extrapolated history would claim cells that are not its own.
_TAIL_DWELLS = 0.5
# Claims on such echoes go back this many rounds before the last, to cover all that the waiting seeds' lines can reach:
# those seeds are up to one round older than the last, and their lines reach back another.
_CLAIMED_ROUNDS = 2
# Tracks whose ends are within this many range bins can stray onto each other, so they are followed together. A wider
# reach follows more tracks between rounds.
_NEIGHBOUR_BINS = 8
# Each segment allows this many searches past the short line. The budget bounds the work over a town, at the cost of
# the weakest seeds there.
_SEARCHES_PER_SEGMENT = 60
# It allows one more for this many cells of its map, since seeds of noise grow in number with those.
_CELLS_PER_SEARCH = 4000


class Evidence(NamedTuple):
    """What the front end gives of one segment: its time, its map's `slot` in the ring, and its `anchor_knots`."""

    time_s: float
    slot: int
    anchors: np.ndarray


class _OpenTrack:
    """A track that is still followed, with its latest `passage`, and the slant range `end_m` at which that ends.

    It is handed on at `due_s`: when its passage ends, but not before `held_s` and not after `last_s`.
    """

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
        """The sum of the echo's ratios in its latest segments."""
        return float(sum(self.passage.track.ratio[-_LEAST_ROUND_SEGMENTS:].tolist()))


class _Tail(NamedTuple):
    """A track that has been handed on, and whose cells are claimed until `until_s`."""

    track: Track
    until_s: float


class Tracker:
    """Association's state over one stream. `add` gives it each segment, and `advance` returns the passages that end.

    `codes` is the ring of maps of a `Window`, which the front end fills. A round is due every `round_s`. It counts
    `seeds_shed` and `tracks_dropped`.
    """

    def __init__(self, plan: Plan, codes: np.ndarray, workers: Workers, counters: Counter[str]) -> None:
        self._plan = plan
        self._codes = codes
        self._counters = counters
        self._workers = workers
        self._seed_threshold = seed_threshold(plan)

        self._dwell_s = plan.mid_dwell_s
        dwell_segments = self._dwell_s / plan.evidence_interval_s
        round_segments = max(math.ceil(_ROUND_DWELLS * dwell_segments), _LEAST_ROUND_SEGMENTS)
        self._patience = max(math.ceil(_PATIENCE_DWELLS * dwell_segments), _LEAST_ROUND_SEGMENTS)
        self._search = Search(round_segments, plan.config.estimation.max_speed_mps, plan.beamwidth_rad)
        # Half a segment less keeps the rounding of times from putting a round off.
        self.round_s = (round_segments - 0.5) * plan.evidence_interval_s

        # The times and the slots of the window's segments, oldest first.
        self._times_s: deque[float] = deque(maxlen=plan.evidence_segments - 1)
        self._slots: deque[int] = deque(maxlen=plan.evidence_segments - 1)
        # The time and the seeds of each segment that has not been searched.
        self._unsearched: list[tuple[float, np.ndarray]] = []
        self._open: list[_OpenTrack] = []
        self._points = np.zeros(0, POINT)
        self._tails: list[_Tail] = []
        self._last_round_s = -math.inf
        self._leg_ended = False

    @property
    def passages(self) -> list[Passage]:
        """The passages of the open tracks, as far as they have come."""
        return [each.passage for each in self._open]

    def add(self, evidence: Evidence) -> None:
        """Take a segment into the window, find its seeds, and let go of the segments that have become too old."""
        if self._leg_ended:
            self._times_s.clear()
            self._slots.clear()
            self._leg_ended = False
        seeds = anchored_seeds(evidence.anchors, self._codes[evidence.slot], evidence.time_s, self._seed_threshold)
        self._unsearched.append((evidence.time_s, seeds))

        self._times_s.append(evidence.time_s)
        self._slots.append(evidence.slot)
        expired_s = evidence.time_s - self._plan.evidence_segments * self._plan.evidence_interval_s
        while self._times_s[0] <= expired_s:
            self._times_s.popleft()
            self._slots.popleft()

    def window(self, course: Course) -> Window:
        """The recent maps, with poses from the flight as it is known now, since later fixes improve older poses too."""
        figures = self._plan.figures
        slots = np.array(self._slots, np.int64)
        pose = poses_at(course, np.array(self._times_s, float))
        return Window(self._codes, slots, *pose, figures.near_range_m, figures.range_spacing_m, figures.cell_mps)

    def advance(
        self, course: Course, sensor: Sensor, ground: Ground, now_s: float, closing: bool, margin: float = 0.0
    ) -> list[Passage]:
        """Do the work that is due, and hand on the passages that have ended by `now_s`, the strongest first.

        With `closing`, every seed is searched and every track is handed on. Under overload, seeds whose ratio is under
        `margin` times the threshold are shed.
        """
        is_round = closing or now_s >= self._last_round_s + self.round_s
        followed = self._open if is_round else self._due_and_neighbours(now_s)
        if not self._slots or not (followed or is_round):
            return []

        scene = Scene(self.window(course), sensor, ground)
        if is_round:
            self._claim_known_echoes(scene, now_s)
        # The strongest go first, so that a fading track cannot stray onto their new cells.
        self._follow(scene, sorted(followed, key=lambda each: -each.strength))
        if is_round:
            ripe_s = math.inf if closing else now_s - self.round_s
            self._start_tracks(scene, ripe_s, now_s, margin * self._seed_threshold)
            self._last_round_s = now_s

        ended = [each.passage for each in self._open if closing or each.due_s <= now_s]
        self._open = [each for each in self._open if not closing and each.due_s > now_s]
        self._tails += [_Tail(each.track, each.track.time_s[-1] + _TAIL_DWELLS * each.dwell_s) for each in ended]
        return sorted(ended, key=lambda each: -each.crossing.snr)

    def hold(self, passage: Passage, until_s: float) -> None:
        """Take back a passage that turns out to last longer. It is followed again, and handed on at `until_s`."""
        self._tails = [each for each in self._tails if each.track is not passage.track]
        self._open.append(_OpenTrack(passage, last_s=until_s, held_s=until_s))

    def explain_point(self, point_m: Vector, now_s: float) -> None:
        """Keep a point at rest, in the flight's axes, from starting tracks until it has left the sidelobes."""
        self._add_points([point_m], self._oldest_claim_s, now_s)

    def begin_leg(self) -> None:
        """Forget all of a leg of the flight that has been closed. Its window can be read until the next `add`."""
        self._points = self._points[:0]
        self._tails.clear()
        self._leg_ended = True

    @property
    def _oldest_claim_s(self) -> float:
        return self._last_round_s - _CLAIMED_ROUNDS * self.round_s

    def _add_points(self, points_m: list[Vector], unclaimed_s: float, now_s: float) -> None:
        """Remember some points at rest, whose cells are still to be claimed from `unclaimed_s` on."""
        rows = [(point_m, unclaimed_s, now_s + _POINT_DWELLS * self._dwell_s) for point_m in points_m]
        if rows:
            self._points = np.concatenate([self._points, np.array(rows, POINT)], dtype=POINT)

    def _add_claimed_points(self, points_m: list[Vector]) -> None:
        """Remember the points at rest that a review has found, and has claimed up to the window's end."""
        self._add_points(points_m, self._times_s[-1], self._times_s[-1])

    def _due_and_neighbours(self, now_s: float) -> list[_OpenTrack]:
        """The open tracks that are due to be handed on, and those that end near them in range."""
        due_m = [each.end_m for each in self._open if each.due_s <= now_s]
        if not due_m:
            return []
        ends_m = np.array([each.end_m for each in self._open])
        distances_m = np.abs(ends_m[:, None] - due_m).min(axis=1)
        near = distances_m < _NEIGHBOUR_BINS * self._plan.figures.range_spacing_m
        return [self._open[index] for index in np.flatnonzero(near)]

    def _claim_known_echoes(self, scene: Scene, now_s: float) -> None:
        """Claim the new cells of the points at rest and of the tails, and forget those whose time is over."""
        claim_points(scene.window, self._points, axis_rate_mps(scene.sensor))
        self._points = self._points[self._points["until_s"] > now_s]

        start_s = self._oldest_claim_s
        segment_s = 1 / self._plan.cell_hz
        for tail in self._tails:
            claim_track(scene.window, tail.track, start_s, tail.until_s, segment_s)
        self._tails = [each for each in self._tails if each.until_s > now_s]

    def _follow(self, scene: Scene, entries: list[_OpenTrack]) -> None:
        """Follow some open tracks in the given order, and close those that have faded or are the ground's."""
        passages, points_m = follow_on(scene, [each.passage.track for each in entries], self._patience)
        for entry, passage in zip(entries, passages, strict=True):
            if passage:
                entry.update(passage)
            else:
                self._open.remove(entry)
        self._add_claimed_points(points_m)

    def _start_tracks(self, scene: Scene, ripe_s: float, now_s: float, least_ratio: float) -> None:
        """Open tracks from the seeds of the segments up to `ripe_s`. Seeds under `least_ratio` are shed."""
        ripe = [seeds for time_s, seeds in self._unsearched if time_s <= ripe_s]
        del self._unsearched[: len(ripe)]
        if not ripe:
            return

        seeds = np.concatenate(ripe)
        kept = seeds["ratio"] >= least_ratio
        self._counters["seeds_shed"] += len(seeds) - int(kept.sum())
        if not kept.all():
            seeds = seeds[kept]

        map_cells = self._plan.bins * self._plan.segment_pulses
        budget = len(ripe) * (_SEARCHES_PER_SEGMENT + map_cells // _CELLS_PER_SEARCH)
        passages, points_m = start_tracks(scene, seeds, self._search, budget, self._workers)
        self._add_claimed_points(points_m)

        room = max(MAX_OPEN_TRACKS - len(self._open), 0)
        self._open += [_OpenTrack(each, last_s=now_s + _LIFE_DWELLS * each.dwell_s) for each in passages[:room]]
        self._counters["tracks_dropped"] += len(passages[room:])
