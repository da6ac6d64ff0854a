"""Opening a user's file of navigation, of any format."""

from pathlib import Path

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.navigation.csv_table import read_navigation
from streamgmti.formats.navigation.log import NavigationLog


def open_navigation(path: Path, config: Config, pulses_s: tuple[float, float]) -> NavigationLog:
    """`pulses_s` are the times at which the recording begins and ends. Fixes that miss them all are refused."""
    navigation = read_navigation(path, config)
    times_s = navigation.time_s
    if times_s.max() < pulses_s[0] or times_s.min() > pulses_s[1]:
        raise InputError(
            f"{path}: its times, {times_s.min():.1f} to {times_s.max():.1f} s, miss the pulses at "
            f"{pulses_s[0]:.1f} to {pulses_s[1]:.1f} s; count time_s from pulse 0"
        )
    return navigation
