import json

import numpy as np
import pytest
import scipy.signal

from streamgmti.batch.local import survey_recording
from streamgmti.formats.maps.files import open_maps
from streamgmti.formats.maps.writer import write_maps
from streamgmti.formats.outputs.images import read_grid, write_image
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.imaging.focusing import Focuser
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.maps import NO_MAPS
from streamgmti.simulation.simulator import Simulator
from tests import scenes
from tests.commands import refusal, streamgmti
from tests.imaging.builders import image_pair
from tests.scenes import recorded

pytestmark = pytest.mark.slow


def width(values):
    power = np.abs(values) ** 2
    return np.count_nonzero(power > power.max() / 2)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"flight": {"yaw_deg": 3}, "radar": {"range_spacing_m": 1.0}},
        {"flight": {"sway_m": 0.2, "navigation_hz": 50}},
    ],
    ids=["straight", "migrating", "swaying"],
)
def test_a_point_focuses_in_its_place_to_the_theoretical_width(changes, tmp_path):
    point = {"along_track_m": 400.0, "cross_track_m": 3270.0, "snr_db": 30}
    described = scenes.scene(points=[point], mismatch=scenes.MISMATCH, platform=scenes.PLACE, **changes)
    recording = open_recording(recorded(described, tmp_path / "r"))
    write_image(
        tmp_path / "i.npy", recording, Focuser(recording, survey_recording(recording, NO_MAPS, id), recording.span), id
    )
    image, grid = np.load(tmp_path / "i.npy"), read_grid(tmp_path / "i.npy")
    row, column = np.unravel_index(np.abs(image[:, 0]).argmax(), image[:, 0].shape)
    assert grid["first_along_track_m"] + row * grid["along_track_spacing_m"] == pytest.approx(
        400, abs=1.5 if "sway_m" in str(changes) else 0.2
    )
    assert grid["near_range_m"] + column * grid["range_spacing_m"] == pytest.approx(
        np.hypot(3270, 2400), abs=0.6 * grid["range_spacing_m"]
    )
    turning = np.exp(-4j * np.pi * grid["beam_cosine"] * grid["along_track_spacing_m"] / 0.0566 * np.arange(64))
    cut = scipy.signal.resample(image[row - 32 : row + 32, 0, column] * turning, 64 * 100)
    beams, along_m = np.linspace(-1, 1, 201), np.linspace(-1, 1, 2001)
    ideal = np.cos(4 * np.pi / 0.0566 * described.radar.beamwidth_rad * np.outer(along_m, beams)) @ two_way_amplitude(
        beams
    )
    assert width(cut) * grid["along_track_spacing_m"] / 100 == pytest.approx(width(ideal) / 1000, rel=0.1)
    assert abs(image[row, 0, column] - image[row, 1, column]) < 0.05 * abs(image[row, 0, column])


def test_over_hills_a_swaying_aircraft_needs_the_terrain_to_focus(tmp_path):
    points = [{"along_track_m": along_m, "cross_track_m": 3330, "snr_db": 30} for along_m in (200, 440)]
    ground = {"hills_m": 70, "hills_length_m": 2000, "clutter_db": 5}
    flight = {"sway_m": 3, "navigation_hz": 50}
    described = scenes.scene(points=points, platform=scenes.PLACE, flight=flight, ground=ground, seed=4)
    recording = open_recording(recorded(described, tmp_path / "r"))

    def peaks_db(maps):
        (patch,) = Focuser(recording, survey_recording(recording, maps, id), recording.span).patches(recording.span)
        return np.array([20 * np.log10(abs(half[:, 0]).max()) for half in np.array_split(patch.cells, 2)])

    # A point's pulses add up in phase, over the pattern and the noise of the band that is kept.
    passage = described.dwell_s * 657 * two_way_amplitude(np.linspace(-1, 1, 201)).mean() * 2
    ideal_db = 30 + 20 * np.log10(passage * np.sqrt(2 * 128**2 / 0.0566 / described.mid_range_m) / 657)
    assert peaks_db(open_maps(write_maps(tmp_path / "r", Simulator(described)))) == pytest.approx(
        [ideal_db] * 2, abs=1.5
    )
    assert peaks_db(NO_MAPS).min() < ideal_db - 4


def test_the_commands_find_a_mover_and_its_radial_velocity(tmp_path):
    described = scenes.scene(
        vehicles=[scenes.vehicle(2.5, 3400, 0, 1.5, 12)], mismatch=scenes.MISMATCH, ground={"patch_db": 0}
    )
    meta, image = recorded(described, tmp_path / "r"), tmp_path / "i.npy"
    streamgmti("image", meta, "--out", image)
    assert "--overwrite" in refusal("image", meta, "--out", image)
    strongest = json.loads(streamgmti("detect-image", image, "--method", "eigenvalue_phase").stdout.splitlines()[0])
    assert strongest["radial_velocity_mps"] == pytest.approx(1.5 * 3400 / np.hypot(3400, 2400), abs=0.2)
    assert strongest["image_along_track_m"] == pytest.approx(320 - 1.5 * 3400 / 128, abs=1)
    for name, values in zip("ab", image_pair(), strict=True):
        np.save(tmp_path / name, values)
    assert (
        json.loads(streamgmti("detect-image", tmp_path / "a.npy", tmp_path / "b.npy").stdout.splitlines()[0])["row"]
        == 100
    )
