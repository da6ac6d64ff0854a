"""Runs any of the papers' methods on every cell of a pair of channels, in an image or in range and Doppler."""

import math
from dataclasses import dataclass

import numpy as np

from streamgmti.config import Detection
from streamgmti.detection.ground_fit import GroundFit
from streamgmti.detection.looks import Local
from streamgmti.detection.methods import method_for
from streamgmti.detection.methods.likelihood import leaves_residue, majority_surprise
from streamgmti.detection.tables import Tables


@dataclass(frozen=True)
class Decision:
    """A method's result for each cell, as arrays of one shape.

    `surprise` is −ln of the probability that clutter has as large a statistic. `over` marks the cells over the
    threshold, and `kept` those of them that also pass the method's filters.
    """

    surprise: np.ndarray
    over: np.ndarray
    kept: np.ndarray


def decide(looks: np.ndarray, fit: GroundFit, settings: Detection) -> Decision:
    """Test complex (look, channel, cell, band) values against each band's clutter. The result is (cell, band).

    `looks` is normalised in place, by the fit's `normalizers`.
    """
    looks *= fit.normalizers
    local = Local.of(looks)
    coherence = fit.coherence
    tables = Tables(method_for(settings), fit.effective_looks(len(looks)), coherence)
    by_vote = settings.method == "likelihood_ratio" and settings.majority_vote
    surprise = majority_surprise(looks, coherence) if by_vote else tables.surprise(local)
    over = surprise > _threshold(surprise, settings)

    cells, bands = np.divmod(np.flatnonzero(over), over.shape[1])
    kept = np.zeros_like(over)
    kept[cells, bands] = passes_filters(local[cells, bands], bands, tables, settings)
    return Decision(surprise, over, kept)


def _threshold(surprise: np.ndarray, settings: Detection) -> float:
    """The surprise that clutter exceeds at the asked rate: by its density, or in these very cells (Gao, equation 9)."""
    rate = settings.false_alarm_rate
    if settings.threshold == "density":
        return -math.log(rate)
    rank = max(surprise.size - math.ceil(surprise.size * rate) - 1, 0)
    return float(np.partition(surprise, rank, axis=None)[rank])


def passes_filters(local: Local, bands: np.ndarray, tables: Tables, settings: Detection) -> np.ndarray:
    """Which of a row of normalised covariances over the threshold, each in its one of `bands`, the method keeps."""
    if settings.method == "likelihood_ratio":
        return leaves_residue(local, tables.coherence[bands])
    return tables.reach_floors(local, bands, settings.false_alarm_rate)
