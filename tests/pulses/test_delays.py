import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamgmti.pulses.delays import DelayLine


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=4), st.lists(st.integers(1, 9), min_size=4, max_size=12))
def test_a_delay_line_gives_every_whole_pulse_once_however_it_is_fed(delays, sizes):
    indices = np.arange(sum(sizes))
    line = DelayLine(delays)
    numbers = []
    for block in np.split(indices, np.cumsum(sizes)[:-1]):
        samples, first_pulse = line.take(block[:, None] - np.array(delays), int(block[0]))
        assert np.array_equal(samples, np.tile(first_pulse + np.arange(len(samples))[:, None], len(delays)))
        numbers += samples[:, 0].tolist()
    assert numbers == list(range(max(-min(delays), 0), len(indices) - max(delays)))


def test_channels_are_not_paired_across_a_gap():
    line = DelayLine([0, 2])
    line.take(np.arange(10)[:, None] - [0, 2], 0)
    samples, first_pulse = line.take(np.arange(20, 25)[:, None] - [0, 2], 20)
    assert first_pulse == 20
    assert samples.tolist() == [[20, 20], [21, 21], [22, 22]]
