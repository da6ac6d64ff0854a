import numpy as np
import pytest

from streamgmti.support import fft
from streamgmti.support.lanes import LANES


@pytest.mark.parametrize("length", [1, 2, 4, 8, 16, 17, 32, 48, 64, 100, 512])
def test_the_fft_of_any_length(length):
    values = np.random.default_rng(length).standard_normal((length, 2, LANES), np.float32)
    transform = fft.transform_of(length)
    rows = fft.workspace(transform)
    rows[:length] = values
    fft.run(transform, rows)

    spectra = rows[transform.radix.rows[:length]]
    expected = np.fft.fft(values[:, 0] + 1j * values[:, 1], axis=0)
    np.testing.assert_allclose(spectra[:, 0] + 1j * spectra[:, 1], expected, atol=1e-4)


def test_the_next_power_of_two_may_be_the_number_itself():
    assert [fft.power_of_two.__wrapped__(least) for least in (0, 1, 8, 8.5)] == [1, 1, 8, 16]
