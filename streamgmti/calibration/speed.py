"""The aircraft's speed, as the ground's Doppler rate and the channels' lag show it.

The Doppler rate goes with the square of the speed, and the lag with its inverse. A *share* is a relative error of the
speed, positive where the aircraft is faster than the flight has it. Without fixes a wrong speed is corrected. With
them, a wrong Doppler rate is the fault of another setting, and is named.
"""

import math
from enum import Enum, auto

from streamgmti.calibration.sway import LEAST_SPAN_S, NAMING_SPAN_S, Sway, fit_sway
from streamgmti.model.flight import Flight
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.plan import Plan

# Without fixes, the speed is corrected by up to this share in all. Chosen: more is likelier a wrong setting than wind.
_MOST_SHARE = 0.12
# With fixes, an error of this share is a fault. Chosen: it is 3% of the Doppler rate, of which hills can give about 1%.
_FAULTY_SHARE = 0.015
# The speed is settled once it is known to this share, and the path flown until then is no longer in doubt. Chosen: four
# times the best that map drift can measure.
_SETTLED_SHARE = 0.002
# While speed and sway still look alike, the channels' lag must show the same error, to this share of it. Chosen: with
# less the correction would wait for a longer span, and with more a gust could pass.
_AGREEING_SHARE = 0.3
# A lag that is off by less than this share shows nothing. On simulated flights it is measured to about half of this,
# at worst.
_LEAST_LAG_SHARE = 0.012
# A speed that is off by this share makes ghosts, so a lag that is as far off is a fault.
_FAULTY_LAG_SHARE = 0.02
# The lag no longer counts once the ground has shown the speed to this share. Chosen: a third of what the lag can show.
_CHECKED_SHARE = 0.004
# The first whole passage ends after about this many beam crossings. Until then the ground may still show the speed.
_FIRST_TARGET_PASSAGES = 0.9


class SpeedFault(Enum):
    """The kinds of fault that are named here: a wrong Doppler rate, and a lag that nothing explains."""

    RATE = auto()
    LAG = auto()


class SpeedCheck:
    """The check of one stream's speed, which corrects the flight and reports to its faults.

    lag_error: the doubt that the channels' lag casts on the path.
    """

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self._plan = plan
        self._flight = flight
        self._faults = flight.faults
        self._range_m = float(plan.range_m(plan.bins / 2))
        self._passage_s = plan.mid_dwell_s
        # The last time at which the ground agreed with the speed.
        self._agreed_s = 0.0
        # Whether the ground has ever shown the speed.
        self._checked = False
        # The time of the first check of the lag.
        self._first_s = math.inf
        self._lag_ratio = 1.0
        self.lag_error = NO_PATH_ERROR

    @property
    def failing(self) -> bool:
        """Whether the Doppler rate has been named as wrong."""
        return self._faults.lasts(SpeedFault.RATE)

    def check_lag(self, time_s: float, lag_ratio: float) -> None:
        """Set `lag_error`, and name a lag that is far off. `lag_ratio` is the measured lag over the flight's.

        Until fixes or the ground have shown the speed, a lag that is out may be the speed's fault or the baseline's.
        """
        self._first_s = min(self._first_s, time_s)
        self._lag_ratio = lag_ratio
        share = 0.0 if self._flight.has_fixes or self._checked else abs(lag_ratio - 1)
        self.lag_error = self._path_error(time_s, share) if share > _LEAST_LAG_SHARE else NO_PATH_ERROR

        if share < _FAULTY_LAG_SHARE:
            self._faults.end(SpeedFault.LAG, time_s)
        elif time_s > self._first_s + _FIRST_TARGET_PASSAGES * self._passage_s:
            text = (
                f"the channels' lag is {share:.0%} off, and the ground has too little contrast to show why; check "
                f"platform.speed_mps, which may be {self._flight.speed_mps / lag_ratio:.0f}, and radar.phase_centers_m"
            )
            self._faults.report(SpeedFault.LAG, text, max(time_s - self._passage_s, self._first_s))

    def without_doubtful_speed(self, sway: Sway) -> Sway:
        """The same fit, or one in which sway explains it all if the error of speed that it shows is doubtful.

        Slow sway changes the Doppler rate as a wrong speed does, but neither the fixes' speed nor the channels' lag.
        Where those deny the error and it may be sway, the speed stays, and is in doubt by as much as it seemed wrong.
        """
        share = abs(sway.speed_share)
        if not (sway.shows_speed and share < _MOST_SHARE and self._is_doubtful(sway)):
            return sway
        only_sway = fit_sway(sway.changes, speed_prior=0.0)
        return only_sway._replace(speed_sigma=share) if only_sway.size_mps else sway

    def error(self, time_s: float, sway: Sway) -> PathError:
        """What the lag and a fit of the ground's drift leave in doubt of the path, through the speed."""
        error = self._path_error(time_s, math.hypot(sway.speed_share, sway.speed_sigma))
        if sway.size_mps and not sway.shows_speed:
            # The correction for sway has then set the Doppler rate right.
            return self.lag_error.plus(error._replace(sight_mps2=0.0))
        if sway.shows_speed or self._flight.speed_corrected:
            return self.lag_error.plus(error)
        return self.lag_error

    def check_rate(self, time_s: float, sway: Sway, since_s: float) -> bool:
        """Correct the speed by a fit of the ground's drift, or name a Doppler rate that cannot be corrected.

        The measurements go back to `since_s`. Returns whether the flight's speed has been changed by much.
        """
        flight = self._flight
        share = sway.speed_share
        if sway.span_s < LEAST_SPAN_S and not self._lag_confirms(share):
            return False
        self._checked |= sway.speed_sigma < _CHECKED_SHARE
        if not sway.shows_speed:
            self._faults.end(SpeedFault.RATE, time_s)
            self._refine(sway)
            return False

        # The Doppler rate is 1 + 2 · share times the flight's, and goes with the square of the speed.
        speed_mps = flight.speed_mps * math.sqrt(max(1 + 2 * share, 0))
        if not flight.has_fixes and abs(speed_mps / self._plan.config.platform.speed_mps - 1) < _MOST_SHARE:
            flight.set_speed(speed_mps, self._agreed_s)
            return True

        if (flight.has_fixes and abs(share) < _FAULTY_SHARE) or flight.stale(time_s):
            self._faults.end(SpeedFault.RATE, time_s)
        elif sway.span_s > NAMING_SPAN_S or abs(share) > _MOST_SHARE:
            text = self._rate_warning(share, speed_mps)
            self._faults.report(SpeedFault.RATE, text, max(time_s - self._passage_s, since_s))
        return False

    @property
    def _share_by_lag(self) -> float:
        """The error of speed that would explain the channels' lag."""
        return 1 / self._lag_ratio - 1 if self._lag_ratio > 0 else 0.0

    def _lag_confirms(self, share: float) -> bool:
        by_lag = self._share_by_lag
        return not self._flight.has_fixes and abs(share - by_lag) < _AGREEING_SHARE * abs(by_lag)

    def _is_doubtful(self, sway: Sway) -> bool:
        """Whether a fit's error of speed may be sway, and the fixes or the channels' lag deny it."""
        early = sway.span_s < NAMING_SPAN_S
        if self._flight.has_fixes:
            return early and not self.failing and abs(sway.speed_share) > _FAULTY_SHARE
        by_lag = self._share_by_lag
        lag_denies = abs(sway.speed_share - by_lag) > max(abs(by_lag), _LEAST_LAG_SHARE)
        return (early or sway.size_mps > 0) and lag_denies

    def _refine(self, sway: Sway) -> None:
        """Let a speed that has once been corrected follow the ground, and note up to when the speed is settled."""
        flight = self._flight
        if flight.speed_corrected and abs(sway.speed_share) > sway.speed_sigma / 2:
            flight.set_speed(flight.speed_mps * (1 + sway.speed_share), self._agreed_s)
        if sway.speed_sigma < _SETTLED_SHARE:
            self._agreed_s = max(self._agreed_s, float(sway.changes.then_s[0]))

    def _rate_warning(self, share: float, speed_mps: float) -> str:
        seen = f"the ground's Doppler rate is {abs(2 * share):.0%} {'higher' if share > 0 else 'lower'} than"
        radar = "radar.near_range_m, carrier_hz and prf_hz"
        if self._flight.has_fixes:
            return f"{seen} the navigation gives; check {radar}, and the fixes' latitude and longitude"
        return f"{seen} the settings give; check platform.speed_mps, which seems {speed_mps:.0f}, and {radar}"

    def _path_error(self, time_s: float, share: float) -> PathError:
        """The path's error where the speed is in doubt by a share.

        The ground's acceleration in range, v² / R, is in doubt by twice that share. Without fixes, the distance flown
        since the speed was settled is in doubt by the share itself.
        """
        speed_mps = self._flight.speed_mps
        flown_m = 0.0 if self._flight.has_fixes else speed_mps * (time_s - self._agreed_s)
        return PathError(along_m=share * flown_m, sight_mps=0.0, sight_mps2=2 * share * speed_mps**2 / self._range_m)
