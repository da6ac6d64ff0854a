"""Where the aircraft is on the flight's axes: straight and level, or as its navigation says.

Every stage takes its geometry from this path, so there is no separate motion compensation. A fix waits until the pulses
reach its time. It is then moved to the antenna (`mounting.py`), checked (`fix_checks.py`), and added to those that the
spline is fitted to (`fixes.py`). That spline is the *given* course. Autofocus may add a *correction* to it, from what
the ground's echo shows.
"""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamgmti.config import Config
from streamgmti.model.attitude import NO_SWING, BeamSwing, beam_swing, is_crab
from streamgmti.model.course import Course, Pose, fit_spline, motion_at, poses_at
from streamgmti.model.earth import PLANE, Earth, geodetic, level_axes, point_at
from streamgmti.model.faults import Faults
from streamgmti.model.fix_checks import OPENING_S, FixChecks
from streamgmti.model.fixes import Fixes, spline_breaks_s
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.mounting import Mounting
from streamgmti.model.navigation import Fix
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.smoothing import KNOT_SPACING_S
from streamgmti.model.straight import line_course, straight_course
from streamgmti.support.jit import brief, leaf
from streamgmti.support.units import FULL_TURN_DEG
from streamgmti.support.vectors import XYZ, ZERO, Vector, as_vector, cross, dot, moved

# At most this many fixes wait for their time, and more are dropped. Chosen: it bounds the memory when fixes are on a
# clock far ahead of the pulses', and holds half an hour of them at 50 Hz.
MAX_WAITING_FIXES = 100_000
# A fix that follows the last one sooner than this is skipped. Chosen: it lets 50 Hz through with some jitter, and
# closer fixes add work but nothing to the path of an aircraft.
_MIN_SPACING_S = 0.019
# Navigation has stopped when there has been no fix for this long. Chosen: fixes at 1 Hz may miss a beat, and a longer
# wait would leave more of a guessed path unflagged.
_STALE_S = 3.0
# Targets wait for the path to settle, but not for longer than this. Chosen: it covers fixes at 1 Hz, and bounds the
# delay when they are sparser or stop.
_LONGEST_LAG_S = 1.2
# A fix is dropped if the step to it implies a speed that differs from the configured one by this ratio or more.
# Chosen: wide, since noise counts in full over one short step. `fix_checks.py` names smaller errors that last.
_WILD_SPEED_RATIO = 3.0
# Where navigation alone places the flight, the first good pair is sought among this many fixes at a time. Chosen: it
# bounds the work for one segment, since each pair costs a geodesic.
FIRST_FIXES = 100
# Turns are found by comparing the mean tracks of two successive intervals of this length. Chosen: sway averages out
# over a longer one, but a turn is seen later.
_TURN_INTERVAL_S = 2.0
# The aircraft is turning if those tracks differ by more than this. Chosen: a standard turn of 3° a second gives 6°.
# Too small a value would end legs for sway alone.
_TURN_RAD = math.radians(2.5)
# The path is remembered for this much longer than the oldest pulses and the test for turns need it. Chosen: it keeps
# the spline's first piece, which is the least certain, out of use.
_SPARE_MEMORY_S = 1


class KnownFlight(NamedTuple):
    """The flight as it is known at one time, as a value that other threads can keep.

    `frame` is None while the flight has no place on the Earth. `last_fixes_s` are the times of the last two fixes, or
    of as many as there are. `error` is what the fixes and the ground leave in doubt over a passage that has just ended.
    """

    course: Course
    frame: TrackFrame | None
    last_fixes_s: tuple[float, ...]
    error: PathError = NO_PATH_ERROR

    def unsettled_s(self, time_s: float) -> float:
        """For how long up to `time_s` the path is too uncertain for a phase history: around and past the last fix.

        It is zero if the next fix is too long in coming to be waited for.
        """
        if len(self.last_fixes_s) < 2:
            return 0.0
        lag_s = time_s - _settled_s(self.last_fixes_s)
        return lag_s if 0 < lag_s < _LONGEST_LAG_S else 0.0

    def unguided_s(self, time_s: float) -> float:
        """For how long by `time_s` the flight has been taken as straight for want of fixes.

        It is zero while they come, and never zero if none has come.
        """
        if not self.last_fixes_s:
            return max(abs(time_s), _STALE_S)
        return time_s - self.last_fixes_s[-1] if time_s > self.last_fixes_s[-1] + _STALE_S else 0.0


class Correction(NamedTuple):
    """What is to be added to the given path: (time, 3) `steps_m` on the flight's axes, at evenly spaced `time_s`."""

    time_s: np.ndarray
    steps_m: np.ndarray


class _MountedFix(NamedTuple):
    """One fix as it was `given`, and as it is for the `antenna` and on the pulses' clock."""

    given: Fix
    antenna: Fix


class Flight:
    """The path of one stream's aircraft.

    Fixes count only once `advance` has passed their time, so results do not depend on when they arrive.

    `frame` and `earth` come from `[platform]`, or else from the first fixes. Until then they are None and the plane.
    `faults` are those of the whole stream. `speed_mps` holds where there are no fixes. The path is remembered for
    `memory_s`, and `fixes_error` is what rough fixes leave in doubt of it.
    """

    def __init__(self, config: Config, history_s: float, counters: Counter[str]) -> None:
        """`history_s` is as for `remember`."""
        self.frame = TrackFrame.of(config)
        self.earth = Earth.of(self.frame) if self.frame else PLANE
        self.faults = Faults()
        self.checks = FixChecks(config, self.faults)
        self.speed_mps = config.platform.speed_mps
        self.fixes_error = NO_PATH_ERROR
        self._config = config
        self._counters = counters
        self.remember(history_s)

        self._mounting = Mounting(config.navigation)
        # The fixes whose time has not yet come, as they were given and in order of time.
        self._waiting: list[Fix] = []
        # The fixes whose time has come while there is no frame to put them in.
        self._unplaced: list[_MountedFix] = []
        # The time of the last fix that has arrived since the last `advance`, and that of the last one that fell due.
        self._newest_s: float | None = None
        self._last_due_s = -math.inf

        self._fixes = Fixes()
        self._last_fix: Fix | None = None
        self._through_fixes: Course | None = None
        # Without fixes, the aircraft would have been at the origin at this time, had it always flown at `speed_mps`.
        self._origin_s = 0.0

        self._correction: Correction | None = None
        self._ground_error = NO_PATH_ERROR
        # The course with the correction, from when it is first asked for until either changes.
        self._corrected: Course | None = None

    def remember(self, history_s: float) -> None:
        """Keep enough of the path for pulses that are `history_s` old, and for seeing turns."""
        self.memory_s = history_s + 2 * _TURN_INTERVAL_S + _SPARE_MEMORY_S
        # The path's error is stated over half of the history, which is about one beam crossing.
        self._passage_s = history_s / 2

    @property
    def has_fixes(self) -> bool:
        return len(self._fixes) > 0

    @property
    def smoothed(self) -> bool:
        """Whether the fixes have been found rounded, noisy or sparse."""
        return self._fixes.smoothed

    @property
    def settled_s(self) -> float:
        """The time up to which later fixes will hardly change the path. There must be a fix."""
        return _settled_s(self._fixes.time_s[-2:].tolist())

    @property
    def speed_corrected(self) -> bool:
        """Whether the path rests on a speed that the ground has shown, and not on the configured one."""
        return not self.has_fixes and self.speed_mps != self._config.platform.speed_mps

    def add(self, fixes: Iterable[Fix]) -> None:
        """Queue fixes as the navigation gives them, in any order."""
        for fix in fixes:
            self._newest_s = fix.time_s + self._config.navigation.time_offset_s
            if len(self._waiting) < MAX_WAITING_FIXES:
                bisect.insort(self._waiting, fix, key=_time_of)
            else:
                self._counters["fixes_dropped"] += 1

    def advance(self, time_s: float) -> None:
        """Check the fixes up to `time_s` on the pulses' clock, and fit the path again if any is admitted."""
        due = self._take_due(time_s)
        self.checks.check_clock(time_s, self._newest_s, time_s - self._last_due_s)
        self._newest_s = None

        admitted = [fix for fix in due if self.checks.admits(fix.antenna)]
        self._counters["fixes_dropped"] += len(due) - len(admitted)
        if self.frame is None:
            admitted = self._find_frame(admitted)
        if not admitted:
            return

        for fix in admitted:
            if fix.antenna.time_s >= max(time_s - self.memory_s, self._last_fix_s + _MIN_SPACING_S):
                self._append(fix)
        self._fixes.forget_before(time_s - self.memory_s)
        self._fit_fixes()
        if self.has_fixes and time_s > self._fixes.time_s[0] + self._passage_s:
            self.checks.check_noise(float(self._fixes.time_s[0]), time_s, self.fixes_error)

    def set_speed(self, speed_mps: float, since_s: float) -> None:
        """Change the speed of a flight without fixes. The aircraft keeps the place that it had at `since_s`."""
        self._origin_s = since_s - (since_s - self._origin_s) * self.speed_mps / speed_mps
        self.speed_mps = speed_mps
        self._corrected = None

    def correct(self, correction: Correction | None, error: PathError) -> None:
        """Replace the correction by what the ground has now shown. `error` is what that leaves in doubt."""
        self._correction = correction
        self._corrected = None
        self._ground_error = error

    def pose(self, time_s: "float | np.ndarray") -> Pose:
        """The aircraft on the corrected course, at a time or at an array of times of any shape."""
        times = np.array(time_s, float)
        course = self.course(float(times.min()), float(times.max())) if times.size else self.course(0, 0)
        poses = poses_at(course, times.ravel())
        shape = (*times.shape, XYZ)
        return Pose(times, poses.position_m.reshape(shape), poses.velocity_mps.reshape(shape))

    def course(self, first_s: float, last_s: float) -> Course:
        """The path as it is known now, with the ground's correction. It holds between these times."""
        if self._correction is None:
            return self.given_course(first_s, last_s)
        if self._corrected is None:
            self._corrected = self._corrected_by(self._correction)
        return self._corrected

    def given_course(self, first_s: float, last_s: float) -> Course:
        """The path without the correction.

        Without fixes it is straight and level, at `speed_mps` and the configured height.
        """
        if self._through_fixes is not None:
            return self._through_fixes
        height_m = self._config.platform.height_m
        return straight_course(self.frame, height_m, self.speed_mps, self._origin_s, first_s, last_s)

    def known(self, time_s: float) -> KnownFlight:
        """What is known now of the flight, from `memory_s` before a time to as long after it."""
        last_fixes_s = tuple(self._fixes.time_s[-2:].tolist())
        course = self.course(time_s - self.memory_s, time_s + self.memory_s)
        return KnownFlight(course, self.frame, last_fixes_s, self.fixes_error.plus(self._ground_error))

    def beam_swing(self, velocity_mps: Vector) -> BeamSwing:
        """How far the last fix's heading and pitch swing the beam forward, at this velocity on the flight's axes."""
        if self._last_fix is None:
            return NO_SWING
        return beam_swing(self.earth, self._last_fix, velocity_mps)

    def turning(self, time_s: float) -> bool:
        """Whether the fixes show a turn up to this time. At a stream's start, intervals of half the length serve."""
        if self._through_fixes is None or len(self._fixes) < 2:
            return False
        interval_s = min(_TURN_INTERVAL_S, (time_s - float(self._fixes.time_s[0])) / 2)
        if interval_s < _TURN_INTERVAL_S / 2:
            return False
        return abs(_turn_rad(self._through_fixes, time_s, interval_s)) > _TURN_RAD

    def stale(self, time_s: float) -> bool:
        """Whether navigation was given and has stopped."""
        return self.has_fixes and time_s > self._last_fix_s + _STALE_S

    @property
    def _last_fix_s(self) -> float:
        return float(self._fixes.time_s[-1]) if self.has_fixes else -math.inf

    def _take_due(self, time_s: float) -> list[_MountedFix]:
        """Take the fixes up to a time out of the queue. Those that cannot be moved to the antenna are left out."""
        count = bisect.bisect_right(self._waiting, time_s - self._config.navigation.time_offset_s, key=_time_of)
        due = []
        for given in self._waiting[:count]:
            antenna = self._mounting.at_antenna(given)
            if self._mounting.placed:
                due.append(_MountedFix(given, antenna))
                self._last_due_s = antenna.time_s
        del self._waiting[:count]
        return due

    def _append(self, fix: _MountedFix) -> None:
        """Add a fix to the path, or drop it if the aircraft cannot have reached it.

        If all are dropped until the path is stale, the fix before them was at fault, and the path begins again.
        """
        antenna = fix.antenna
        if self.has_fixes:
            position_m = point_at(self.earth, antenna.latitude_deg, antenna.longitude_deg, antenna.altitude_m)
            distance_m = math.dist(position_m, self._fixes.last_position_m)
            if not self._can_fly(distance_m, antenna.time_s - self._last_fix_s):
                self._counters["fixes_dropped"] += 1
                if not self.stale(antenna.time_s):
                    return
                self._fixes.clear()
        self._fixes.append(self.earth, antenna, fix.given)
        self._last_fix = antenna

    def _can_fly(self, distance_m: float, elapsed_s: float) -> bool:
        return 1 / _WILD_SPEED_RATIO < distance_m / elapsed_s / self._config.platform.speed_mps < _WILD_SPEED_RATIO

    def _fit_fixes(self) -> None:
        """Make the given course anew from the fixes that are kept."""
        if len(self._fixes) > 1:
            self._through_fixes, self.fixes_error = self._fixes.course(self.earth, self._passage_s)
        elif self.has_fixes:
            self._through_fixes = self._from_one_fix()
        self._corrected = None

    def _from_one_fix(self) -> Course:
        """Level flight from the only fix, at the configured speed.

        It follows the fix's heading. It runs along track if there is none, or if that contradicts `[platform]`.
        """
        fix = self._last_fix
        assert self.frame and fix
        place = fix.latitude_deg, fix.longitude_deg
        bearing_deg = self.frame.axis_bearing_deg(*place)
        may_have_turned = fix.time_s > OPENING_S
        if fix.heading_deg is not None and (may_have_turned or is_crab(math.radians(fix.heading_deg - bearing_deg))):
            bearing_deg = fix.heading_deg

        forward, _, _ = level_axes(self.earth, *place, bearing_deg)
        velocity_mps = moved(ZERO, forward, self._config.platform.speed_mps)
        position_m = self._fixes.last_position_m
        return line_course(fix.time_s, position_m, velocity_mps, 0.0, geodetic(self.earth, position_m).up)

    def _corrected_by(self, correction: Correction) -> Course:
        """The spline through the given path plus a correction, at the correction's times."""
        time_s = correction.time_s
        position_m = poses_at(self.given_course(time_s[0], time_s[-1]), time_s).position_m + correction.steps_m
        breaks_s = spline_breaks_s(time_s)
        cubics = fit_spline(time_s, position_m, breaks_s)
        up = geodetic(self.earth, as_vector(position_m[-1])).up
        return Course(breaks_s[:-1], cubics, float(time_s[0]), float(time_s[-1]), up if self.earth.is_round else ZERO)

    def _find_frame(self, admitted: list[_MountedFix]) -> list[_MountedFix]:
        """Keep fixes until they give a frame, and then return them all. Those that were tried in vain are dropped."""
        kept = self._unplaced + admitted
        self.frame = self._frame_from([fix.antenna for fix in kept[:FIRST_FIXES]])
        if self.frame is None:
            # The last one that was tried may still make a pair with the next.
            tried = max(min(len(kept), FIRST_FIXES) - 1, 0)
            self._unplaced = kept[tried:][-MAX_WAITING_FIXES:]
            self._counters["fixes_dropped"] += len(kept) - len(self._unplaced)
            return []
        self.earth = Earth.of(self.frame)
        self._unplaced = []
        return kept

    def _frame_from(self, fixes: list[Fix]) -> TrackFrame | None:
        """The frame in which a straight flight through the first two good fixes was at the origin at time 0."""
        ground = self._config.platform.ground_elevation_m, self._config.radar.look_side
        for first, second in itertools.pairwise(fixes):
            northward = TrackFrame(first.latitude_deg, first.longitude_deg, 0.0, *ground)
            elapsed_s = second.time_s - first.time_s
            north_m, aside_m = northward.from_geodetic(second.latitude_deg, second.longitude_deg)
            if elapsed_s > 0 and self._can_fly(math.hypot(north_m, aside_m), elapsed_s):
                origin = northward.to_geodetic(-north_m * first.time_s / elapsed_s, -aside_m * first.time_s / elapsed_s)
                heading_deg = northward.bearing_deg(*origin, math.atan2(aside_m, north_m))
                return TrackFrame(*origin, heading_deg % FULL_TURN_DEG, *ground)
        return None


def _time_of(fix: Fix) -> float:
    return fix.time_s


def _settled_s(last_fixes_s: Sequence[float]) -> float:
    """The time up to which the path is settled, from the times of the last one or two fixes.

    Between fixes that are further apart than the knots, the spline's last piece is out by centimetres.
    """
    before_s = last_fixes_s[0]
    last_s = last_fixes_s[-1]
    return before_s if last_s - before_s > KNOT_SPACING_S else last_s


@brief
@leaf
def _turn_rad(course: Course, time_s: float, interval_s: float) -> float:
    """The level angle between the chords that the aircraft flew in the two intervals before a time."""
    between_m = motion_at(course, time_s - interval_s).position_m
    up = course.up
    before = moved(between_m, motion_at(course, time_s - 2 * interval_s).position_m, -1.0)
    after = moved(motion_at(course, time_s).position_m, between_m, -1.0)
    return np.arctan2(dot(cross(before, after), up), dot(before, after) - dot(before, up) * dot(after, up))
