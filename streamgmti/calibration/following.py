"""The calibration's work in every segment once the ground has been found. It is one kernel, to spare Python's calls."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.alignment import (
    Filters,
    balance_of,
    correct_channels,
    has_jumped,
    measure_imbalance,
    predict_balance,
)
from streamgmti.calibration.balance import Balance
from streamgmti.calibration.centroid import PastSpectra, correct_axis
from streamgmti.calibration.probe import Prober, main_lobe_reach, probe_of, transform_zones
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.jit import kernel


class Followed(NamedTuple):
    """The outcome of one segment.

    balance: the balance after the segment.
    coherence: that of the first two channels in the main lobe.
    jumped: whether the ground contradicts the prediction. Nothing has then been corrected.
    """

    balance: Balance
    coherence: float
    jumped: bool


@kernel
def follow_ground(
    prober: Prober,
    filters: Filters,
    past: PastSpectra,
    segment: SlowTime,
    taps: np.ndarray,
    group: int,
    elapsed_s: float,
) -> Followed:
    """Probe one group of zones, `elapsed_s` after the last segment, and correct the balance and the axis.

    `taps` (channel, tap) are the equalizer's. `filters` and `past` change in place.
    """
    predicted = predict_balance(filters, elapsed_s)
    zones = transform_zones(prober, segment, predicted, taps, group, prober.groups)
    probe = probe_of(zones, segment.unit)
    reach = main_lobe_reach(segment)
    imbalance, coherence = measure_imbalance(probe, np.arange(-reach, reach + 1))
    if has_jumped(filters, imbalance):
        return Followed(predicted, coherence, True)

    corrected = correct_channels(filters, imbalance)
    correct_axis(filters, corrected, past, segment, probe, imbalance)
    return Followed(balance_of(filters), coherence, False)
