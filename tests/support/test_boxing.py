import sys
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamgmti.support.jit import kernel
from tests.support.builders import Scaled, Shifted, first_of


class Side(IntEnum):
    LEFT, RIGHT = range(2)


class Answer(NamedTuple):
    side: Side
    shifted: Shifted


@kernel
def answers(shifted):
    return [Answer(Side.RIGHT, Shifted(shifted.scaled, 1.0))]


def test_no_python_code_runs_within_a_call_so_that_no_signal_can_break_into_it():
    answers(Shifted(Scaled(np.ones(1), 2.0), 0.5))
    shifted, called = Shifted(Scaled(np.ones(1), 2.0), 0.5), []
    sys.setprofile(lambda frame, event, _: event == "call" and called.append(frame.f_code.co_name))
    (answer,) = answers(shifted)
    sys.setprofile(None)
    assert set(called) - {"answers", "<listcomp>"} == {"__call__"}
    assert answer.side is Side.RIGHT and type(answer.shifted) is Shifted and first_of(answer.shifted) == 3
