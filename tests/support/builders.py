"""Tuples that kernels take by reference, and a kernel that reads them."""

from typing import NamedTuple

import numpy as np

from streamgmti.support.jit import brief, kernel
from streamgmti.support.references import by_reference


@by_reference
class Scaled(NamedTuple):
    values: np.ndarray
    scale: float


@by_reference
class Shifted(NamedTuple):
    scaled: Scaled
    shift: float


@brief
@kernel
def first_of(shifted):
    return shifted.scaled.values[0] * shifted.scaled.scale + shifted.shift
