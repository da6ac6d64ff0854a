"""Checks of what a table's header left unsaid, against its values."""

from pathlib import Path

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.navigation.layout import Layout
from streamgmti.formats.navigation.log import FIELDS, TIME, NavigationLog
from streamgmti.model.geodesy import east_north_m

_PLACE = [FIELDS.index("latitude_deg"), FIELDS.index("longitude_deg")]
_LEVEL_VELOCITY = [FIELDS.index("east_velocity_mps"), FIELDS.index("north_velocity_mps")]
# Headings and velocities are compared with the track over at most this many steps, spread over the file.
_MOST_STEPS = 1000
# A full turn in radians, rounded up as a file may have it.
_TURN_RAD = 6.3
# The cosine of 20°. A crab of less than that, on a track near north, could be mistaken for radians.
_AHEAD = 0.94
# Of the other units of speed, the knot is the nearest to a metre a second, at a ratio of 1.94.
_SPEED_RATIO = 1.5
# Times are too coarse if more than one step in this many takes no time. Whole seconds at 2 Hz make it one in two.
_STEPS_PER_TIMELESS = 3


def check_guesses(log: NavigationLog, layout: Layout, path: Path) -> None:
    """Refuse a table whose values contradict how it was read. Our own names leave nothing unsaid."""
    if not layout.header.is_own and _times_are_coarse(log):
        raise InputError(
            f"{path}: many of its rows have the time of the row before, but another place; "
            "save the times with their fractions of a second, or set navigation.columns.time to a finer column"
        )
    unnamed = {column.field: layout.header.label(column.place) for column in layout.columns if not column.unit_is_named}
    rows = log.values[:: len(log) // _MOST_STEPS + 1]
    if "heading_deg" in unnamed and _headings_are_radians(rows):
        raise InputError(
            f"{path}: {unnamed['heading_deg']} names no unit, and follows the track better as radians; "
            'set navigation.units.attitude to "rad" or "deg"'
        )
    if "east_velocity_mps" in unnamed and _speeds_are_in_another_unit(rows):
        raise InputError(
            f"{path}: {unnamed['east_velocity_mps']} names no unit, and in m/s it does not fit the places and times; "
            "set navigation.units.velocity, or the unit of the coordinates or the time"
        )


def _times_are_coarse(log: NavigationLog) -> bool:
    """Whether many of the steps from one place to another take no time."""
    moved = np.any([np.diff(log.values[:, n]) != 0 for n in _PLACE], axis=0)
    return bool(_STEPS_PER_TIMELESS * np.count_nonzero(moved & (np.diff(log.time_s) == 0)) > np.count_nonzero(moved))


def _headings_are_radians(rows: np.ndarray) -> bool:
    """Whether the headings all could be radians, and lie clearly nearer to the track if they are."""
    headings = rows[:-1, FIELDS.index("heading_deg")]
    given = ~np.isnan(headings)
    if not given.any() or np.abs(headings[given]).max() > _TURN_RAD:
        return False
    steps_m = east_north_m(rows[:-1, _PLACE], rows[1:, _PLACE])[given]

    def flown_ahead_m(headings_rad: np.ndarray) -> float:
        return float(np.sum(steps_m.real * np.sin(headings_rad) + steps_m.imag * np.cos(headings_rad)))

    return flown_ahead_m(np.radians(headings[given])) < _AHEAD * flown_ahead_m(headings[given])


def _speeds_are_in_another_unit(rows: np.ndarray) -> bool:
    """Whether the speeds add up to another distance than the places do, over the steps that are no gaps."""
    steps_s = np.diff(rows[:, TIME])
    by_speed_m = np.hypot(*rows[1:, _LEVEL_VELOCITY].T) * steps_s
    if not (given := by_speed_m > 0).any():
        return False
    given &= steps_s <= 2 * np.median(steps_s[given])
    by_place_m = np.abs(east_north_m(rows[:-1, _PLACE], rows[1:, _PLACE]))
    return not 1 / _SPEED_RATIO < by_place_m[given].sum() / by_speed_m[given].sum() < _SPEED_RATIO
