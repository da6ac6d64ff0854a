from pathlib import Path

import pytest

from streamgmti import InputError, load_config
from streamgmti.model.plan import Plan

CONFIGS = Path(__file__).parents[1] / "configs"
TEXT = (CONFIGS / "c-band.toml").read_text()


@pytest.mark.parametrize(("name", "pulses"), [("c-band.toml", 128), ("x-band.toml", 256)])
def test_examples_load_and_segments_follow_from_the_geometry(name, pulses):
    config = load_config(CONFIGS / name)
    plan = Plan.of(config.model_copy(update={"processing": type(config.processing)()}), 256)
    assert (plan.segment_pulses, plan.hop_pulses) == (pulses, pulses // 2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("prf_hz", "pfr_hz", "did you mean prf_hz"),
        ("[platform]", "[platfrom]", "did you mean platform"),
        ("prf_hz = 657.0", "", "radar.prf_hz is missing"),
        ("5.3e9", "5.3", "radar.carrier_hz = 5.3"),
        ("657.0", "nan", "radar.prf_hz"),
        ("[0.0, -0.27]", "[0.0]", "2 to 8 channels"),
        ("[0.0, -0.27]", "[0.1, 0.1]", "same position"),
        ('"right"', '"up"', "look_side"),
        ("# latitude_deg", "latitude_deg", "longitude_deg and heading_deg"),
        ("[radar]", "[radar", "not valid TOML"),
    ],
)
def test_a_wrong_setting_is_named_in_one_line(tmp_path, old, new, words):
    (tmp_path / "radar.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError) as error:
        load_config(tmp_path / "radar.toml")
    assert words in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "radar.toml").write_bytes(("# 3.3° wide\n" + TEXT).replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "radar.toml") == load_config(CONFIGS / "c-band.toml")
