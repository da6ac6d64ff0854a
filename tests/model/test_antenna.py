import numpy as np
import pytest

from streamgmti.model import antenna
from streamgmti.model.antenna import lane_patterns, pattern_and_slope, tabled_pattern, two_way_amplitude
from streamgmti.support import lanes
from streamgmti.support.jit import kernel


def aperture(beams):
    """The two-way amplitude of 2,000 equal elements in a row, whose 3 dB width is 0.88589 λ / length."""
    places = (np.arange(2000) + 0.5) / 2000 - 0.5
    return np.cos(2 * np.pi * 0.88589 * np.multiply.outer(beams, places)).mean(axis=-1) ** 2


def test_the_pattern_is_that_of_a_uniformly_lit_aperture():
    beams = np.linspace(-4, 4, 81)
    assert two_way_amplitude(beams) == pytest.approx(aperture(beams), abs=1e-6)


def test_the_echo_is_whole_on_the_axis_and_6_db_down_half_a_beam_off():
    assert two_way_amplitude(np.array([0, -0.5, 0.5])) == pytest.approx([1, 0.5, 0.5], abs=1e-5)


def test_the_named_null_sidelobe_and_energy_are_the_patterns():
    beams = np.arange(-40, 40, 0.001)
    amplitudes = two_way_amplitude(beams)
    beyond = beams > antenna.FIRST_NULL_BEAMS
    main_lobe = (beams > 0) & (beams < 1.5)
    assert beams[main_lobe][amplitudes[main_lobe].argmin()] == pytest.approx(antenna.FIRST_NULL_BEAMS, abs=0.001)
    assert beams[beyond][amplitudes[beyond].argmax()] == pytest.approx(antenna.FIRST_SIDELOBE_BEAMS, abs=0.005)
    assert 0.001 * np.sum(amplitudes**2) == pytest.approx(antenna.PATTERN_ENERGY_BEAMS, rel=1e-5)


@pytest.mark.parametrize("beams", [0.0, 1e-9, -2e-4, 0.01, 0.5, -0.8, 1.4, 5.0])
def test_the_slope_is_the_patterns_derivative_even_on_the_axis(beams):
    before, here, after = np.sinc(0.88589 * (beams + np.array([-1e-5, 0, 1e-5]))) ** 2
    assert pattern_and_slope(beams) == pytest.approx((here, (after - before) / 2e-5), abs=1e-6)


@kernel
def in_lanes(beams, out):
    lanes.store(out, 0, lane_patterns(lanes.load(beams, 0)))


def test_the_pattern_in_lanes_has_single_precision_even_on_the_axis():
    beams = (np.arange(lanes.LANES, dtype=np.float32) - 5) * np.float32(0.37)
    out = np.empty_like(beams)
    in_lanes(beams, out)
    assert out == pytest.approx(aperture(beams), abs=1e-5)


def test_the_tabled_pattern_is_the_pattern():
    beams = np.random.default_rng(0).uniform(-7, 7, 2000)
    assert [tabled_pattern(each) for each in beams] == pytest.approx(two_way_amplitude(beams), abs=1e-5)
    assert tabled_pattern(-1e9) == pytest.approx(two_way_amplitude(7.0))
