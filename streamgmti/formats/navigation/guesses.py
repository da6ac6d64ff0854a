"""Checks of what a table's header left unsaid, against its values."""

from pathlib import Path

import numpy as np

from streamgmti.errors import InputError
from streamgmti.formats.navigation.layout import Layout
from streamgmti.formats.navigation.log import FIELDS, NavigationLog
from streamgmti.model.geodesy import east_north_m

_PLACE = [FIELDS.index("latitude_deg"), FIELDS.index("longitude_deg")]
# The heading is compared with the track over at most this many steps, spread over the file.
_MOST_STEPS = 1000
# A full turn in radians, rounded up as a file may have it.
_TURN_RAD = 6.3
# The cosine of 20°. A crab of less than that, on a track near north, could be mistaken for radians.
_AHEAD = 0.94


def check_guesses(log: NavigationLog, layout: Layout, path: Path) -> None:
    """Refuse a table whose values contradict how it was read. Our own names leave nothing unsaid."""
    if not layout.header.is_own and _times_are_coarse(log):
        raise InputError(
            f"{path}: many of its rows have the time of the row before, but another place; "
            "save the times with their fractions of a second, or set navigation.columns.time to a finer column"
        )
    heading = next((column for column in layout.columns if column.field == "heading_deg"), None)
    if heading and not heading.unit_is_named and _headings_are_radians(log):
        raise InputError(
            f"{path}: {layout.header.label(heading.place)} names no unit, and follows the track better as radians; "
            'set navigation.units.attitude to "rad" or "deg"'
        )


def _times_are_coarse(log: NavigationLog) -> bool:
    """Whether over a third of the steps take no time. Whole seconds at 2 Hz make it a half."""
    moved = np.any([np.diff(log.values[:, n]) != 0 for n in _PLACE], axis=0)
    return bool(3 * np.count_nonzero(moved & (np.diff(log.time_s) == 0)) > np.count_nonzero(moved))


def _headings_are_radians(log: NavigationLog) -> bool:
    """Whether they all could be, and lie clearly nearer to the track if they are."""
    rows = log.values[:: len(log) // _MOST_STEPS + 1]
    headings = rows[:-1, FIELDS.index("heading_deg")]
    given = ~np.isnan(headings)
    if not given.any() or np.abs(headings[given]).max() > _TURN_RAD:
        return False
    steps_m = east_north_m(rows[:-1, _PLACE], rows[1:, _PLACE])[given]

    def flown_ahead_m(headings_rad: np.ndarray) -> float:
        return float(np.sum(steps_m.real * np.sin(headings_rad) + steps_m.imag * np.cos(headings_rad)))

    return flown_ahead_m(np.radians(headings[given])) < _AHEAD * flown_ahead_m(headings[given])
