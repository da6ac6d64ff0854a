import numpy as np
import pytest

from streamgmti.estimation.echo import look_powers
from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS
from streamgmti.estimation.weights import interference_weights, residual_weights
from streamgmti.estimation.whitening import NOISE_POWER
from tests.strips import INTERVAL_S, OFFSETS_BINS, PLAN, TIMES, Source, beating, driving, strip
from tests.uncompiled import uncompiled

BLOCKS = len(TIMES)
LOOKS = BLOCKS // LOOK_BLOCKS
BINS_PER_LOOK = PLAN.alias_mps * LOOK_BLOCKS * INTERVAL_S / PLAN.figures.range_spacing_m


@pytest.fixture(scope="module")
def noisy():
    """Noise alone, so the whitening is the identity."""
    return strip(track=driving(), clutter_db=-300)


def weights_of(cut, on_track=0.0, powers=1.0, usable=True):
    """Of a strip without noise, that has these (block) values on the track, and these look powers."""
    cells = np.zeros_like(cut.cells)
    cells[:, :, NEAR_BINS] = np.reshape(on_track * usable, (-1, 1))
    cut = cut._replace(cells=cells, usable=np.full(BLOCKS, usable))
    return interference_weights(cut, 0.0, np.full((LOOKS, len(OFFSETS_BINS)), powers))


def test_noise_alone_keeps_its_weight(noisy):
    assert interference_weights(noisy, 0.0, look_powers(noisy.cells, noisy.whitening)).mean() > 0.99


@pytest.mark.parametrize("doppler_cells", [0.5, 2, 3])
def test_an_echo_beside_the_track_in_doppler_is_evened_out_to_the_noise_limit(noisy, doppler_cells):
    frequencies = np.linspace(0, 1, 64, endpoint=False)
    noise_power = np.mean(
        (2 * np.sin(np.pi * frequencies)) ** 8 * NOISE_POWER * (1 + np.cos(2 * np.pi * frequencies) / 3)
    )
    passed = 100 * (2 * np.sin(np.pi * doppler_cells / 8)) ** 8
    weights = weights_of(noisy, 10 * np.exp(2j * np.pi * doppler_cells / 8 * np.arange(BLOCKS)))
    assert weights[10:-10] == pytest.approx(min(1.8 * noise_power / passed, 1))


def test_the_edges_of_a_gap_are_not_taken_for_an_echo_out_of_band(noisy):
    assert weights_of(noisy, 100.0, usable=abs(np.arange(BLOCKS) - 100) > 3).min() == 1


@pytest.mark.parametrize(("excess", "weight"), [(5, 1), (12, 1 / 4), (60, 1 / 100)])
def test_a_burst_loses_weight_with_the_square_of_its_excess_over_six_times_the_median(noisy, excess, weight):
    # Its edges are smooth, so it stays in band.
    bump = np.sin(np.pi / 2 * np.clip((16 - abs(np.arange(BLOCKS) - 115)) / 8, 0, 1)) ** 2
    assert weights_of(noisy, 1 + (np.sqrt(excess) - 1) * bump)[115] == pytest.approx(weight)


def walking(aliases, power, offsets=OFFSETS_BINS):
    """Look powers of noise, and of an echo that crosses the track in look 28 and is seen at these offsets."""
    powers = np.ones((LOOKS, len(OFFSETS_BINS)))
    powers[28 + np.rint(offsets / (aliases * BINS_PER_LOOK)).astype(int), NEAR_BINS + offsets] = power
    return powers


@pytest.mark.parametrize("aliases", [-2, -1, 1, 2])
@pytest.mark.parametrize("offsets", [OFFSETS_BINS, np.array([2, 3, 4])], ids=["both sides", "one side"])
def test_a_walk_loses_weight_with_the_cube_of_its_power_while_it_is_on_the_track(noisy, aliases, offsets):
    by_look = weights_of(noisy, powers=walking(aliases, 30, offsets))[::LOOK_BLOCKS]
    distance_bins = abs((np.arange(len(by_look)) - 28) * aliases * BINS_PER_LOOK)
    assert by_look[distance_bins < 1] == pytest.approx((3 / 30) ** 3)
    assert by_look[distance_bins > 2] == pytest.approx(1)


def test_two_bright_offsets_are_no_walk(noisy):
    assert weights_of(noisy, powers=walking(1, 30, np.array([2, 3]))).min() == 1


def test_power_at_all_offsets_at_once_is_no_walk(noisy):
    # It would fit a walk either way.
    powers = np.maximum(walking(1, 30), walking(-1, 30))
    assert weights_of(noisy, powers=powers).min() == 1


def test_a_walk_must_stand_out_from_what_a_long_vehicle_puts_beside_the_track(noisy):
    assert weights_of(noisy, powers=10 * walking(1, 5)).min() == 1
    assert weights_of(noisy, powers=10 * walking(1, 7)).min() < 1e-3


def test_a_residual_is_evened_out_to_the_noise_limit_in_windows_of_thirteen_blocks():
    residual = np.full((40, 2), np.sqrt(NOISE_POWER), complex)
    residual[20] *= np.sqrt(1 + 13 * 7)
    expected = np.where(abs(np.arange(40) - 20) <= 6, 1.6 / 8, 1)
    assert uncompiled(residual_weights)(residual) == pytest.approx(expected)


def interference(*sources):
    cut = strip(*sources)
    return interference_weights(cut, 0.0, look_powers(cut.cells, cut.whitening))


def test_a_fading_vehicle_and_a_long_one_keep_their_weight():
    lorry = [Source(driving(cross_m=3400 + step), 25, beating(2, step)) for step in (0, -14, -9, -5, 5, 9, 14)]
    assert interference(Source(driving(swing_mps2=1), 25, beating(3))).mean() > 0.95
    assert interference(*lorry).mean() > 0.95


@pytest.mark.parametrize(
    "other",
    [
        Source(driving(12, 7), 15),
        Source(driving(), 30, lambda time_s: abs(time_s - 5) < 0.1),
        Source(driving(12, 6 + PLAN.alias_mps * np.hypot(3400, 2400) / 3400), 15),
    ],
    ids=["beside it in Doppler", "a burst", "walking through"],
)
def test_another_echo_lowers_the_weight(other):
    assert interference(Source(driving(), 10), other)[115] < 0.2


def test_a_faint_echo_that_walks_through_from_two_aliases_away_lowers_the_weight():
    walker = Source(driving(12, 6 - 2 * PLAN.alias_mps * np.hypot(3400, 2400) / 3400), 9)
    assert interference(Source(driving(), 3), walker)[115] < 0.2
