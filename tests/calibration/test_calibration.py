import numpy as np
import pytest

from streamgmti.calibration.equalizer import HALO_BINS, Equalizer
from tests import scenes


def calibration(described):
    return scenes.fly(described)[-1]["calibration"]


@pytest.mark.parametrize("prf_hz", [474.1, 657, 1100])
def test_mismatched_channels_cancel_as_well_as_matched_ones_at_any_prf(prf_hz):
    common = {"radar": {"prf_hz": prf_hz}, "ground": {"clutter_db": 25}, "duration_s": 2}
    matched = calibration(scenes.scene(**common))
    found = calibration(scenes.scene(**common, mismatch=scenes.MISMATCH, flight={"yaw_deg": 2}))
    assert found["cancellation_db"] > max(matched["cancellation_db"] - 1, 27)


@pytest.mark.parametrize(("yaw_deg", "squint_deg"), [(-3, 0), (1.2, 0), (1, 12)])
def test_the_centroid_comes_from_the_data_over_patchy_ground(yaw_deg, squint_deg):
    described = scenes.scene(flight={"yaw_deg": yaw_deg}, radar={"squint_deg": squint_deg}, ground={"patch_db": 5})
    depression = np.arcsin(2400 / described.mid_range_m)
    azimuth = np.arcsin(np.sin(np.radians(squint_deg)) / np.cos(depression)) + np.radians(yaw_deg)
    expected = 2 * 128 / described.radar.wavelength_m * np.sin(azimuth) * np.cos(depression)
    assert calibration(described)["doppler_centroid_hz"] == pytest.approx(expected, abs=3)


def test_strong_movers_do_not_pull_the_balance():
    movers = [scenes.vehicle(0.2 * n, 3240 + 36 * n, 5, 2.5, 35) for n in range(10)]
    found = calibration(scenes.scene(duration_s=2, vehicles=movers, mismatch={"gain_db": 3, "phase_deg": -40}))
    assert found["channel_phase_rad"] == pytest.approx(np.radians(40), abs=0.03)
    assert found["channel_gain_db"] == pytest.approx(3, abs=0.3)


def test_without_ground_the_nominal_calibration_holds_and_the_records_say_so():
    described = scenes.scene(ground={"clutter_db": -100}, vehicles=scenes.FOUR)
    records = scenes.fly(described)
    scenes.assert_all_found(described, records)
    assert all("uncalibrated" in target["flags"] for target in scenes.of_type(records, "target"))
    assert "no ground echo" in records[-1]["warnings"][0]


def test_the_ground_leaks_where_a_tap_reaches_beyond_the_swath():
    equalizer = Equalizer(2, 64)
    equalizer.taps[1, HALO_BINS + 2] = 0.1
    assert equalizer.border_leaks[:4] == pytest.approx([0.01, 0.01, 0, 0])


def test_a_settled_equalizer_fits_less_often_and_still_follows_a_new_delay():
    random, bins, rows = np.random.default_rng(0), 64, 16
    equalizer, used = Equalizer(2, bins), np.ones((1, rows), bool)

    def fits_in(updates, delay_bins):
        fits = 0
        for _ in range(updates):
            spectrum = random.standard_normal((bins, rows)) + 1j * random.standard_normal((bins, rows))
            delays = np.exp(-2j * np.pi * delay_bins * np.fft.fftfreq(bins))[:, None]
            lines = np.fft.ifft([spectrum, spectrum * delays], axis=1)
            before = equalizer.taps
            equalizer.learn(np.stack([lines.real, lines.imag], axis=1)[None].astype(np.float32), used)
            fits += equalizer.taps is not before
        return fits

    assert fits_in(30, 0.0) == 30
    assert fits_in(600, 0.2) < 300
    assert equalizer.delay_bins == pytest.approx(0.2, abs=0.02)
