"""Strips that are cut from a few hundred pulses around one vehicle's crossing."""

import numpy as np
import pytest

from streamgmti.calibration.alignment import BeamLog
from streamgmti.calibration.beam import RESPONSE_BINS
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.profile import CONSTANT, TERMS
from streamgmti.estimation import cutting
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.model.course import Course
from streamgmti.model.faults import Faults
from streamgmti.pulses.history import History
from tests import strips
from tests.strips import CROSSING_S, DWELL_S, FLAT, HEIGHT, OFFSETS_BINS, PLAN, SPEED, driving, noise
from tests.uncompiled import uncompiled

cut = uncompiled(cutting.cut)

HOP = 8
PULSES = np.arange(3120, 3440)
PATH = driving()
PASSAGE = strips.passage(PATH)
COURSE = Course(
    np.zeros(1), np.array([[[0, 0, HEIGHT], [SPEED, 0, 0], [0, 0, 0], [0, 0, 0]]]), 0.0, 10.0, (0.0, 0.0, 1.0)
)


def constant_profiles(values):
    return np.multiply.outer(values, np.arange(TERMS) == CONSTANT).astype(float)


def sensor(gain=1.0, delay_bins=0.0, **changes):
    """It has found that the aft channel must be multiplied by a complex gain, and is late by a delay."""
    fresh = Calibration(PLAN, Faults()).sensor
    phases_rad = constant_profiles([[0, np.angle(gain)]])
    return fresh._replace(
        beam_log=BeamLog(fresh.balance.swath, np.zeros(1), constant_profiles([0]), phases_rad),
        balance=fresh.balance._replace(log_gains=constant_profiles([0, np.log(abs(gain))])),
        range_response=np.exp(2j * np.pi * np.outer([0, delay_bins], np.fft.fftfreq(RESPONSE_BINS))).astype(
            np.complex64
        ),
        **changes,
    )


def range_response(offsets_bins):
    return np.exp(-0.4 * offsets_bins**2)


def echo(delay_bins=0.0):
    """The (pulse, channel, range) samples of the vehicle, with an amplitude of 1,000 and no pattern."""
    time_s = PULSES[:, None] / PLAN.prf_hz
    range_m = np.hypot(abs(PATH(time_s) - (SPEED * time_s - PLAN.baselines_m)), HEIGHT)
    bins = (range_m - PLAN.figures.near_range_m) / PLAN.figures.range_spacing_m + [0, delay_bins]
    phasors = np.exp(-4j * np.pi * range_m / PLAN.wavelength_m)
    return 1000 * phasors[..., None] * range_response(np.arange(PLAN.bins) - bins[..., None])


def cutter(samples, calibrated=None, lost=(), blocks=30):
    """It allows so many blocks, from the one that is centred on pulse 3,160."""
    history = History(PLAN)
    integers = np.rint(np.ascontiguousarray(samples)[..., None].view(float)).astype(np.int16)
    history.store(int(PULSES[0]), integers, 0, np.ones((len(PULSES), 2)))
    history.discard(np.array(lost, int))
    start_s, now_s = (3159.5 + np.array([0, blocks * HOP])) / PLAN.prf_hz
    return cutting.Cutter(calibrated or sensor(), history.up_to(history.stop_pulse), COURSE, FLAT, start_s, now_s)


def expected_cells(time_s):
    """The vehicle stands still in the middle bin, with the sum of a Hann window and its ATI phase."""
    _, rate_mps, cosine = strips.history(PATH, time_s)
    channels = np.exp(-1j * np.outer(rate_mps / SPEED + cosine, PLAN.phase_slopes))
    return 1000 * HOP * channels[..., None] * range_response(OFFSETS_BINS)


def test_the_tracks_echo_stands_still_in_the_middle_bin_with_its_ati_phase():
    strip = cut(cutter(echo()), PASSAGE)
    assert strip.geometry.time_s * PLAN.prf_hz == pytest.approx(3160 + HOP * np.arange(30))
    # The track's own range is good to a fraction of a millimetre.
    assert strip.cells == pytest.approx(expected_cells(strip.geometry.time_s), abs=0.03 * 1000 * HOP)


def test_the_channels_are_equalized_and_balanced():
    gain = 1.3 * np.exp(1.1j)
    samples = echo(delay_bins=0.3) / np.array([1, gain])[:, None]
    strip = cut(cutter(samples, sensor(gain, 0.3)), PASSAGE)
    assert strip.cells == pytest.approx(expected_cells(strip.geometry.time_s), abs=0.03 * 1000 * HOP)


def test_half_of_the_delay_between_the_channels_is_left_as_doubt_in_range():
    calibrated = sensor()._replace(delay_bins=0.3)
    assert cut(cutter(echo(), calibrated, blocks=12), PASSAGE).calibration_bins == pytest.approx(0.15)


def test_whitened_noise_has_the_stated_power():
    strip = cut(cutter(100 * noise(np.random.default_rng(0), len(PULSES), 2, PLAN.bins)), PASSAGE)
    powers = abs(strip.whitening @ strip.cells) ** 2
    assert powers.mean() == pytest.approx(NOISE_POWER, rel=3 / np.sqrt(powers.size))


def test_the_bins_near_the_track_do_not_train_the_whitening():
    samples = 100 * noise(np.random.default_rng(0), len(PULSES), 2, PLAN.bins)
    # The echo is about twice as strong as a block's noise, which censoring would not find.
    quiet, with_echo = (cut(cutter(each, blocks=12), PASSAGE) for each in (samples, samples + 0.045 * echo()))
    assert with_echo.whitening == pytest.approx(quiet.whitening, abs=0.004 * abs(quiet.whitening).max())


def test_blocks_that_lack_a_pulse_have_no_weight_and_are_cut_off_at_the_ends():
    strip = cut(cutter(echo(), lost=[3160, 3300, 3392]), PASSAGE)
    centers = np.rint(strip.geometry.time_s * PLAN.prf_hz)
    # A block takes the pulses from 7 before its centre to 10 after it, with the aft channel's lag.
    assert (centers[0], centers[-1]) == (3168, 3376)
    assert centers[~strip.usable].tolist() == [3296, 3304]
    assert np.array_equal(strip.whitening.any(axis=(1, 2)), strip.usable)
    assert strip.cells[0] == pytest.approx(expected_cells(strip.geometry.time_s)[0], abs=0.03 * 1000 * HOP)


def test_a_passage_of_under_twelve_usable_blocks_gives_no_strip():
    assert len(cut(cutter(echo(), blocks=12), PASSAGE).cells) == 12
    assert cut(cutter(echo(), blocks=11), PASSAGE) is None


def test_the_blocks_reach_the_passages_ends_and_follow_a_longer_track_for_up_to_a_dwell():
    track = PASSAGE.track._replace(time_s=CROSSING_S + DWELL_S * np.array([-0.2, 3.0]))
    whole = cutter(echo())._replace(start_s=0.0, now_s=20.0)
    _, time_s = uncompiled(cutting._block_times)(whole, PASSAGE._replace(track=track), HOP)
    assert time_s[[0, -1]] == pytest.approx(CROSSING_S + DWELL_S * np.array([-0.75, 1.0]), abs=HOP / PLAN.prf_hz)


def test_a_block_within_two_bins_of_the_swaths_border_is_not_usable():
    range_m = PLAN.range_m(np.array([1.9, 2.1, PLAN.bins - 3.1, PLAN.bins - 2.9]))
    usable = cutting.usable_blocks(PLAN.figures, cutter(echo()).pulses, cutting.Blocks(3200, HOP, 18), range_m)
    assert usable.tolist() == [False, True, True, False]


def test_near_the_border_the_whitening_leaves_out_the_bins_beyond_it_and_adds_the_equalizers_leak():
    geometry = strips.strip(track=PATH).geometry._replace(range_m=np.full(5, PLAN.range_m(4.5)))
    # The ground has unit power in one channel. The swath ends four bins before the track.
    cells = np.zeros((5, 2, 33), np.complex64)
    cells[:, 0, 16 - 4 :] = 1
    calibrated = sensor(border_leaks=np.array([9, 9, 9, 9, 0.3, 0.1, 0, 0]))
    whitening = uncompiled(cutting._whitening)(calibrated, geometry, np.ones(5, bool), cells)[2]
    training = 5 * (13 + 1)
    assert NOISE_POWER / abs(np.diag(whitening)) ** 2 == pytest.approx(
        [training / (0.975 * training - 4) + 0.2, 0.2], rel=1e-4
    )


def test_a_block_that_is_not_usable_does_not_train_its_neighbours_whitening():
    geometry = strips.strip(track=PATH).geometry._replace(range_m=np.full(5, PLAN.range_m(48.0)))
    # The ground has unit power in one channel, but for the block whose pulses are missing.
    usable = np.arange(5) != 3
    cells = np.zeros((5, 2, 33), np.complex64)
    cells[usable, 0] = 1
    whitening = uncompiled(cutting._whitening)(sensor(), geometry, usable, cells)[2]
    training = 4 * 2 * 13
    assert NOISE_POWER / abs(whitening[0, 0]) ** 2 == pytest.approx(training / (0.975 * training - 4), rel=1e-4)


def test_the_demodulators_are_delayed_hann_windows_on_the_range_history():
    geometry, pulses = strips.strip(track=PATH).geometry, np.arange(-7, 11)
    lags, scales = np.tile([0, 1.4], (len(strips.TIMES), 1)), np.full((2, 8 * len(strips.TIMES) + len(pulses)), 0.5)
    figures = strips.PLAN.figures._replace(baselines_m=np.array([0, 1.4 * strips.SPEED / 657]))
    offsets = pulses - lags[..., None]
    range_m = strips.history(PATH, strips.TIMES[:, None, None] + offsets / 657)[0]
    expected = (
        0.5
        * np.cos(np.pi * offsets / 16) ** 2
        * (abs(offsets) < 8)
        * np.exp(4j * np.pi * range_m / geometry.wavelength_m)
    )
    assert cutting.demodulators(figures, geometry, cutting.Blocks(0, 8, len(pulses)), scales) == pytest.approx(
        expected, abs=1e-3
    )
