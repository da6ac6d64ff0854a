"""A `steady.Line` along a strip's track, made from formulas."""

from types import SimpleNamespace

import numpy as np

from streamgmti.estimation.candidate import candidate_of
from streamgmti.estimation.fit import problem_of
from streamgmti.estimation.steady import Line
from streamgmti.estimation.strip import NEAR_BINS
from tests.strips import Source, source_cells


def line_along(cut, track):
    """With the strip's middle bin matched to a unit echo on the track. It is for kernels that run as Python."""
    model = np.einsum("boc,bc->bo", cut.whitening, source_cells(Source(track, 0), track)[..., NEAR_BINS])
    values = np.einsum("boc,bc->bo", cut.whitening, cut.cells[..., NEAR_BINS])
    sight = SimpleNamespace(range_m=cut.geometry.range_m, rate_mps=cut.geometry.rate_mps)
    matched = np.sum(model.conj() * values, axis=1)
    return Line(problem_of(candidate_of(cut)), None, sight, matched, np.sum(abs(model) ** 2, axis=1))
