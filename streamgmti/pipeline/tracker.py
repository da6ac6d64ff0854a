"""Association: lines in the evidence become tracks, which are followed until they have crossed the beam."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from streamgmti.association.beam import Beam
from streamgmti.association.center_of_mass import Crossing, find_crossing
from streamgmti.association.maps import EvidenceMaps
from streamgmti.model.geometry import Motion
from streamgmti.pipeline import quick
from streamgmti.pipeline.passages import Examination, Outcome, Suspect, Vehicle, passage_end_s
from streamgmti.pulses.history import History
from streamgmti.screening.ghosts import VEHICLE_LENGTH_M, Known, relation

MAX_OPEN_TRACKS = 2000
REJECTIONS = ("unconfirmed", "stationary", "sidelobe", "piece", "fragment", "too_fast")
# Standard deviations above noise, over the whole passage, that earn a track its estimate.
_PASSAGE_SCORE = 6.5
# In dwells: the longest a track goes unrefined, the longest it lives, and how long an explained echo is kept.
_REVISIT_DWELLS, _LIFE_DWELLS, _KEPT_DWELLS = 0.35, 4.0, 3.0
# Past this SNR an echo shows in the antenna's sidelobes too.
_SIDELOBE_SNR = 1e3


@dataclass(eq=False)
class _Track:
    motion: Motion
    due_s: float
    last_s: float
    snr: float = 0.0
    # The matched filter has placed this motion already, and waits for the rest of its passage.
    placed: bool = False


class Tracker:
    def __init__(self, beam: Beam, history: History, counters: Counter[str]) -> None:
        self.maps = EvidenceMaps(beam)
        self._beam, self._history, self._counters = beam, history, counters
        self._segment_s = beam.plan.segment_pulses / beam.plan.prf_hz
        self._tracks: list[_Track] = []
        self._explained: list[tuple[float, Motion]] = []
        self._reported: list[tuple[float, Known]] = []
        self._suspects: list[Suspect] = []
        self._leg_start_s: float | None = None

    def advance(self, now_s: float, closing: bool = False) -> list[Vehicle]:
        """The vehicles whose passage has ended by `now_s`, or with `closing` all that are still in the beam."""
        self._leg_start_s = now_s - self._segment_s if self._leg_start_s is None else self._leg_start_s
        self._explained = [entry for entry in self._explained if entry[0] > now_s]
        self._reported = [entry for entry in self._reported if entry[0] > now_s]
        motions = [track.motion for track in self._tracks] + [motion for _, motion in self._explained]
        self.maps.claim(motions, self.maps.latest_s)
        for motion in self.maps.new_lines(np.inf if closing else now_s):
            self._open(_Track(motion, now_s, now_s + _LIFE_DWELLS * self._beam.dwell_s(motion)))
        ready = []
        for track in [track for track in self._tracks if closing or track.due_s <= now_s]:
            crossing = None if track.placed else self._follow(track, now_s)
            if crossing is None and not track.placed:
                self._tracks.remove(track)
            elif closing or track.due_s <= now_s:
                ready.append((track, crossing))
        vehicles = []
        # The strongest come first, so that their sidelobes and pieces are recognised.
        for track, crossing in sorted(ready, key=lambda pair: -pair[0].snr):
            self._tracks.remove(track)
            vehicles += self._settle(self._estimate(track, crossing, now_s, closing), now_s)
        due = [each for each in self._suspects if closing or each.main_s <= now_s]
        self._suspects = [each for each in self._suspects if not closing and each.main_s > now_s]
        cleared = [each.vehicle for each in due if self._stayed_faint(each)]
        return vehicles + self._settle(Outcome(cleared, rejections=Counter(sidelobe=len(due) - len(cleared))), now_s)

    def _stayed_faint(self, suspect: Suspect) -> bool:
        """Whether no main lobe has followed an echo that looked like a sidelobe, and nobody has reported it since."""
        beam, vehicle, main_s, motion = self._beam, suspect.vehicle, suspect.main_s, suspect.vehicle.motion
        dwell_s = beam.dwell_s(motion)
        # A sidelobe is too short to settle the Doppler alias, so the main lobe may come on a neighbouring one.
        lines = [beam.shifted(motion, 0, step * beam.plan.alias_mps, 0) for step in (0, -1, 1)]
        ratios = [self.maps.along(line, main_s - 0.6 * dwell_s, main_s)[1][:, :2].sum(axis=1) for line in lines]
        # A main lobe gives hundreds of times the echo's mean ratio, and a vehicle that has left far less.
        own = vehicle.snr * self.maps.interval_s / dwell_s
        faint = not suspect.plainly
        if len(ratios[0]) > 1:
            faint = max(np.median(each) for each in ratios if len(each)) < 0.1 * own + 5
        return bool(faint) and not relation(
            beam, motion, vehicle.covariance, vehicle.snr, [known for _, known in self._reported]
        )

    def begin_leg(self) -> None:
        """After closing: nothing from before is used again."""
        self._leg_start_s = None
        self._explained.clear()
        self.maps.clear()

    def _open(self, track: _Track) -> None:
        if len(self._tracks) < MAX_OPEN_TRACKS:
            self._tracks.append(track)
        else:
            self._counters["tracks_dropped"] += 1

    def _follow(self, track: _Track, now_s: float) -> Crossing | None:
        """Refine a track and decide when to look at it next. None if it has faded into the noise."""
        dwell_s = self._beam.dwell_s(track.motion)
        middle_s = min(track.motion.time_s, now_s - 0.2 * dwell_s)
        motion = self.maps.refined(track.motion.at(middle_s), middle_s - 0.7 * dwell_s, middle_s + 0.7 * dwell_s)
        if motion is None or self._doubles(track, motion, dwell_s):
            return None
        pose, ratios = self.maps.along(motion, middle_s - 1.2 * dwell_s, np.inf)
        if len(ratios) < 3:
            return None
        crossing = find_crossing(self._beam, motion, pose, ratios)
        if crossing.score < _PASSAGE_SCORE - 2:
            return None
        track.motion, track.snr = crossing.motion, crossing.snr
        track.due_s = min(passage_end_s(self._beam, track.motion), now_s + _REVISIT_DWELLS * dwell_s, track.last_s)
        self.maps.claim([motion], now_s - 2 * _REVISIT_DWELLS * dwell_s)
        return crossing

    def _doubles(self, track: _Track, motion: Motion, dwell_s: float) -> bool:
        """Whether a stronger track runs through the same cells."""
        others = [other.motion for other in self._tracks if other.snr > track.snr and not other.placed]
        return bool(np.any(self.maps.cells_apart(motion, others, 0.3 * dwell_s).max(axis=1) < 0.6))

    def _estimate(self, track: _Track, crossing: Crossing | None, now_s: float, closing: bool) -> Outcome:
        if crossing and crossing.score < _PASSAGE_SCORE:
            return Outcome(rejections=Counter(["unconfirmed"]))
        known = self._near(track)
        cheap = self._beam.plan.config.estimation.method == "center_of_mass"
        if cheap and crossing and (vehicle := quick.estimate(self._beam, crossing, self.maps.interval_s, known)):
            return Outcome([vehicle])
        examination = Examination(self._beam, self._history, self._leg_start_s or 0.0, now_s, closing)
        return examination.run(track.motion, known, track.placed)

    def _near(self, track: _Track) -> list[Known]:
        """The reported vehicles and stronger open tracks that share a track's Doppler or its range."""
        others = [known for _, known in self._reported]
        others += [Known(other.motion, None, other.snr) for other in self._tracks if other.snr > 2 * track.snr]
        others += [Known(each.vehicle.motion, None, each.vehicle.snr) for each in self._suspects]
        bins, cells = self.maps.cells_apart(track.motion, [other.motion for other in others], 0.0).T
        near = (cells < 5) | (bins < 5 + VEHICLE_LENGTH_M / self._beam.plan.config.radar.range_spacing_m)
        return [others[index] for index in np.flatnonzero(near)]

    def _settle(self, outcome: Outcome, now_s: float) -> list[Vehicle]:
        self._counters.update({f"rejected_{cause}": count for cause, count in outcome.rejections.items()})
        self._suspects += outcome.suspects
        for motion in outcome.later:
            end_s = passage_end_s(self._beam, motion)
            self._open(_Track(motion, end_s, end_s, placed=True))
        for motion in outcome.standing:
            self._explained.append((now_s + _KEPT_DWELLS * self._beam.dwell_s(motion), motion))
        for vehicle in outcome.vehicles:
            dwell_s = self._beam.dwell_s(vehicle.motion)
            until_s = now_s + _KEPT_DWELLS * dwell_s
            self._reported.append((until_s, Known(vehicle.motion, vehicle.covariance, vehicle.snr)))
            self._explained.append((until_s if vehicle.snr > _SIDELOBE_SNR else now_s + dwell_s / 2, vehicle.motion))
        return outcome.vehicles
