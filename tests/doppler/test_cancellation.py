import numpy as np
import pytest

from streamgmti.calibration.calibration import Calibration
from streamgmti.doppler.cancellation import (
    GROUND,
    GROUP_BINS,
    RESIDUE,
    Canceller,
    Tiler,
    doppler_row,
    interferogram,
    level_border,
    powers_at,
    spectra_of,
    transform_tile,
    write_powers,
)
from streamgmti.model.faults import Faults
from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support.lanes import LANES
from tests.pulses.builders import ground, history_of, noise, parts, plan_of, segment_of, stored

BINS = 80
PLAN = plan_of(BINS)


def tiling_of(samples, plan=PLAN):
    """With a calibration that has learnt nothing: no filter, no gains, and the sum and the difference as outputs."""
    return Tiler(plan.figures).tiling(segment_of(plan, history_of(plan, samples)), Calibration(plan, Faults()))


def with_centroids(tiling, *cells):
    return tiling._replace(groups=tiling.groups._replace(centroid_cells=np.array(cells)))


def powers_of(tiling):
    """(plane, range, Doppler), from one pass over the tiles."""
    canceller = Canceller.of(tiling.segment.figures)
    power = np.empty((2, BINS, 64), np.float32)
    for tile in range(BINS // LANES):
        # As plain Python it reaches the kernels that `test_spectra.py` has compiled.
        transform_tile.__wrapped__(tiling, canceller, tile, tile == 0)
        write_powers(canceller, power, tile * LANES)
    return power


def echo(doppler_cell, ati_rad=0.0):
    """An echo in range bin 30 that has the ground's Doppler rate. Without an ATI phase, it is ground."""
    time_s = (np.arange(64)[:, None] - 31.5 - PLAN.lags_pulses + PLAN.lags_pulses[1] / 2) / 657
    range_m = 128**2 / PLAN.range_m(GROUP_BINS // 2) * time_s**2 / 2
    cycles = doppler_cell * 657 / 64 * time_s - 2 * range_m / PLAN.wavelength_m
    samples = np.zeros((64, 2, BINS), complex)
    samples[:, :, 30] = np.exp(2j * np.pi * cycles) * [1, np.exp(-1j * ati_rad)]
    return samples


def test_each_group_has_the_ground_of_its_middle_range():
    plan = plan_of(BINS, radar={"squint_deg": 10.0})
    groups = tiling_of(noise(64, 2, BINS), plan).groups
    range_m = 4000 + 4 * np.array([32, 72])
    cosine = Calibration(plan, Faults()).alignment.balance.cosines_at(range_m.astype(float))
    assert groups.range_m == pytest.approx(range_m)
    assert groups.ground_m == pytest.approx([0, 0], abs=1e-6)
    assert groups.curvatures_mps2 == pytest.approx(128**2 * (1 - cosine**2) / range_m)
    assert groups.centroid_cells.tolist() == np.rint(2 * 128 * cosine / plan.wavelength_m / (657 / 64)).tolist()
    assert groups.centroid_cells.min() > 32


def test_the_ground_cancels_far_below_what_one_window_for_both_channels_would_allow():
    power = powers_of(tiling_of(ground(PLAN, 256, noise_rms=0)[:64]))
    main_lobe = power[:, :, np.arange(-12, 13)].sum(axis=(1, 2))
    # One window would leave (2π · lag / 64)² / 12 of the ground, which is −28 dB.
    assert main_lobe[RESIDUE] < 1e-6 * main_lobe[GROUND]


@pytest.mark.parametrize("ati_rad", [0.5, 2.0])
def test_a_mover_is_split_between_residue_and_ground_by_its_ati_phase(ati_rad):
    residue, ground_power = powers_of(tiling_of(echo(9, ati_rad)))[:, 30]
    assert residue.argmax() == 9
    assert residue[9] / ground_power[9] == pytest.approx(np.tan(ati_rad / 2) ** 2, rel=1e-3)


def test_the_dechirp_leaves_a_point_at_rest_the_whole_gain_of_the_window():
    tiling = tiling_of(echo(9))
    peaks = np.abs(spectra_of(tiling)[:, 30, 9]) * tiling.segment.unit
    assert peaks == pytest.approx((65 - PLAN.lags_pulses[1]) / 2, rel=1e-4)


@pytest.mark.parametrize("centers", [(0, -0.27), (0, -0.27, -0.5)])
def test_each_cell_is_whitened_by_the_weights_of_its_row_from_its_groups_centroid(centers):
    channels = len(centers)
    weights = noise(64, channels, channels, seed=1)
    tiling = with_centroids(tiling_of(noise(64, channels, BINS), plan_of(BINS, centers)), 5, -70)
    tiling = tiling._replace(weights=weights)
    spectra = spectra_of(tiling)
    rows = (np.arange(64) - np.where(np.arange(BINS) < GROUP_BINS, 5, -70)[:, None]) % 64
    outputs = np.abs(np.einsum("rkoc,crk->ork", weights[rows], spectra)) ** 2
    expected = np.stack([outputs[:-1].sum(axis=0), outputs[-1]])

    np.testing.assert_allclose(powers_of(tiling), expected, rtol=1e-3, atol=1e-5 * expected.mean())
    assert powers_at(tiling, parts(spectra, 1), 70, 11) == pytest.approx(expected[:, 70, 11], rel=1e-4)
    assert doppler_row(tiling, 70, 11) == rows[70, 11]


def test_the_interferogram_gives_the_ati_phase_between_cells_after_balancing():
    tiling = tiling_of(echo(9.4, ati_rad=0.7) * [[1], [np.exp(-0.3j)]])
    phases_rad = np.zeros_like(tiling.balance.phases_rad)
    phases_rad[1, 0] = 0.3
    tiling = tiling._replace(balance=tiling.balance._replace(phases_rad=phases_rad))
    powers_of(tiling)
    product = interferogram(tiling, Canceller.of(PLAN.figures).work, 30, 9.4) * tiling.segment.unit**2
    assert product == pytest.approx(((65 - PLAN.lags_pulses[1]) / 2) ** 2 * np.exp(0.7j), rel=1e-3)


def test_only_fresh_pulses_are_equalized_until_the_taps_or_the_history_change():
    history = history_of(PLAN, noise(256, 2, BINS))
    calibration = Calibration(PLAN, Faults())
    tiler = Tiler(PLAN.figures)

    def fresh_pulse(first_pulse):
        return tiler.tiling(segment_of(PLAN, history, first_pulse), calibration).fresh_pulse

    assert [fresh_pulse(0), fresh_pulse(32), fresh_pulse(128)] == [0, 64, 128]
    calibration.equalizer.taps = calibration.equalizer.taps.copy()
    assert fresh_pulse(160) == 160
    tiler.forget_pulses()
    assert fresh_pulse(192) == 192


def test_the_residue_at_the_borders_is_lowered_by_what_the_missing_taps_leak():
    plan, segment, _ = stored((0, 0.3, 0.5))
    taps = noise(3, 17)
    correlation = np.r_[1, 0.25, np.zeros(6)]
    ground_to_residue = np.random.default_rng(0).random(200)
    tiling = Tiler(plan.figures).tiling(segment, Calibration(plan, Faults()))
    tiling = tiling._replace(taps=taps, range_correlation=correlation, ground_to_residue=ground_to_residue)
    residue = np.ones((40, 200), np.float32)
    for range_bin, row in enumerate(residue):
        level_border(tiling, range_bin, row)

    read = np.arange(40)[:, None] + np.arange(-HALO_BINS, HALO_BINS + 1)
    missing = taps[1:, None] * ((read < 0) | (read >= 40))
    overlap = np.eye(17) + 0.5 * (np.eye(17, k=1) + np.eye(17, k=-1))
    shares = np.einsum("cri,ij,crj->r", missing, overlap, missing.conj()).real
    np.testing.assert_allclose(residue, 1 / (1 + np.outer(shares, ground_to_residue + 1) * 2 / 9), rtol=1e-5)


def test_one_cell_at_a_border_is_levelled_as_its_whole_range_bin_is():
    tiling = with_centroids(tiling_of(noise(64, 2, BINS)), 5, 5)
    tiling = tiling._replace(taps=noise(2, 17), ground_to_residue=np.arange(64.0))
    residue = powers_of(tiling)[RESIDUE, 2]
    level_border(tiling, 2, residue)
    assert powers_at(tiling, parts(spectra_of(tiling), 1), 2, 3)[RESIDUE] == pytest.approx(residue[3], rel=1e-4)
