"""CPHD files whose reference point, antenna, timing and vectors are not the simplest."""

import numpy as np
import pytest

from streamgmti import InputError
from streamgmti.batch.local import process_recording
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.model.maps import NO_MAPS
from tests import scenes
from tests.formats.cphd_file import Antenna, on_swath, write_cphd

pytestmark = pytest.mark.slow

# The centroid is good to a tenth of the beam, and its aliases are 8.3° apart.
SQUINT_DEG = 0.33
# Their Doppler is aliased once and twice.
FAST = [scenes.vehicle(2.0, 3330, -6, 21), scenes.vehicle(2.8, 3520, 5, -38)]
SHORT = 400


def squinted(squint_deg, **changes):
    return scenes.traffic(radar={"squint_deg": squint_deg}, **changes)


@pytest.fixture
def written(tmp_path):
    def write(described, count=None, pulses=None, **options):
        pulses = scenes.pulses(described) if pulses is None else pulses
        return write_cphd(tmp_path / "a.cphd", described, pulses[:count], **options)

    return write


def with_settings(path, text):
    path.with_suffix(".toml").write_text(text)
    return open_recording(path, path.with_suffix(".toml"))


def by_pulse(recording):
    """The indices of its pulses, and their complex samples."""
    blocks = list(recording.blocks())
    indices = np.concatenate([block.first_pulse + np.arange(len(block.samples)) for block in blocks])
    return indices, np.concatenate([block.samples for block in blocks]).view(np.complex64)[..., 0]


def assert_same(samples, expected):
    assert samples.shape == expected.shape
    assert np.abs(samples - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.fixture(scope="module")
def plain(traffic, tmp_path_factory):
    """A short file with nothing out of the way: its settings and its samples."""
    path = write_cphd(tmp_path_factory.mktemp("cphd") / "a.cphd", traffic, scenes.pulses(traffic)[:SHORT])
    recording = open_recording(path)
    return recording.config, by_pulse(recording)[1]


def assert_same_settings(config, expected):
    for table in ("radar", "platform"):
        for key, value in getattr(expected, table).model_dump(exclude_none=True).items():
            if key not in ("squint_deg", "start_time", "look_side"):
                found = getattr(getattr(config, table), key)
                assert found == pytest.approx(value, abs=1e-7 if "itude" in key else 1e-3), key
    assert config.radar.squint_deg == pytest.approx(0, abs=SQUINT_DEG)
    assert config.radar.look_side == expected.radar.look_side
    assert config.platform.start_time == expected.platform.start_time


REFERENCES = {
    "fixed ahead": lambda scene, along_m: on_swath(scene, 900.0),
    "flying behind": lambda scene, along_m: on_swath(scene, along_m - 500),
    "stepping": lambda scene, along_m: on_swath(scene, 700 + 20 * (along_m // 20)),
    "in the air on the other side": lambda scene, along_m: on_swath(scene, along_m, 800.0, side=-1),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_the_reference_point_is_only_a_reference_of_phase(name, traffic, plain, written, caplog):
    reference = REFERENCES[name](traffic, 128 * np.arange(SHORT) / 657)
    recording = open_recording(written(traffic, SHORT, reference=reference))
    assert_same_settings(recording.config, plain[0])
    assert_same(by_pulse(recording)[1], plain[1])
    assert not caplog.text


def test_so_is_the_tropospheres_delay_to_it(traffic, plain, written):
    delays_s = 8e-9 + 1e-10 * (np.arange(SHORT) // 150)
    assert_same(by_pulse(open_recording(written(traffic, SHORT, troposphere_s=delays_s)))[1], plain[1])


def test_a_squinted_beam_with_a_fixed_reference_point_gives_its_vehicles(written, caplog):
    described = squinted(-11.0, vehicles=[scenes.vehicle(-3.6, 3260, 0, 9), scenes.vehicle(-3.0, 3450, 0, -13)])
    recording = open_recording(written(described, reference=on_swath(described, 680.0), dwell_s=5.0))
    radar = recording.config.radar
    assert radar.squint_deg == pytest.approx(-11, abs=SQUINT_DEG) and not caplog.text
    assert radar.azimuth_beamwidth_deg == pytest.approx(3.3, rel=0.05)
    scenes.assert_all_found(described, list(process_recording(recording, NO_MAPS, id)))


@pytest.mark.parametrize(
    "ground", [{"patch_db": 0}, {"patch_db": 8, "points_per_km2": 100}], ids=["by the band", "by the walk"]
)
def test_the_ground_tells_a_squint_of_one_whole_prf_from_broadside(ground, written, caplog):
    path = written(squinted(8.35, ground=ground))
    assert open_recording(path).config.radar.squint_deg == pytest.approx(8.35, abs=SQUINT_DEG) and not caplog.text


def test_a_squint_in_doubt_is_reported_unless_the_user_gives_it(written, caplog):
    described = squinted(6.0, duration_s=0.4)
    assert with_settings(written(described), "radar.squint_deg = 6").config.radar.squint_deg == 6 and not caplog.text
    assert open_recording(written(described)).config.radar.squint_deg == pytest.approx(-2.3, abs=SQUINT_DEG)
    assert "not ruled out; set radar.squint_deg" in caplog.text


def test_a_reference_point_that_flies_in_the_beam_settles_that_doubt(written, caplog):
    described = squinted(6.0, duration_s=0.4)
    ahead_m = 128 * np.arange(described.pulses) / 657 + described.mid_range_m * np.tan(np.radians(6))
    recording = open_recording(written(described, reference=on_swath(described, ahead_m)))
    assert recording.config.radar.squint_deg == pytest.approx(6, abs=SQUINT_DEG) and not caplog.text


@pytest.fixture(scope="module")
def no_ground():
    return scenes.traffic(ground={"clutter_db": -100}, duration_s=3.0, radar={"look_side": "left"})


def test_without_ground_or_antenna_the_beam_is_reported_as_a_guess(no_ground, written, caplog):
    radar = open_recording(written(no_ground, reference=on_swath(no_ground, 900.0))).config.radar
    assert (radar.squint_deg, radar.look_side) == (0, "left")
    assert "set radar.squint_deg" in caplog.text and "set radar.azimuth_beamwidth_deg" in caplog.text


@pytest.mark.parametrize(
    ("antenna", "cosine"),
    [
        (Antenna(steering=(0.2,), width_deg=2.5), 0.2),
        (Antenna(steering=(-0.2,), width_deg=2.5, frequency_ratio=1.1), -0.2),
        # Mid swath is 34.9° down, wherever the boresight points.
        (Antenna(yaw_deg=12, width_deg=2.5, depression_deg=10), np.sin(np.radians(12)) * 0.82),
        (Antenna(yaw_deg=-12, width_deg=2.5, per_vector=True), -np.sin(np.radians(12)) * 0.82),
        (Antenna(steering=(0.3,), width_deg=2.5, per_vector=True), 0.3),
    ],
)
def test_the_antennas_parameters_give_the_beam(antenna, cosine, no_ground, written, caplog):
    radar = open_recording(written(no_ground, SHORT, antenna=antenna)).config.radar
    assert radar.squint_deg == pytest.approx(np.degrees(np.arcsin(cosine)), abs=0.02)
    assert radar.azimuth_beamwidth_deg == pytest.approx(2.5, rel=1e-3) and radar.look_side == "left"
    assert not caplog.text


def test_the_ground_overrules_an_antenna_that_it_contradicts_and_gives_a_width_that_it_lacks(traffic, written, caplog):
    radar = open_recording(written(traffic, antenna=Antenna(steering=(0.15,)), dwell_s=5.0)).config.radar
    assert radar.squint_deg == pytest.approx(0, abs=SQUINT_DEG) and "give a squint of 8.6°" in caplog.text
    assert radar.azimuth_beamwidth_deg == pytest.approx(3.3, rel=0.05)


def test_so_does_even_ground_whose_centroid_is_far_from_the_antennas(written, caplog):
    path = written(squinted(8.35, ground={"patch_db": 0}), antenna=Antenna(steering=(0.08,)))
    assert open_recording(path).config.radar.squint_deg == pytest.approx(8.35, abs=SQUINT_DEG)
    assert "give a squint of 4.6°" in caplog.text


def test_an_antenna_that_faces_away_from_the_ground_is_a_placeholder(traffic, plain, written):
    path = written(traffic, SHORT, antenna=Antenna(depression_deg=215, width_deg=9))
    assert_same_settings(open_recording(path).config, plain[0])


def test_spotlight_is_refused_by_name(traffic, no_ground, written):
    with pytest.raises(InputError, match="its mode is SPOTLIGHT"):
        open_recording(written(traffic, SHORT, mode="SPOTLIGHT"))
    staring = Antenna(steering=(0.05, -128 / no_ground.mid_range_m), width_deg=3.3)
    with pytest.raises(InputError, match="stays on one spot, as in SPOTLIGHT"):
        open_recording(written(no_ground, antenna=staring))
    # The same sweep of the ground's centroid, in a file that says nothing of its antenna.
    times_s = np.arange(traffic.pulses)[:, None, None] / 657
    chirp = np.exp(-2j * np.pi * (128 * times_s) ** 2 / traffic.radar.wavelength_m / traffic.mid_range_m)
    path = written(traffic, pulses=scenes.pulses(traffic) * chirp)
    with pytest.raises(InputError, match="stays on one spot, as in SPOTLIGHT"):
        open_recording(path)
    assert with_settings(path, "radar.squint_deg = 0").pulses.count == traffic.pulses


def test_dynamic_stripmap_needs_a_steady_beam(traffic, no_ground, written):
    assert open_recording(written(traffic, mode="DYNAMIC STRIPMAP")).pulses.count == traffic.pulses
    sliding = Antenna(steering=(0.02, -0.015), width_deg=3.3)
    with pytest.raises(InputError, match="its mode is DYNAMIC STRIPMAP"):
        open_recording(written(no_ground, antenna=sliding, mode="DYNAMIC STRIPMAP"))


@pytest.mark.parametrize(
    "kept",
    [
        (np.arange(SHORT - 1), np.arange(1, SHORT)),
        (np.arange(7, SHORT), np.arange(SHORT - 50)),
        (np.delete(np.arange(SHORT), [90, 91]), np.delete(np.arange(SHORT), np.s_[200:230])),
    ],
    ids=["a pulse apart", "overlapping", "each with a gap"],
)
def test_channels_are_paired_by_their_own_times(kept, traffic, plain, written, caplog):
    recording, shared = open_recording(written(traffic, SHORT, kept=kept)), np.intersect1d(*kept)
    indices, samples = by_pulse(recording)
    assert np.array_equal(indices, shared) and f"{SHORT - len(shared)} of its {SHORT} pulses" in caplog.text
    assert_same(samples, plain[1][shared])
    assert_same_settings(recording.config, plain[0])


def test_fast_vehicles_are_placed_from_channels_that_start_apart_and_lose_vectors(written):
    described = scenes.traffic(vehicles=FAST)
    path = written(described, kept=[slice(None), slice(1, None)], spoil=unusable({1: [1500, 1501, 1502]}))
    records = list(process_recording(open_recording(path), NO_MAPS, id))
    scenes.assert_all_found(described, records)
    assert (records[-1]["counters"]["pulses_before_start"], records[-1]["counters"]["pulses_missing"]) == (1, 3)


@pytest.mark.parametrize("first", [0, 1])
def test_fast_vehicles_are_placed_from_a_switched_aperture(first, written, caplog):
    described = scenes.traffic(vehicles=FAST, radar={"prf_hz": 2 * 657.0})
    recording = open_recording(written(described, kept=[slice(first, None, 2), slice(1 - first, None, 2)]))
    assert recording.config.radar.channel_offsets_pulses == pytest.approx((0, 0.5 - first)) and not caplog.text
    assert recording.config.radar.phase_centers_m == pytest.approx((0, -0.27), abs=1e-3)
    records = list(process_recording(recording, NO_MAPS, id))
    scenes.assert_all_found(described, records)
    assert not records[-1]["warnings"]


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        ([slice(0, 100), slice(200, 300)], "no pulse in common"),
        ([slice(0, None, 2), slice(0, None, 3)], "not at one steady PRF"),
        ([slice(None), slice(None, None, -1)], "TxTime does not rise"),
    ],
)
def test_channels_that_share_no_grid_of_time_are_refused(kept, words, traffic, written):
    with pytest.raises(InputError, match=words):
        open_recording(written(traffic, SHORT, kept=kept))


def unusable(rows_by_channel, names=None, value=np.nan, signal=0):
    """Gives some vectors this SIGNAL, and this value in some parameters or in all."""

    def spoil(vectors, signals):
        for channel, rows in rows_by_channel.items():
            for name in set(vectors[channel].dtype.names) - {"SIGNAL"} if names is None else names:
                vectors[channel][name][rows] = value
            vectors[channel]["SIGNAL"][rows], signals[channel][rows] = signal, 0

    return spoil


@pytest.mark.parametrize(
    ("rows", "how"),
    [
        ({0: [200], 1: [200]}, {}),
        ({0: [0, 1, 2], 1: [0, 1, 2]}, {}),
        ({0: [0, 399], 1: [77, 398]}, {}),
        ({1: [*range(300, 400)]}, {}),
        ({0: [*range(1, 400, 3)], 1: [*range(1, 400, 3)]}, {}),
        ({0: [0, 50]}, {"names": []}),
        ({1: [0, 50]}, {"names": ["SRPPos"], "signal": 1}),
        ({0: [0, 50]}, {"value": 0, "signal": 1}),
        ({0: [0, 50]}, {"names": ["TxVel"], "value": -1e9, "signal": 1}),
        ({0: [0, 50]}, {"value": np.inf, "signal": 1}),
    ],
)
def test_unusable_vectors_are_gaps(rows, how, traffic, plain, written, caplog):
    recording = open_recording(written(traffic, SHORT, spoil=unusable(rows, **how)))
    left, (indices, samples) = np.delete(np.arange(SHORT), np.concatenate(list(rows.values()))), by_pulse(recording)
    assert np.array_equal(indices, left) and f"{SHORT - len(left)} of its {SHORT} pulses are left out" in caplog.text
    assert_same(samples, plain[1][left])
    assert_same_settings(recording.config, plain[0])


def test_a_channel_without_usable_vectors_is_refused(traffic, written):
    with pytest.raises(InputError, match="channel rx1 have SIGNAL other than 1"):
        open_recording(written(traffic, SHORT, spoil=unusable({1: slice(None)})))


def test_a_path_that_leads_underground_is_refused(traffic, written):
    def sink(vectors, signals):
        for each in vectors:
            for name in ("TxPos", "RcvPos", "SRPPos"):
                each[name][-1] *= 0.999

    with pytest.raises(InputError, match="underground"):
        open_recording(written(traffic, SHORT, spoil=sink))


def test_samples_that_are_not_finite_spoil_their_own_pulse_only(traffic, plain, written):
    def spoil(vectors, signals):
        signals[0][100, 70], signals[0][300, 70] = np.nan, np.inf

    recording = open_recording(written(traffic, SHORT, spoil=spoil))
    assert np.flatnonzero(~np.isfinite(by_pulse(recording)[1]).all(axis=(1, 2))).tolist() == [100, 300]
    assert_same_settings(recording.config, plain[0])


@pytest.mark.parametrize(("margin_s", "bins"), [(0.3e-6, 96), (0.0, 74)])
def test_a_swath_that_slides_is_reported_if_echoes_are_left_out(margin_s, bins, traffic, written, caplog):
    def slide(vectors, signals):
        for each in vectors:
            each["TOA1"] += np.linspace(0, 0.3e-6, SHORT) - margin_s
            each["TOA2"] -= np.linspace(0.3e-6, 0, SHORT) - margin_s

    assert open_recording(written(traffic, SHORT, spoil=slide)).pulses.bins == pytest.approx(bins, abs=1)
    assert ("slides in range" in caplog.text) == (not margin_s)
