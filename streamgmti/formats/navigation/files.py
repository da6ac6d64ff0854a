"""Opening a user's file of navigation, of any format."""

from pathlib import Path

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.navigation.csv_table import read_navigation
from streamgmti.formats.navigation.log import NavigationLog
from streamgmti.formats.navigation.misses import explain_miss
from streamgmti.formats.navigation.sbet import is_sbet, read_sbet


def open_navigation(path: Path, config: Config, pulses_s: tuple[float, float]) -> NavigationLog:
    """Read an SBET file or a table. `pulses_s` are the times at which the recording begins and ends.

    A file whose fixes miss that span is refused, with the likely cause.
    """
    navigation = read_sbet(path, config) if is_sbet(path) else read_navigation(path, config)
    times_s = navigation.time_s
    offset_s = config.navigation.time_offset_s
    first_s = times_s.min() + offset_s
    last_s = times_s.max() + offset_s
    start_s, stop_s = pulses_s
    if last_s < start_s or first_s > stop_s:
        raise InputError(
            f"{path}: its times, {first_s:.1f} to {last_s:.1f} s, miss the pulses at "
            f"{start_s:.1f} to {stop_s:.1f} s; {explain_miss(times_s, config, pulses_s)}"
        )
    return navigation
