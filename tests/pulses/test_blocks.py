import numpy as np

from streamgmti.pulses.blocks import Block


def test_a_block_stops_at_the_index_after_its_last_pulse():
    assert Block(100, np.zeros((5, 2, 32), np.complex64)).stop_pulse == 105
