"""The aircraft's speed, as the ground's Doppler rate and the channels' lag show it.

Without fixes a wrong speed is corrected. With them, a wrong Doppler rate is the fault of another setting, and is named.
"""

import math
from enum import Enum, auto

from streamgmti.calibration.sway import LEAST_SPAN_S, NAMING_SPAN_S, Sway, fit_sway
from streamgmti.model.flight import Flight
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.plan import Plan

# Without fixes, the speed is corrected by up to this share in all.
_MOST_SHARE = 0.12
# With fixes, an error of this share is a fault.
_FAULTY_SHARE = 0.015
# The speed is settled once it is known to this share.
_SETTLED_SHARE = 0.002
# While speed and sway still look alike, the channels' lag must show the same error, to this share of it.
_AGREEING_SHARE = 0.3
# On simulated flights the channels' lag is measured to about half of this share, at worst.
_LEAST_LAG_SHARE = 0.012
# A speed that is off by this share makes ghosts, so a lag that is as far off is a fault.
_FAULTY_LAG_SHARE = 0.02
# The lag no longer counts once the ground has shown the speed to this share.
_CHECKED_SHARE = 0.004
# The first whole passage ends after about this many beam crossings. Until then the ground may still show the speed.
_FIRST_TARGET_PASSAGES = 0.9


class Speed(Enum):
    """The kinds of fault that are named here."""

    RATE = auto()
    LAG = auto()


class SpeedCheck:
    """`lag_error` is the doubt that the channels' lag casts on the path."""

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self._plan = plan
        self._flight = flight
        self._faults = flight.faults
        self._range_m = float(plan.range_m(plan.bins / 2))
        self._passage_s = plan.dwell_s(self._range_m)
        # The last time at which the ground agreed with the speed, and whether it has ever shown the speed.
        self._agreed_s = 0.0
        self._checked = False
        self._first_s = math.inf
        self._lag_ratio = 1.0
        self.lag_error = NO_PATH_ERROR

    @property
    def failing(self) -> bool:
        """Whether the Doppler rate has been named as wrong."""
        return self._faults.lasts(Speed.RATE)

    def check_lag(self, time_s: float, lag_ratio: float) -> None:
        """`lag_ratio` is the channels' measured lag over the one that the flight gives.

        Until the ground has shown the speed, a lag that is out may be the speed's fault or the baseline's.
        """
        share = 0.0 if self._flight.has_fixes or self._checked else abs(lag_ratio - 1)
        self.lag_error = self._path_error(time_s, share) if share > _LEAST_LAG_SHARE else NO_PATH_ERROR
        self._first_s = min(self._first_s, time_s)
        self._lag_ratio = lag_ratio
        if share < _FAULTY_LAG_SHARE:
            self._faults.end(Speed.LAG, time_s)
        elif time_s > self._first_s + _FIRST_TARGET_PASSAGES * self._passage_s:
            text = (
                f"the channels' lag is {share:.0%} off, and the ground has too little contrast to show why; check "
                f"platform.speed_mps, which may be {self._flight.speed_mps / lag_ratio:.0f}, and radar.phase_centers_m"
            )
            self._faults.report(Speed.LAG, text, max(time_s - self._passage_s, self._first_s))

    def without_doubtful_speed(self, sway: Sway) -> Sway:
        """Slow sway changes the Doppler rate as a wrong speed does, but neither the fixes' speed nor the channels' lag.

        Where those deny an error of speed, and it may be sway, sway is made to explain it all. The speed then stays,
        and is in doubt by as much as it seemed wrong.
        """
        share = sway.speed_share
        by_lag = self._share_by_lag
        early = sway.span_s < NAMING_SPAN_S
        if self._flight.has_fixes:
            doubtful = early and not self.failing and abs(share) > _FAULTY_SHARE
        else:
            doubtful = (early or sway.size_mps > 0) and abs(share - by_lag) > max(abs(by_lag), _LEAST_LAG_SHARE)
        if not (sway.shows_speed and doubtful and abs(share) < _MOST_SHARE):
            return sway
        alone = fit_sway(sway.gains, speed_prior=0.0)
        return alone._replace(speed_sigma=abs(share)) if alone.size_mps else sway

    def error(self, time_s: float, sway: Sway) -> PathError:
        """What the lag and a fit of the ground's drift leave in doubt."""
        error = self._path_error(time_s, math.hypot(sway.speed_share, sway.speed_sigma))
        if sway.size_mps and not sway.shows_speed:
            # The correction for sway has then set the Doppler rate right.
            return self.lag_error.plus(error._replace(sight_mps2=0.0))
        return self.lag_error.plus(error) if sway.shows_speed or self._flight.speed_corrected else self.lag_error

    def check_rate(self, time_s: float, sway: Sway, since_s: float) -> bool:
        """The measurements go back to `since_s`. Returns whether it has changed the flight's speed by much."""
        flight = self._flight
        share = sway.speed_share
        if sway.span_s < LEAST_SPAN_S and not self._lag_confirms(share):
            return False
        self._checked |= sway.speed_sigma < _CHECKED_SHARE
        if not sway.shows_speed:
            self._faults.end(Speed.RATE, time_s)
            self._refine(sway)
            return False
        speed_mps = flight.speed_mps * math.sqrt(max(1 + 2 * share, 0))
        if not flight.has_fixes and abs(speed_mps / self._plan.config.platform.speed_mps - 1) < _MOST_SHARE:
            flight.set_speed(speed_mps, self._agreed_s)
            return True
        if (flight.has_fixes and abs(share) < _FAULTY_SHARE) or flight.stale(time_s):
            self._faults.end(Speed.RATE, time_s)
        elif sway.span_s > NAMING_SPAN_S or abs(share) > _MOST_SHARE:
            text = self._about_rate(share, speed_mps)
            self._faults.report(Speed.RATE, text, max(time_s - self._passage_s, since_s))
        return False

    @property
    def _share_by_lag(self) -> float:
        return 1 / self._lag_ratio - 1 if self._lag_ratio > 0 else 0.0

    def _lag_confirms(self, share: float) -> bool:
        by_lag = self._share_by_lag
        return not self._flight.has_fixes and abs(share - by_lag) < _AGREEING_SHARE * abs(by_lag)

    def _refine(self, sway: Sway) -> None:
        """A speed that has once been corrected follows the ground from then on."""
        flight = self._flight
        if flight.speed_corrected and abs(sway.speed_share) > sway.speed_sigma / 2:
            flight.set_speed(flight.speed_mps * (1 + sway.speed_share), self._agreed_s)
        if sway.speed_sigma < _SETTLED_SHARE:
            self._agreed_s = max(self._agreed_s, float(sway.gains.then_s[0]))

    def _about_rate(self, share: float, speed_mps: float) -> str:
        seen = f"the ground's Doppler rate is {abs(2 * share):.0%} {'higher' if share > 0 else 'lower'} than"
        radar = "radar.near_range_m, carrier_hz and prf_hz"
        if self._flight.has_fixes:
            return f"{seen} the navigation gives; check {radar}, and the fixes' latitude and longitude"
        return f"{seen} the settings give; check platform.speed_mps, which seems {speed_mps:.0f}, and {radar}"

    def _path_error(self, time_s: float, share: float) -> PathError:
        """Where the ground's Doppler rate, v² / R, is in doubt as if the speed were by a share."""
        speed_mps = self._flight.speed_mps
        flown_m = 0.0 if self._flight.has_fixes else speed_mps * (time_s - self._agreed_s)
        return PathError(share * flown_m, 0.0, 2 * share * speed_mps**2 / self._range_m)
