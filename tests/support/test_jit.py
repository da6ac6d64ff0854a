import math

import numpy as np
from numba import types

from streamgmti.support.jit import brief, inlined, kernel, leaf, plain_type


@inlined
def ratio(over, under):
    return over / under


@leaf
def inverse(value):
    return ratio(under=value, over=1.0)


@kernel
def inverses(values):
    out = np.empty(len(values))
    for n in range(len(values)):
        out[n] = inverse(values[n]) if not np.isnan(values[n]) else -1.0
    return out


def test_kernels_call_each_other_and_keep_infinity_and_nan():
    assert inverses(np.array([4.0, 0.0, math.inf, math.nan])).tolist() == [0.25, math.inf, 0.0, -1.0]


def test_constants_and_optional_values_share_the_compilation_of_their_plain_type():
    kinds = [types.int64, types.literal(3), types.Optional(types.int64)]
    assert [plain_type(each) for each in kinds] == [types.int64] * 3


def test_only_a_brief_kernel_keeps_pythons_lock():
    kernels = [brief(kernel(lambda: 0)), kernel(lambda: 0)]
    assert [each._dispatcher.targetoptions["nogil"] for each in kernels] == [False, True]
