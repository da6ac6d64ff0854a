"""The open tracks: started from seeds, followed, and handed on when they have crossed the beam."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from streamgmti.association.births import Search, is_main_lobe_ground, next_track
from streamgmti.association.claims import claim_points
from streamgmti.association.passage import Passage, Sensor, locate
from streamgmti.association.seeds import GROUND, find_seeds, seed_ratio
from streamgmti.association.track import Track, claim_track, extended, range_history
from streamgmti.association.window import EvidenceRing, Window
from streamgmti.calibration.beam import aim_at
from streamgmti.calibration.calibration import Calibration
from streamgmti.model.flight import Flight
from streamgmti.model.ground import ground_points
from streamgmti.model.plan import Plan
from streamgmti.model.terrain import Terrain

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
# The antenna's main lobe gives next to nothing beyond this many beamwidths from the axis.
_MAIN_LOBE_BEAMS = 1.0
# Tracks whose ends are within this many bins can stray onto each other.
_NEIGHBOUR_BINS = 8
# Standard deviations over noise, in the passage so far, under which a track is given up.
_FADED_SCORE = 4.5
# Searches past the short line: so many in each segment, and one more for so many cells. This bounds the work.
_SEARCHES = 60
_CELLS_PER_SEARCH = 4000
# Closer to the nadir than this cosine of the depression angle, motion does not show in range.
_MIN_GROUND_SHARE = 0.15


@dataclass(eq=False)
class _Open:
    """It is handed on when its passage ends, but not before `held_s` and not after `last_s`."""

    passage: Passage
    last_s: float
    held_s: float = -math.inf

    @property
    def due_s(self) -> float:
        return min(max(self.passage.end_s, self.held_s), self.last_s)


class Tracker:
    def __init__(
        self, plan: Plan, flight: Flight, terrain: Terrain, calibration: Calibration, counters: Counter[str]
    ) -> None:
        self._plan, self._flight, self._calibration, self._counters = plan, flight, calibration, counters
        self._terrain = terrain
        self.evidence = EvidenceRing(plan)
        self._dwell_s = plan.dwell_s(plan.range_m(plan.bins / 2))
        segments = self._dwell_s / plan.evidence_interval_s
        reach = max(math.ceil(_ROUND_DWELLS * segments), _LEAST_ROUND_SEGMENTS)
        self._patience = max(math.ceil(_PATIENCE_DWELLS * segments), _LEAST_ROUND_SEGMENTS)
        self._search = Search(reach, plan.config.estimation.max_speed_mps, plan.beamwidth_rad)
        self._round_s = (reach - 0.5) * plan.evidence_interval_s
        self._segment_s = plan.segment_pulses / plan.prf_hz
        self._seed_ratio = seed_ratio(plan)
        self._seeds: list[tuple[float, np.ndarray]] = []
        self._open: list[_Open] = []
        self._points: list[tuple[float, np.ndarray]] = []
        self._spent: list[tuple[float, Track]] = []
        self._last_round_s = -math.inf

    @property
    def passages(self) -> list[Passage]:
        """Those of the open tracks, as far as they have come."""
        return [each.passage for each in self._open]

    def add(self, time_s: float, tops: np.ndarray) -> None:
        """Take in the segment that has filled `evidence.next_map`. `tops` has each bin's largest sum of ratios."""
        self._seeds.append((time_s, find_seeds(self.evidence.next_map, tops, time_s, self._seed_ratio)))
        self.evidence.add(time_s)

    def advance(self, now_s: float, closing: bool) -> list[Passage]:
        """The passages that have ended by `now_s`, or with `closing` all of them. The strongest come first."""
        whole_round = closing or now_s >= self._last_round_s + self._round_s
        visited = (
            self._open if whole_round else self._with_neighbours([each for each in self._open if each.due_s <= now_s])
        )
        if not visited and not whole_round:
            return []
        window = self.evidence.window(self._flight)
        if not len(window.time_s):
            return []
        if whole_round:
            self._claim_explained(window, now_s)
        # The strongest go first, so that a fading track cannot stray onto their new cells.
        for each in sorted(visited, key=lambda each: -each.passage.track.ratio[-_LEAST_ROUND_SEGMENTS:].sum()):
            self._follow(window, each)
        if whole_round:
            self._start_tracks(window, math.inf if closing else now_s - self._round_s, now_s)
            self._last_round_s = now_s
        ended = [each.passage for each in self._open if closing or each.due_s <= now_s]
        self._open = [each for each in self._open if not closing and each.due_s > now_s]
        return sorted(ended, key=lambda each: -each.crossing.snr)

    def hold(self, passage: Passage, until_s: float) -> None:
        """Take back a passage that turns out to last longer."""
        self._open.append(_Open(replace(passage, held=True), until_s, until_s))

    def explain_point(self, point_m: np.ndarray, now_s: float) -> None:
        """Keep a point at rest, on the flight's axes, from starting tracks until it has left the sidelobes."""
        self._points.append((now_s + _POINT_DWELLS * self._dwell_s, point_m))

    def explain_tail(self, passage: Passage) -> None:
        """The same for a track that has been handed on, until the main lobe has ended."""
        self._spent.append((passage.track.time_s[-1] + _TAIL_DWELLS * passage.dwell_s, passage.track))

    def begin_leg(self) -> None:
        """After closing: nothing from before is used again."""
        self._points.clear()
        self._spent.clear()
        self.evidence.clear()

    def _with_neighbours(self, due: list[_Open]) -> list[_Open]:
        """These tracks, and those that end near them in range."""
        reach_m = _NEIGHBOUR_BINS * self._plan.config.radar.range_spacing_m
        ends_m = [each.passage.range_m[-1] for each in due]
        return [each for each in self._open if any(abs(each.passage.range_m[-1] - end_m) < reach_m for end_m in ends_m)]

    def _claim_explained(self, window: Window, now_s: float) -> None:
        start_s = self._last_round_s - 2 * self._round_s
        points_m = np.array([point_m for _, point_m in self._points]).reshape(-1, 3)
        claim_points(window, int(np.searchsorted(window.time_s, start_s)), points_m, self._axis_rate_mps())
        for until_s, track in self._spent:
            claim_track(window, track, start_s, until_s, self._segment_s)
        self._points = [each for each in self._points if each[0] > now_s]
        self._spent = [each for each in self._spent if each[0] > now_s]

    def _axis_rate_mps(self) -> float:
        cosine = self._calibration.alignment.beam_cosine(self._calibration.terms[self._plan.bins // 2])
        return -self._plan.config.platform.speed_mps * float(cosine)

    def _follow(self, window: Window, entry: _Open) -> None:
        track = extended(window, entry.passage.track, self._patience)
        passage = self._worth_keeping(window, track)
        if passage:
            entry.passage = replace(passage, held=entry.passage.held)
        else:
            self._open.remove(entry)

    def _worth_keeping(self, window: Window, track: Track) -> Passage | None:
        if is_main_lobe_ground(window, track, self._plan.beamwidth_rad) and self._peaks_in_main_lobe(track):
            self._explain_ground(window, track)
            return None
        claim_track(window, track, track.time_s[0], track.time_s[-1], self._segment_s)
        passage = locate(Sensor.of(self._plan, self._calibration), window, track, self._search.max_speed_mps)
        return passage if passage and passage.crossing.score >= _FADED_SCORE else None

    def _peaks_in_main_lobe(self, track: Track) -> bool:
        """Taken as the ground's. A vehicle that enters the beam can have the Doppler of ground that leaves it."""
        rate_mps = range_history(track, *self._flight.pose(track.time_s))[1]
        offset_mps = np.average(rate_mps, weights=np.maximum(track.ratio, 1e-9)) - self._axis_rate_mps()
        return bool(
            abs(offset_mps) < _MAIN_LOBE_BEAMS * self._plan.beamwidth_rad * self._plan.config.platform.speed_mps
        )

    def _explain_ground(self, window: Window, track: Track) -> None:
        middle = np.searchsorted(window.time_s, track.time_s[len(track.time_s) // 2])
        pose = window.pose.select(slice(middle, middle + 1))
        range_m, rate_mps = range_history(track, *pose)
        foot = ground_points(self._terrain.ground, pose, range_m, -rate_mps / np.linalg.norm(pose.velocity_mps))
        claim_points(window, 0, foot.point_m, self._axis_rate_mps())
        self.explain_point(foot.point_m[0], window.time_s[-1])

    def _start_tracks(self, window: Window, until_s: float, now_s: float) -> None:
        ripe = [seeds for time_s, seeds in self._seeds if time_s <= until_s]
        self._seeds = self._seeds[len(ripe) :]
        if not ripe:
            return
        seeds = self._anchored(window, np.concatenate(ripe))
        budget = len(ripe) * (_SEARCHES + self._plan.bins * self._plan.segment_pulses // _CELLS_PER_SEARCH)
        while len(seeds) and budget:
            track, taken, budget = next_track(window, seeds, self._search, budget)
            seeds = seeds[taken:]
            if track is None:
                continue
            passage = self._worth_keeping(window, track)
            if passage and len(self._open) < MAX_OPEN_TRACKS:
                self._open.append(_Open(passage, now_s + _LIFE_DWELLS * passage.dwell_s))
            elif passage:
                self._counters["tracks_dropped"] += 1

    def _anchored(self, window: Window, seeds: np.ndarray) -> np.ndarray:
        """The seeds that can be searched, with their segments and anchors, in the order of their promise."""
        seeds = seeds[seeds["time_s"] >= window.time_s[0]]
        seeds["segment"] = np.searchsorted(window.time_s, seeds["time_s"])
        range_m = self._plan.range_m(seeds["bin"])
        pose = window.pose.select(seeds["segment"])
        axis = aim_at(self._calibration.alignment.beam_log, pose.time_s, range_m).cosine
        foot = ground_points(self._terrain.ground, pose, range_m, axis)
        dips = np.sum((pose.position_m - foot.point_m) * foot.up, axis=1) / range_m
        seeds["anchor"], seeds["ground_share"] = foot.point_m, np.sqrt(np.maximum(1 - dips**2, 0))
        seeds = seeds[seeds["ground_share"] > _MIN_GROUND_SHARE]
        # Movers show mostly in the residue, so those seeds come first.
        return np.asarray(seeds[np.lexsort((-seeds["ratio"], seeds["plane"] == GROUND))])
