import numpy as np
import pytest

from streamgmti.estimation.fading import CONSTANT
from streamgmti.estimation.point_envelope import Illumination, fit_envelope
from tests import strips
from tests.uncompiled import uncompiled

BLOCKS = 100
# From inside the first null to past the second, with a leak of a tenth of the amplitude.
BEAMS = np.linspace(1.2, 2.6, BLOCKS)
ILLUMINATION = Illumination(BEAMS, np.tile([1, 0.1], (BLOCKS, 1)), BLOCKS / 1.4)
AMPLITUDE = 300


def fitted(own, leaked=0.0, stop_part=2):
    """Without noise, so a model that is right explains all the energy but for the log odds of its amplitude."""
    parts = np.stack(np.broadcast_arrays(own, leaked), axis=1).astype(complex)
    return uncompiled(fit_envelope)(parts, ILLUMINATION, 0, stop_part)


def sidelobe(shift_beams):
    """The amplitude through a sidelobe that lies further out than the ideal one, and whose nulls hold a tenth of it."""
    offsets = BEAMS - shift_beams * np.minimum(BEAMS / 1.61, 1) ** 2
    return AMPLITUDE * (strips.pattern(offsets) + 0.1 * strips.pattern(1.61) * np.minimum(1.61 / offsets, 1) ** 2)


@pytest.mark.parametrize("shift_beams", [-0.15, 0, 0.45])
def test_a_point_in_a_shifted_sidelobe_with_filled_nulls_needs_no_fading(shift_beams):
    own = sidelobe(shift_beams)
    fit = fitted(own)
    assert fit.kind == CONSTANT
    assert fit.envelope == pytest.approx(own, rel=0.01)
    # A constant of unknown size pays 1 + log(SNR), and its kind has odds of 0.27.
    energy = own @ own
    assert fit.log_ratio == pytest.approx(energy - 1 - np.log(energy) + np.log(0.27), abs=1)


def test_a_leak_of_the_expected_size_is_explained_only_up_to_the_stop_part():
    own = sidelobe(0)
    leaked = 0.1j * own
    snr = np.sum(abs(leaked) ** 2)
    alone = fitted(own).log_ratio
    assert fitted(own, leaked).log_ratio - alone == pytest.approx(snr**2 / (1 + snr) - np.log1p(snr), abs=0.1)
    assert fitted(own, leaked, stop_part=1).log_ratio == alone


def test_a_leak_that_stays_in_the_patterns_nulls_is_explained_too():
    own = 10 * sidelobe(0)
    leaked = 0.1 * np.sqrt(own * own.max())
    energy = leaked @ leaked
    # A fixed share of the point would leave this much.
    left = energy - (leaked @ own) ** 2 / (own @ own)
    assert fitted(own, leaked).log_ratio - fitted(own).log_ratio > energy - left / 5
