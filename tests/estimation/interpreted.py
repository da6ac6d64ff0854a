"""Running the fit as plain Python, with NumPy's arrays for its vector lanes.

`tests.uncompiled` compiles every kernel that names the lanes. In the fit that is nearly all of them, each with all that
it reaches. Here a test may also hand a kernel stand-ins for the tuples that it reads.
"""

from functools import cache
from types import FunctionType, SimpleNamespace

import numpy as np

from streamgmti.estimation.fading import log_ratios
from streamgmti.estimation.posteriors import covariances, posteriors
from streamgmti.support.lanes import LANES
from tests.uncompiled import uncompiled

# These compile quickly, and would take most of the time as Python.
_COMPILED = (log_ratios, posteriors, covariances)


def _run(array, index):
    """The view of one run. An index that is shorter than the array's shape means the start of that row."""
    index = index if isinstance(index, tuple) else (index,)
    if len(index) < array.ndim:
        return array[index][:LANES]
    return array[index[:-1]][index[-1] : index[-1] + LANES]


_NUMPY_LANES = SimpleNamespace(
    padded_zeros=lambda rows, columns: np.zeros((rows, -(-columns // LANES) * LANES)),
    convert=lambda value, dtype: np.full(LANES, value, dtype),
    load=lambda array, index: _run(array, index).copy(),
    store=lambda array, index, values: np.copyto(_run(array, index), values),
    total=np.add.reduce,
)


@cache
def interpreted(kernel):
    """The Python function of a kernel of the estimation, which calls the others as Python too."""
    function = kernel.__wrapped__
    if kernel in _COMPILED:
        return kernel
    if not function.__module__.startswith("streamgmti.estimation."):
        return uncompiled(kernel)
    names = function.__globals__ | {"lanes": _NUMPY_LANES}
    for name in function.__code__.co_names:
        if isinstance(names.get(name), type(kernel)):
            names[name] = interpreted(names[name])
    return FunctionType(function.__code__, names, function.__name__)
