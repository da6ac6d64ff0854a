import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from streamgmti.simulation.aperture import Aperture
from streamgmti.simulation.scene import Antenna
from streamgmti.simulation.simulator import Simulator
from tests import scenes

BARE = {"clutter_db": -100}


def test_a_point_has_its_exact_phase_range_and_pattern():
    point = {"along_track_m": 320, "cross_track_m": 3400, "snr_db": 70}
    described = scenes.scene(ground=BARE, points=[point], radar={"phase_centers_m": [0.1, -0.27, 0.5]})
    pulses, radar = scenes.pulses(described), described.radar
    ahead = 320 - 128 * np.arange(len(pulses))[:, None] / 657 - np.array(radar.phase_centers_m)
    slant = np.sqrt(ahead**2 + 3400**2 + 2400**2)
    bins = (slant - 4000) / 4
    echo = np.take_along_axis(pulses, np.rint(bins).astype(int)[..., None], 2)[..., 0]
    lit = np.abs(ahead[:, 0]) < 150
    residual = (echo * np.exp(4j * np.pi * slant / radar.wavelength_m))[lit]
    assert np.abs(np.angle(residual / residual[0, 0])).max() < 0.01
    assert np.array_equal(np.abs(pulses[lit]).argmax(axis=2)[:, 0][::50], np.rint(bins[lit, 0][::50]))
    energy = np.sum(np.abs(pulses[:, 0]) ** 2, axis=1)
    edge = np.argmin(np.abs(ahead[:, 0] / slant[:, 0] - radar.beamwidth_rad / 2))
    assert 10 * np.log10(energy[edge] / energy.max()) == pytest.approx(-6.02, abs=0.1)
    assert 20 * np.log10(np.abs(echo).max()) == pytest.approx(70, abs=1.5)


@pytest.mark.slow
def test_noise_and_ground_have_their_stated_powers():
    assert np.mean(np.abs(scenes.pulses(scenes.scene(ground=BARE, duration_s=1))) ** 2) == pytest.approx(1, rel=0.02)
    even = scenes.scene(ground={"clutter_db": 20, "patch_db": 0}, duration_s=2)
    assert np.mean(np.abs(scenes.pulses(even)) ** 2) == pytest.approx(101, rel=0.06)


def test_the_aft_channel_repeats_the_fore_one_after_its_lag():
    described = scenes.scene(ground={"clutter_db": 40}, radar={"phase_centers_m": [0, -2 * 128 / 657]}, duration_s=1)
    fore, aft = scenes.pulses(described).transpose(1, 0, 2)
    assert np.mean(np.abs(aft[2:] - fore[:-2]) ** 2) < 1e-3 * np.mean(np.abs(fore) ** 2)


def test_the_seed_alone_decides_the_scene():
    def first(seed):
        return next(Simulator(scenes.scene(seed=seed, traffic={"count": 3})).blocks()).samples

    assert np.array_equal(first(3), first(3)) and not np.allclose(first(3), first(4))


def test_the_samples_do_not_depend_on_how_many_are_made_at_once(monkeypatch):
    # Within one stretch, the vehicle comes from beyond where scatterers are sought to where its sidelobes show.
    described = scenes.scene(
        duration_s=0.83,
        radar={"prf_hz": 512.0},
        ground={"trees_share": 0.5, "points_per_km2": 30},
        flight={"turns": [{"start_s": 0.1, "duration_s": 0.6, "angle_deg": 5}]},
        vehicles=[scenes.vehicle(0.48, 3712, 0, -300, snr_db=40)],
    )
    together = list(Simulator(described).blocks())
    monkeypatch.setattr("streamgmti.simulation.simulator._STRETCH_PULSES", 1)
    monkeypatch.setattr("streamgmti.simulation.ground._MAPS_BYTES", 1)
    for one, other in zip(together, Simulator(described).blocks(), strict=True):
        # The noise has an amplitude of 1.
        assert one.first_pulse == other.first_pulse and np.abs(one.samples - other.samples).max() < 1e-3


def test_the_truth_has_the_sinr_and_bound_of_theory_without_ground():
    described = scenes.scene(ground=BARE, vehicles=[scenes.vehicle(2.5, 3400, 0, 0, snr_db=0)])
    (truth,) = Simulator(described).truth()["movers"]
    beam_m = described.radar.beamwidth_rad * np.hypot(3400, 2400)
    sinr = 2 * 0.752 * beam_m / 128 * 657
    assert truth["matched_sinr_db"] == pytest.approx(10 * np.log10(sinr), abs=0.1)
    # The pattern's mean squared slope, and half the phase between the channels squared, per beamwidth.
    information = 2.96 + (2 * np.pi * 0.27 * described.radar.beamwidth_rad / described.radar.wavelength_m) ** 2
    assert truth["bound_along_track_m"] == pytest.approx(beam_m / np.sqrt(2 * sinr * information), rel=0.05)


def test_a_driving_vehicle_has_the_phase_of_its_truths_track():
    driving = scenes.vehicle(2.5, 3400, 10, 8, 70, acceleration_mps2=1, bend_radius_m=200, weave_m=0.3)
    described = scenes.scene(ground=BARE, vehicles=[driving])
    times, *_, slant = np.array(Simulator(described).truth()["movers"][0]["track"]).T
    pulses = np.arange(1200, 2100)
    slant = CubicSpline(times, slant)(pulses / 657)
    echo = scenes.pulses(described)[pulses, 0, np.rint((slant - 4000) / 4).astype(int)]
    residual = echo * np.exp(4j * np.pi * slant / described.radar.wavelength_m)
    assert np.abs(np.angle(residual / residual[0])).max() < 0.1
    # No constant acceleration would have held the phase to that.
    assert (
        4 * np.pi / described.radar.wavelength_m * np.ptp(slant - np.polyval(np.polyfit(pulses, slant, 2), pulses)) > 1
    )


@pytest.mark.parametrize(("taper", "sidelobe_db"), [(0, -13.26), (1, -23.0)])
def test_the_antenna_has_its_width_and_the_textbook_sidelobes(taper, sidelobe_db):
    aperture = Aperture(Antenna(taper=taper, width_ratio=1.1))
    assert aperture.two_way(np.array([0, 0.55])) == pytest.approx([1, 0.5])
    assert 10 * np.log10(aperture.two_way(np.linspace(1.4, 3, 500)).max()) == pytest.approx(sidelobe_db, abs=0.05)


def test_leaves_spoil_the_cancellation_by_their_speed():
    ground = {"clutter_db": 50, "patch_db": 0, "trees_share": 1, "leaf_speed_mps": 0.3}
    described = scenes.scene(ground=ground, radar={"phase_centers_m": [0, -2 * 128 / 657]}, duration_s=1)
    fore, aft = scenes.pulses(described).transpose(1, 0, 2)
    phase_rad = 4 * np.pi / described.radar.wavelength_m * 0.3 * 2 / 657
    assert np.mean(np.abs(aft[2:] - fore[:-2]) ** 2) / np.mean(np.abs(fore) ** 2) == pytest.approx(
        phase_rad**2 / 2, rel=0.15
    )


@pytest.mark.slow
def test_a_body_of_several_scatterers_fades_deeply_and_keeps_its_mean_power():
    def power(seed):
        car = scenes.vehicle(1, 3400, 5, 8, 40, scatterers=4, fading_db=2)
        echo = scenes.pulses(scenes.scene(seed=seed, ground=BARE, vehicles=[car], duration_s=1.5))[430:880, 0]
        return np.sum(np.abs(echo) ** 2, axis=1)

    point = scenes.scene(ground=BARE, vehicles=[scenes.vehicle(1, 3400, 5, 8, 40)], duration_s=1.5)
    ratios = np.array([power(seed) for seed in range(12)]) / np.sum(np.abs(scenes.pulses(point)[430:880, 0]) ** 2, 1)
    assert ratios.mean() == pytest.approx(1, abs=0.3)
    assert 2.5 < np.std(10 * np.log10(ratios)) < 6
