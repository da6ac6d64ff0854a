import numpy as np
import pytest

from streamgmti.calibration.alignment import Alignment
from streamgmti.calibration.equalizer import unit_taps
from streamgmti.calibration.probe import Prober, main_lobe_reach, probe_of, transform_zones
from streamgmti.calibration.profile import CONSTANT
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.pulses.spectra import HALO_BINS
from tests.calibration.builders import (
    BEAM_CELLS,
    CELLS,
    PLAN,
    ROWS,
    ZONE_BINS,
    empty_segment,
    even_ground,
    noise,
    plan_of,
    probe_of_cells,
    segment_of,
    zones_of,
)


@pytest.mark.parametrize(("bins", "zones", "groups"), [(96, 1, 1), (400, 6, 1), (2048, 8, 4)])
def test_a_narrow_swath_is_probed_whole_and_a_wide_one_in_groups(bins, zones, groups):
    prober = Prober.of(plan_of(bins))
    assert (len(prober.first_bins), prober.groups) == (zones, groups)
    assert prober.first_bins[0] == HALO_BINS and prober.first_bins[-1] + ZONE_BINS + HALO_BINS <= bins


def test_no_zone_lies_before_the_nadir():
    plan = plan_of(400, radar={"near_range_m": 2000})
    assert plan.range_m(Prober.of(plan).first_bins[0]) == 2400


def test_the_main_lobe_is_measured_within_its_beam_and_within_a_quarter_of_the_prf():
    assert main_lobe_reach(empty_segment()) == int(0.45 * BEAM_CELLS)
    assert main_lobe_reach(empty_segment(plan=plan_of(radar={"prf_hz": 300}))) == ROWS // 4


def test_zones_are_balanced_and_co_registered_and_their_rows_count_from_the_centroid():
    cosine = 10 / BEAM_CELLS * PLAN.beamwidth_rad
    segment = segment_of(even_ground(np.random.default_rng(0), cosine, aft_gain=0.5j, clutter_db=40))
    balance = Alignment(PLAN).balance
    balance.cosine[CONSTANT] = cosine
    balance.log_gains[1, CONSTANT] = np.log(2)
    balance.phases_rad[1, CONSTANT] = -np.pi / 2
    prober = Prober.of(PLAN)
    zones = transform_zones(prober, segment, balance, unit_taps(2), 0, 2)

    assert zones.numbers.tolist() == [0, 2] and zones.centroid_cells.tolist() == [10, 10]
    np.testing.assert_allclose(zones.range_m, PLAN.range_m(prober.first_bins[::2] + 31.5))
    sights_m = zones.points_m - segment.motion.position_m
    np.testing.assert_allclose(np.linalg.norm(sights_m, axis=1), zones.range_m)
    np.testing.assert_allclose(sights_m[:, 0], cosine * zones.range_m)

    fore, aft = np.moveaxis(zones.spectra[:, :, 0] + 1j * zones.spectra[:, :, 1], 1, 0)
    powers = np.sum(np.abs(fore) ** 2, axis=(0, 1))
    # Rows near the band's edge hold another alias of the ground, which does not cancel. The main lobe leaves only the
    # noise, of which the aft channel's is doubled in amplitude. Each sum has 1500 independent cells, and errs by 2.6%.
    lobe = np.abs(CELLS) < 0.45 * BEAM_CELLS
    ground = 10**4 * np.mean(two_way_amplitude(CELLS[lobe] / BEAM_CELLS) ** 2)
    residue = np.sum(np.abs(fore - aft)[..., lobe] ** 2)
    assert residue / powers[lobe].sum() == pytest.approx((1 + 2**2) / (ground + 1), rel=3 * np.sqrt(2) * 0.026)
    assert abs(np.angle(np.fft.ifft(powers)[1])) * ROWS / (2 * np.pi) < 0.5


def test_a_weak_mover_that_a_strong_one_hides_is_left_out_too():
    cells = np.ones((1, 2, ZONE_BINS, ROWS), complex)
    cells[0, 1] += 0.1 * np.exp(2j * np.pi * np.random.default_rng(0).random((ZONE_BINS, ROWS)))
    cells[0, 1, [10, 40], 5] = 1000, 10
    probe = probe_of_cells(cells)
    assert np.flatnonzero(~probe.clean[0]).tolist() == [5]
    assert probe.covariances[0, 5, 1, 1] == pytest.approx(1.01, abs=0.06)


def test_a_bright_point_at_rest_is_kept():
    cells = np.ones((1, 2, ZONE_BINS, ROWS), complex)
    cells[0, :, 10, 5] = 100
    assert probe_of_cells(cells).covariances[0, 5, 0, 1] == pytest.approx((100**2 + 63) / 64)


def test_log_powers_are_in_the_pulses_own_units_and_finite_for_an_empty_zone():
    cells = noise(np.random.default_rng(0), 2, 2, ZONE_BINS, ROWS)
    cells[1] = 0
    log_powers = probe_of(zones_of(cells), 8.0).log_powers
    np.testing.assert_allclose(log_powers[0], np.log(np.sum(np.abs(8 * cells[0]) ** 2, axis=0)).mean(axis=0), atol=1e-4)
    assert np.isfinite(log_powers[1]).all()
