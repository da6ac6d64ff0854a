"""The offset of the navigation's clock: the shift in time at which its sway is the one that the ground shows."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.sway import Measurement
from streamgmti.model.course import Course, poses_at

# The error of smoothed fixes lasts from one measurement to the next, so it counts so many times in each.
FIXES_SIGMAS = 4.0
# Offsets are tried in these steps. Each must have fixes for so many of the measurements, and for half of them.
_STEP_S, _LEAST_MEASUREMENTS = 0.01, 5
# An offset must explain this many standard deviations. It may leave this share of what the fixes miss, or this many
# times what noise does.
_LEAST_SIGMAS, _LEFT_SHARE, _LEFT_NOISE = 3.5, 0.2, 1.5


class ClockOffset(NamedTuple):
    """The fixes' times are `late_s` too high, which explains so many standard deviations of the measurements."""

    late_s: float
    sigmas: float


def clock_offset(
    measurements: list[Measurement], course: Course, now_s: float, doubt_mps2: float, reach_s: float
) -> ClockOffset | None:
    """Up to `reach_s` either way. None unless one explains what the fixes miss. `doubt_mps2` is their own error."""
    then_s, own_s, gain_mps, sigma_mps = np.array([each[:4] for each in measurements]).T
    sigma_mps = np.hypot(sigma_mps, FIXES_SIGMAS * doubt_mps2 * (own_s - then_s))
    grid_s = np.arange(then_s[0] - reach_s, now_s + _STEP_S, 2 * _STEP_S)
    toward_mps = poses_at(course, grid_s).velocity_mps @ measurements[len(measurements) // 2].sight

    def squares(offsets_s: np.ndarray) -> np.ndarray:
        later, earlier = (np.interp(each + offsets_s, grid_s, toward_mps) for each in (own_s, then_s))
        return np.asarray(((gain_mps - later + earlier) / sigma_mps) ** 2)

    # An offset is judged by the measurements for which the fixes of its times are known.
    offsets_s = _STEP_S * np.arange(-round(reach_s / _STEP_S), round(reach_s / _STEP_S) + 1)[:, None]
    known = (then_s + offsets_s >= course.first_s) & (own_s + offsets_s <= min(now_s, course.last_s))
    counts, left = known.sum(axis=1), (squares(offsets_s) * known).sum(axis=1)
    enough = counts >= max(_LEAST_MEASUREMENTS, len(measurements) / 2)
    best = int(np.where(enough, left / np.maximum(counts, 1), np.inf).argmin())
    whole = float(squares(np.zeros(1)) @ known[best])
    sigmas = float(np.sqrt(max(whole - left[best], 0)))
    fits = left[best] < max(_LEFT_SHARE * whole, _LEFT_NOISE * counts[best])
    inside = 0 < best < len(offsets_s) - 1
    return (
        ClockOffset(float(offsets_s[best, 0]), sigmas)
        if enough[best] and inside and fits and sigmas > _LEAST_SIGMAS
        else None
    )
