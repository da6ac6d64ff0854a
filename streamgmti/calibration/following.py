"""The calibration's work in every segment once the ground has been found, as one kernel."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import Filters, aged, balance_of, corrected, jumped, measure
from streamgmti.calibration.balance import Balance
from streamgmti.calibration.centroid import Looks, correct_axis
from streamgmti.calibration.probe import Prober, main_lobe_reach, probe_of, transform_zones
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.jit import kernel


class Followed(NamedTuple):
    """The balance after a segment, and the channels' coherence in it. If it has `jumped`, nothing was corrected."""

    balance: Balance
    coherence: float
    jumped: bool


@kernel
def follow_ground(
    prober: Prober, filters: Filters, looks: Looks, segment: SlowTime, taps: np.ndarray, group: int, elapsed_s: float
) -> Followed:
    """Probe one group of zones, `elapsed_s` after the last segment, and correct the balance and the axis."""
    balance = aged(filters, elapsed_s)
    reach = main_lobe_reach(segment)
    probe = probe_of(transform_zones(prober, segment, balance, taps, group, prober.groups), segment.unit)
    measured, coherence = measure(probe, np.arange(-reach, reach + 1))
    if jumped(filters, measured):
        return Followed(balance, coherence, True)
    correct_axis(filters, corrected(filters, measured), looks, segment, probe, measured)
    return Followed(balance_of(filters), coherence, False)
