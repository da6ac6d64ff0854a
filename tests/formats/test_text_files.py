"""Configuration and navigation as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgmti import Fix, InputError, load_config
from streamgmti.formats.navigation import csv_table
from streamgmti.formats.navigation.csv_table import navigation_line, read_navigation
from streamgmti.formats.navigation.header import find_header
from streamgmti.formats.navigation.layout import layout_of
from streamgmti.formats.recordings.sources import open_recording
from tests import scenes
from tests.test_config import CONFIGS, TEXT

TABLE = (
    "time_s,latitude_deg,longitude_deg,altitude_m,heading_deg\n0.5,45.25,-75.5,2400.5,\n1.0,45.5,-75.25,2401.5,30.5\n"
)
FIXES = [
    (328, Fix(time_s=0.5, latitude_deg=45.25, longitude_deg=-75.5, altitude_m=2400.5)),
    (657, Fix(time_s=1, latitude_deg=45.5, longitude_deg=-75.25, altitude_m=2401.5, heading_deg=30.5)),
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "nav.csv").write_bytes(text.encode(encoding))
    log = read_navigation(tmp_path / "nav.csv", scenes.scene().config)
    return list(zip(log.pulses, log.fixes(0, len(log)), strict=True))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace("deg\n", "deg\ns,°,deg,m,deg\n# take-off\n").replace("2400.5", "2400.5 m"), "utf-8"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        ("Flight 12, März\n\n" + TABLE.upper() + ",,,,\n", "cp1252"),
        (TABLE.replace("latitude_deg", '"Latitude (°)"').replace(",", " , "), "utf-8"),
        ("\n".join(TABLE.splitlines()[n] for n in (0, 2, 1)), "utf-8"),
    ],
)
def test_navigation_variants(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == FIXES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.replace("heading_deg", "haeding_deg"), "no column heading_deg"),
        (TABLE.replace("45.5", "95.5"), "line 3: latitude_deg"),
        (TABLE.replace("45.5", "north"), "line 3: latitude_deg = 'north' is not a number"),
        (TABLE.replace(".", ","), "semicolons"),
        (TABLE.replace(",", ";").replace("2400.5", "2,400"), "decimal or a thousands comma"),
        (TABLE.replace("\n0.5", "\n#DIV/0!"), "line 2: time_s"),
        (TABLE.replace("deg\n", "deg\nms,deg,deg,m,deg\n"), "line 2: time_s"),
        (TABLE.splitlines()[0], "no rows"),
    ],
)
def test_navigation_errors(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_an_altitude_in_feet_is_read(tmp_path):
    fixes = read(tmp_path, TABLE.replace("altitude_m", "altitude_ft"))
    assert fixes == [(pulse, fix.model_copy(update={"altitude_m": fix.altitude_m * 0.3048})) for pulse, fix in FIXES]


@pytest.mark.slow
def test_navigation_on_another_clock_is_refused(npy_file, config_file, tmp_path):
    (tmp_path / "nav.csv").write_text(TABLE.replace("\n0.5", "\n34200.5").replace("\n1.0", "\n34201"))
    with pytest.raises(InputError, match="count time_s from pulse 0"):
        open_recording(npy_file, config_file, tmp_path / "nav.csv")


@pytest.mark.parametrize(
    "text",
    [
        TEXT.upper(),
        "Our radar, May 2026\n" + TEXT,
        TEXT.replace("[0.0, -0.27]", "[0,0; -0,27]").replace("5.3e9", "5,3e9").replace("3.3", "3,3"),
        TEXT.replace('"right"', "“right”"),
        TEXT.replace('"right"', "Right;"),
    ],
)
def test_configuration_variants(tmp_path, text):
    (tmp_path / "radar.toml").write_text(text)
    assert load_config(tmp_path / "radar.toml") == load_config(CONFIGS / "c-band.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("5.3e9", "9.6", "radar.carrier_hz = 9.6.*hertz"),
        ("5500.0", "5.5", "platform.height_m"),
        ("3.3", "0.0576", "radar.azimuth_beamwidth_deg"),
        ("-0.27", "-27", "radar.phase_centers_m"),
        ("8000.0", "8,000", "decimal or a thousands comma"),
    ],
)
def test_wrong_units_are_refused_by_name(tmp_path, old, new, words):
    (tmp_path / "radar.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_config(tmp_path / "radar.toml")


@pytest.mark.slow
def test_a_sidecar_of_any_length_opens(tmp_path):
    """It is over 256 MiB, as that of three hours at 200 Hz is."""
    path = scenes.recorded(scenes.traffic(duration_s=1, flight={"sway_m": 1, "navigation_hz": 200}), tmp_path / "rec")
    before = next(open_recording(path).blocks()).navigation
    late = navigation_line(10**9, before[-1].model_copy(update={"time_s": 1e6 / 0.657})).encode()
    with open(tmp_path / "rec.nav.csv", "ab") as file:
        file.write(late * (count := (256 << 20) // len(late)))
    recording = open_recording(path)
    (tmp_path / "rec.nav.csv").unlink()
    assert count < len(recording.navigation) < count + 500 and next(recording.blocks()).navigation == before


CELLS = st.sampled_from(["", "nan", "1e1", " 7 ", "-0.5", "95", "inf", "x", "1,5", "1_0", "0x1", '"3"', "#"])
LAYOUTS = [
    layout_of(find_header([names.replace(",", delimiter)]), scenes.scene().config, "nav.csv")
    for names in (TABLE.splitlines()[0], "time_ms,lat,lon,alt_ft,yaw_rad")
    for delimiter in ",; "
]


@given(
    st.lists(st.lists(st.one_of(st.just("12.5"), st.just("3"), CELLS), min_size=5, max_size=6), min_size=1, max_size=2)
)
@settings(max_examples=500)
def test_bare_numbers_are_read_at_once_and_as_they_would_be_line_by_line(rows):
    for layout in LAYOUTS:
        delimiter = layout.header.delimiter
        good = delimiter.join(["1", "2", "3", "4", "5" * (delimiter == " ")])
        assert csv_table._plain_rows([good], layout) is not None
        lines = [good, *map(delimiter.join, rows)]
        if (fast := csv_table._plain_rows(lines, layout)) is not None:
            np.testing.assert_array_equal(fast, csv_table._careful_rows(lines, layout, "nav.csv", 1))


def test_an_error_far_into_a_long_file_names_its_line(tmp_path):
    with pytest.raises(InputError, match="line 100004: latitude_deg"):
        read(tmp_path, TABLE + "1.0,45.5,-75.25,2401.5,30.5\n" * 100_000 + "2,91,0,0,0\n")
