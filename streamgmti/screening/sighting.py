"""A sighting: an echo's range history as the tests against its neighbours need it, be it a track's or a vehicle's.

An echo is compared with another at its *key instants*, which divide its energy into equal shares. So a test speaks of
where the echo's energy lies, and not of its faint ends.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.passage import Passage
from streamgmti.estimation.belief import VELOCITY, state_covariance
from streamgmti.estimation.vehicle import Vehicle, turn_rate
from streamgmti.model.site import point_of, vector_of
from streamgmti.support.jit import brief, kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import interpolated
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import ZERO, Vector

# The shares of an echo's energy that have come by its key instants. Their number is odd, so that one is the middle.
_KEY_SHARES = np.linspace(0.1, 0.9, 9)
# This is added to each power, so that the running energy rises strictly, even through a fade.
_LEAST_POWER = 1e-9

# A summary of a sighting, by which most others are told from it at a glance. All fields are float64.
EXTENT = np.dtype(
    [
        # The sighting's own.
        ("snr", float),
        ("dwell_s", float),
        # The middle key instant, and the slant range then.
        ("middle_s", float),
        ("middle_m", float),
        # The time, range and range rate at which the history begins,
        ("first_s", float),
        ("first_m", float),
        ("first_mps", float),
        # and those at which it ends.
        ("last_s", float),
        ("last_m", float),
        ("last_mps", float),
        # Bounds on the range between those ends.
        ("nearest_m", float),
        ("farthest_m", float),
    ]
)
_EXTENT_FLOATS = EXTENT.itemsize // np.dtype(float).itemsize


class Body(NamedTuple):
    """What a fit has told of an echo's vehicle. For a track, which has not been `fitted`, all else is zero.

    - `plain` says that it is steady and hardly fades.
    - `turn_rate_rad_per_s` is how fast it turns, if all of its acceleration goes into turning.
    - `point_m` and `velocity_mps` are its state at `time_s`, in the flight's axes.
    - `place_m2` and `velocity_m2ps2` are the variances of those two, each summed over both level axes.
    """

    fitted: bool
    plain: bool
    turn_rate_rad_per_s: float
    time_s: float
    point_m: Vector
    velocity_mps: Vector
    place_m2: float
    velocity_m2ps2: float


@by_reference
class Sighting(NamedTuple):
    """An echo while it was seen.

    - `range_m` and `rate_mps` are its slant range and range rate at the two or more rising times `time_s`.
    - `key_s` are its key instants.
    - `snr` is the power ratio of its whole passage, and `dwell_s` the time in which it crosses the 3 dB beam.
    - `body` is its vehicle.
    - `like_sidelobe` says that its envelope fits a sidelobe of the antenna.
    """

    time_s: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    key_s: np.ndarray
    snr: float
    dwell_s: float
    body: Body
    like_sidelobe: bool


class Seen(NamedTuple):
    """A sighting with its `extent`: one `EXTENT` viewed as floats, which NumPy joins far quicker than records."""

    sighting: Sighting
    extent: np.ndarray


class Separation(NamedTuple):
    """An echo's range and range rate less another's at some instant.

    `unseen_s` is how far that instant lies outside the other's history, which has been extrapolated for so long.
    """

    range_m: float
    rate_mps: float
    unseen_s: float


@brief
@kernel
def of_passage(passage: Passage) -> Seen:
    """The sighting of a track that has no fit yet. It holds the segments that were followed, and one to each side."""
    track = passage.track
    time_s = passage.pose.time_s
    first = min(max(count_below(time_s, track.time_s[0]) - 1, 0), len(time_s) - 2)
    stop = count_below(time_s, track.time_s[-1]) + 2
    history = time_s[first:stop], passage.range_m[first:stop], passage.rate_mps[first:stop]

    no_body = Body(
        fitted=False,
        plain=False,
        turn_rate_rad_per_s=0.0,
        time_s=0.0,
        point_m=ZERO,
        velocity_mps=ZERO,
        place_m2=0.0,
        velocity_m2ps2=0.0,
    )
    key_s = _key_instants(track.time_s, track.ratio)
    return with_extent(Sighting(*history, key_s, passage.crossing.snr, passage.dwell_s, no_body, False))


@brief
@kernel
def of_vehicle(vehicle: Vehicle, like_sidelobe: bool) -> Seen:
    """The sighting of a fitted vehicle. `like_sidelobe` says that its envelope fits a sidelobe of the antenna."""
    time_s = vehicle.pose.time_s
    instant = vehicle.instant
    covariance = state_covariance(vehicle.belief)
    body = Body(
        fitted=True,
        plain=vehicle.plain,
        turn_rate_rad_per_s=turn_rate(time_s, vehicle.velocity, vehicle.powers),
        time_s=time_s[instant],
        point_m=point_of(vehicle.site, vehicle.place[instant]),
        velocity_mps=vector_of(vehicle.site, vehicle.velocity[instant]),
        place_m2=covariance[0, 0] + covariance[1, 1],
        velocity_m2ps2=covariance[VELOCITY, VELOCITY] + covariance[VELOCITY + 1, VELOCITY + 1],
    )
    key_s = _key_instants(time_s, vehicle.powers)
    return with_extent(
        Sighting(time_s, vehicle.range_m, vehicle.rate_mps, key_s, vehicle.snr, vehicle.dwell_s, body, like_sidelobe)
    )


@leaf
def middle_s(echo: Sighting) -> float:
    """The instant by which half of an echo's energy has come."""
    return echo.key_s[len(echo.key_s) // 2]


@kernel
def with_extent(echo: Sighting) -> Seen:
    """A sighting together with its `EXTENT`."""
    time_s = echo.time_s
    range_m = echo.range_m
    rate_mps = echo.rate_mps
    nearest_m = np.inf
    farthest_m = -np.inf
    for n in range(len(time_s)):
        # Between two instants the range may turn back, but by less than its rate covers in that time.
        slack_m = abs(rate_mps[n]) * (time_s[min(n + 1, len(time_s) - 1)] - time_s[n])
        nearest_m = min(nearest_m, range_m[n] - slack_m)
        farthest_m = max(farthest_m, range_m[n] + slack_m)

    floats = np.empty(_EXTENT_FLOATS)
    extent = floats.view(EXTENT)[0]
    extent["snr"] = echo.snr
    extent["dwell_s"] = echo.dwell_s
    extent["middle_s"] = middle_s(echo)
    extent["middle_m"], _ = history_at(echo, middle_s(echo))
    extent["first_s"] = time_s[0]
    extent["first_m"] = range_m[0]
    extent["first_mps"] = rate_mps[0]
    extent["last_s"] = time_s[-1]
    extent["last_m"] = range_m[-1]
    extent["last_mps"] = rate_mps[-1]
    extent["nearest_m"] = nearest_m
    extent["farthest_m"] = farthest_m
    return Seen(echo, floats)


@leaf
def range_bounds(extent: np.void, time_s: float) -> tuple[float, float]:
    """From an `EXTENT`, the least and most range that `history_at` can give at a time. Beyond the ends they agree."""
    if extent["first_s"] < time_s <= extent["last_s"]:
        return extent["nearest_m"], extent["farthest_m"]

    early = time_s <= extent["first_s"]
    elapsed_s = time_s - (extent["first_s"] if early else extent["last_s"])
    end_m = extent["first_m"] if early else extent["last_m"]
    end_mps = extent["first_mps"] if early else extent["last_mps"]
    slope_mps2 = (extent["last_mps"] - extent["first_mps"]) / (extent["last_s"] - extent["first_s"])
    range_m = end_m + (end_mps + slope_mps2 * elapsed_s / 2) * elapsed_s
    return range_m, range_m


@brief
@leaf
def history_at(echo: Sighting, time_s: float) -> tuple[float, float]:
    """An echo's slant range and range rate at any time. Beyond its ends it goes on with its mean Doppler slope."""
    known_s = echo.time_s
    rate_mps = echo.rate_mps
    after = count_below(known_s, time_s)
    start = max(after - 1, 0)

    # The slope is taken between these two samples.
    within = 0 < after < len(known_s)
    low = start if within else 0
    high = after if within else len(known_s) - 1
    elapsed_s = time_s - known_s[start]
    change_mps = (rate_mps[high] - rate_mps[low]) / (known_s[high] - known_s[low]) * elapsed_s
    return echo.range_m[start] + (rate_mps[start] + change_mps / 2) * elapsed_s, rate_mps[start] + change_mps


@leaf
def separation(echo: Sighting, other: Sighting, time_s: float) -> Separation:
    own_m, own_mps = history_at(echo, time_s)
    other_m, other_mps = history_at(other, time_s)
    unseen_s = max(other.time_s[0] - time_s, time_s - other.time_s[-1], 0.0)
    return Separation(own_m - other_m, own_mps - other_mps, unseen_s)


@kernel
def _key_instants(time_s: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """When the running sum of an echo's powers reaches each of `_KEY_SHARES`. A negative power counts as 0."""
    running = np.empty(len(powers))
    energy = 0.0
    for n in range(len(powers)):
        energy = energy + max(powers[n], 0.0) + _LEAST_POWER
        running[n] = energy

    key_s = np.empty(len(_KEY_SHARES))
    for n in range(len(key_s)):
        key_s[n] = interpolated(running, time_s, _KEY_SHARES[n] * energy)
    return key_s
