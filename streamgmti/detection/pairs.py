"""Running any of the papers' methods on a pair of channels, in an image or in range and Doppler."""

import math
from dataclasses import dataclass

import numpy as np

from streamgmti.config import Detection
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local
from streamgmti.detection.methods import method_for
from streamgmti.detection.methods.likelihood import majority_surprise, moves
from streamgmti.detection.tables import Tables


@dataclass(frozen=True)
class Decision:
    """All are (cell, band). `over` is before the method's filters and `kept` after them."""

    surprise: np.ndarray
    over: np.ndarray
    kept: np.ndarray


def decide(looks: np.ndarray, fit: GroundFit, settings: Detection) -> Decision:
    """For (look, channel, cell, band) values, where the clutter of each band is as in `fit`. It changes them."""
    looks *= fit.normalizers
    local = Local.of(looks)
    coherence = fit.coherence
    rate = settings.false_alarm_rate
    tables = Tables(method_for(settings), fit.effective_looks(len(looks)), coherence)
    likelihood = settings.method == "likelihood_ratio"
    surprise = majority_surprise(looks, coherence) if likelihood and settings.majority_vote else tables.surprise(local)
    level = -math.log(rate)
    if settings.threshold == "order_statistic":
        rank = max(surprise.size - math.ceil(surprise.size * rate) - 1, 0)
        level = np.partition(surprise, rank, axis=None)[rank]
    over = surprise > level
    cells = np.divmod(np.flatnonzero(over), over.shape[1])
    kept = np.zeros_like(over)
    kept[cells] = passes_filters(local[cells], cells[1], tables, settings)
    return Decision(surprise, over, kept)


def passes_filters(local: Local, bands: np.ndarray, tables: Tables, settings: Detection) -> np.ndarray:
    """Which of some cells over the threshold, each in its band, the method keeps."""
    if settings.method == "likelihood_ratio":
        return moves(local, tables.coherence[bands])
    return tables.keeps(local, bands, settings.false_alarm_rate)
