"""Tables of navigation under other names, in other units and on other clocks."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from streamgmti import InputError, load_config
from streamgmti.formats.navigation.csv_table import HEADER, navigation_line
from streamgmti.formats.navigation.log import FIELDS
from streamgmti.formats.navigation.names import QUANTITIES, UNITS
from tests import scenes
from tests.fixes import SCENE, SECOND_OF_WEEK, UNIX_S, WEEK, assert_flown, flown, opened
from tests.test_config import TEXT

T, LAT, LON, ALT, HEADING, PITCH, ROLL, EAST, NORTH, UP = flown().values()
PLACE = {"lat": LAT, "lon": LON, "alt": ALT}
OWN = dict(zip(FIELDS[:4], (T, LAT, LON, ALT), strict=True))
START = scenes.PLACE["start_time"]
KNOT_MPS = 1852 / 3600


@pytest.fixture
def write(tmp_path, caplog):
    """Writes columns as a file. None of these files may get a warning."""

    def written(columns, under=None, mark=",", header=None):
        rows = zip(*(np.broadcast_to(each, T.shape).tolist() for each in columns.values()), strict=True)
        lines = [mark.join(columns) if header is None else header, under, *(mark.join(map(str, row)) for row in rows)]
        (tmp_path / "nav.csv").write_text("".join(f"{line}\n" for line in lines if line))
        return tmp_path / "nav.csv"

    yield written
    assert caplog.get_records("call") == []


def stamps(form, start=START, hours=0, late_s=0):
    first = datetime.fromisoformat(start).astimezone(timezone(timedelta(hours=hours)))
    return [(first + timedelta(seconds=each + late_s)).strftime(form) for each in T]


def refusal(path, start=START, **navigation):
    with pytest.raises(InputError) as error:
        opened(path, start, **navigation)
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    "names",
    [
        "time,lat,lon,alt,heading,pitch,roll,ve,vn,vu",
        "T,LATITUDE,LONGITUDE,HEIGHT,YAW,PITCH,ROLL,VEAST,VNORTH,VUP",
        "Time (s),Lat (°N),Long (°E),H-Ell (m),True Heading [deg],Pitch Angle,Bank,Vel E (m/s),Vel N (m/s),Vel U (m/s)",
        "# timestamp,gps.lat,gps.lng,ellipsoidHeight,azimuth,ins_pitch,ins_roll,east_velocity,north_vel,up_speed",
    ],
)
def test_usual_names(write, names):
    assert_flown(opened(write(flown(), header=names)), FIELDS)


IN_OTHER_UNITS = {
    "time": T * 1e3,
    "lat": np.radians(LAT),
    "lon": np.radians(LON),
    "alt": ALT / 0.3048,
    "yaw": np.radians(HEADING),
    "pitch": np.radians(PITCH),
    "roll": np.radians(ROLL),
    "vn": NORTH / KNOT_MPS,
    "ve": EAST / KNOT_MPS,
    "vd": -UP / KNOT_MPS,
}
OTHER_UNITS = ["ms", "rad", "rad", "ft", "rad", "rad", "rad", "knots", "kt", "kn"]


@pytest.mark.parametrize(("form", "mark"), [("{}_{}", ","), ("{} ({})", " "), ("{}[{}]", "\t"), ("{} / {}", ";")])
def test_units_in_the_header(write, form, mark):
    header = mark.join(map(form.format, IN_OTHER_UNITS, OTHER_UNITS))
    assert_flown(opened(write(IN_OTHER_UNITS, mark=mark, header=header)), FIELDS)


@pytest.mark.parametrize(("lead", "form", "mark"), [("", "{}", ","), ("  ", "({})", "   "), ("# ", "[{}]", ",")])
def test_units_in_a_row_under_the_header(write, lead, form, mark):
    assert_flown(opened(write(IN_OTHER_UNITS, lead + mark.join(map(form.format, OTHER_UNITS)), mark)), FIELDS)


def test_a_rule_under_the_header(write):
    assert_flown(opened(write({"time": T} | PLACE, "---- --- --- ---", " ")))


def test_units_in_the_settings(write):
    units = {"time": "ms", "coordinates": "rad", "altitude": "ft", "attitude": "rad", "velocity": "kn"}
    assert_flown(opened(write(IN_OTHER_UNITS), units=units), FIELDS)


def test_scaled_integers_and_mixed_units(write):
    columns = {"Time (µs)": T * 1e6, "lat_e7": LAT * 1e7, "lon (1e-7 deg)": LON * 1e7, "alt_mm": ALT * 1e3}
    more = {"alt_ft": 0, "hdg_cdeg": HEADING * 100, "ve_kmh": EAST * 3.6, "vn_cm_s": NORTH * 100}
    log = opened(write(columns | more | {"vu (ft/min)": UP / 0.3048 * 60}))
    assert_flown(log, (*FIELDS[:5], *FIELDS[7:]))


def test_the_settings_offer_every_quantity_and_unit():
    tables = type(SCENE.config).model_json_schema()["$defs"]
    assert list(tables["NavigationColumns"]["properties"]) == list(QUANTITIES)
    offered = {kind: each["anyOf"][0]["enum"] for kind, each in tables["NavigationUnits"]["properties"].items()}
    assert offered == {kind: list(units) for kind, units in UNITS.items()}


@pytest.mark.parametrize(
    "place",
    [
        {"lat": LAT, "N/S": "N", "lon": -LON, "E/W": "W"},
        {"lat": LAT, "lon": -LON, "lat_dir": "N", "lon_dir": "W"},
        {"lat": [f"{each}° N" for each in LAT], "lon": [f"W{-each}" for each in LON]},
        {"lat": [f"{each} degrees" for each in LAT], "lon": LON},
    ],
)
def test_hemispheres(write, place):
    assert_flown(opened(write({"time": T, **place, "alt": ALT})))


CLOCKS = [
    {"time": stamps("%Y-%m-%dT%H:%M:%S.%fZ")},
    {"timestamp": stamps("%Y-%m-%d %H:%M:%S.%f")},
    {"Date": stamps("%Y%m%dT%H%M%S.%fZ")},
    {"datetime": stamps("%Y-%m-%dT%H:%M:%S.%f%z", hours=-11)},
    {"time": stamps("%Y-%m-%dT%H:%M:%S.%f+05:30", hours=5.5)},
    {"UTC Date": stamps("%Y/%m/%d"), "UTC Time": stamps("%H:%M:%S.%f")},
    {"date": stamps("%d.%m.%Y"), "time": stamps("%H:%M:%S.%f")},
    {"date": stamps("%m/%d/%y"), "time": stamps("%I:%M:%S.%f %p")},
    {"utc": stamps("%d-%b-%Y %H:%M:%S.%f UTC")},
    {"utc": stamps("%H:%M:%S.%f")},
    {"GPST": stamps("%Y/%m/%d %H:%M:%S.%f", late_s=18)},
    {"time": T + UNIX_S},
    {"Time (s)": T + UNIX_S},
    {"timestamp": np.rint(T * 1e3).astype(int) + UNIX_S * 10**3},
    {"unix_time_ns": np.rint(T * 1e9).astype(int) + UNIX_S * 10**9},
    {"gps_week": WEEK, "gps_seconds": T + SECOND_OF_WEEK},
    {"week": WEEK, "time": T + SECOND_OF_WEEK},
    {"Week": WEEK % 1024, "TOW (ms)": (T + SECOND_OF_WEEK) * 1e3},
    {"GPSTime": T + SECOND_OF_WEEK},
    {"iTOW": (T + SECOND_OF_WEEK) * 1e3},
    {"gps_time": T + SECOND_OF_WEEK + WEEK * 604_800},
    {"time": T + SECOND_OF_WEEK + WEEK * 604_800},
    {"utc_sow": T + SECOND_OF_WEEK - 18},
    {"seconds_of_day": T + 34_200},
    {"Time (s)": T + 77, "utc": stamps("%Y-%m-%dT%H:%M:%SZ"), "sow": T + SECOND_OF_WEEK},
]


@pytest.mark.parametrize("times", CLOCKS, ids=",".join)
def test_clocks(write, times):
    assert_flown(opened(write(times | PLACE)))
    assert "platform.start_time is missing" in refusal(write(times | PLACE), None)


def test_a_date_and_a_time_under_one_name_between_spaces(write):
    columns = {"GPST": stamps("%Y/%m/%d %H:%M:%S.%f", late_s=18)} | PLACE
    assert_flown(opened(write(columns, mark="  ", header="%  GPST   latitude(deg) longitude(deg)  height(m)")))


@pytest.mark.parametrize(
    ("start", "times"),
    [
        ("2026-05-02T23:59:40Z", {"sow": (T + 604_798) % 604_800}),
        ("2026-05-02T23:59:40Z", {"week": WEEK + (T >= 2), "sow": (T + 604_798) % 604_800}),
        ("2026-05-02T23:59:50Z", {"sow": T + 8}),
        ("2019-04-06T23:59:40Z", {"week": np.where(T < 2, 1023, 0), "sow": (T + 604_798) % 604_800}),
        ("2026-05-01T23:59:57.25Z", {"utc": stamps("%H:%M:%S.%f", "2026-05-01T23:59:57.25Z")}),
        # GPS time led UTC by 13 s in 2003, and by 16 s in 2014.
        ("2003-06-01T00:01:00Z", {"week": 1221, "sow": T + 73}),
        ("2014-06-01T00:01:00Z", {"sow": T + 76}),
        ("2016-12-31T23:59:58Z", {"sow": T + 15}),
        (
            "2016-12-31T23:59:58Z",
            {"utc": [f"2016-12-31T23:59:{58 + t:.2f}Z" if t < 3 else f"2017-01-01T00:00:{t - 3:05.2f}Z" for t in T]},
        ),
    ],
)
def test_the_ends_of_days_and_weeks_and_leap_seconds(write, start, times):
    assert_flown(opened(write(times | PLACE), start))


@pytest.mark.parametrize(
    ("times", "count_s"),
    [
        ({"utc": stamps("%Y-%m-%dT%H:%M:%S.%fZ")}, UNIX_S),
        ({"week": WEEK + (T >= 2), "sow": (T + 604_798) % 604_800}, 604_798),
        ({"utc": stamps("%H:%M:%S.%f")}, 34_200),
        ({"time": T + 18}, 18),
    ],
)
def test_the_offset_decides_when_fixes_come_but_is_left_to_the_processor(write, times, count_s):
    assert_flown(opened(write(times | PLACE), None, time_offset_s=-count_s), late_s=count_s)


def test_one_message_lists_all_that_is_missing(write):
    message = refusal(write({"utc": stamps("%Y-%m-%dT%H:%M:%S.%fZ"), "Breite": LAT, "lon": LON, "Z": ALT}), None)
    for words in ("columns.latitude", "columns.altitude", '"Breite", "Z"', "platform.start_time", "time_offset_s"):
        assert words in message
    assert "longitude" not in message
    assert "time, latitude, longitude or altitude" in refusal(write(OWN, header="a,b,c,d"))


def test_settings_map_other_columns(write, tmp_path):
    (tmp_path / "radar.toml").write_text(
        f'{TEXT}\n[navigation]\nclock = "GPS"\nunits.coordinates = "rad"\n[navigation.columns]\ntime = "Zeit"\n'
        'latitude = "Широта"\nlongitude = 3\naltitude = "Höhe"\nheading = "Kurs_rad"\npitch = ""\n'
    )
    config = load_config(tmp_path / "radar.toml")
    assert hash(config) == hash(type(config).model_validate_json(config.model_dump_json()))
    columns = {"Zeit": T + SECOND_OF_WEEK, "Широта": np.radians(LAT), "Долгота": np.radians(LON)}
    more = {"Höhe [ft]": ALT / 0.3048, "Kurs_rad": np.radians(HEADING), "pitch": 9, "alt": 0}
    assert_flown(opened(write(columns | more), **config.navigation.model_dump()), FIELDS[:5])


@pytest.mark.parametrize(("header", "mark"), [("", ","), ("", " "), ("Flight 12", ";"), ("a\tb\tc\td", "\t")])
def test_columns_by_number_need_no_header(write, header, mark):
    columns = {"time": 1, "latitude": 2, "longitude": 3, "altitude": 4}
    assert_flown(opened(write(OWN, mark=mark, header=header), columns=columns))


@pytest.mark.parametrize("base", [OWN, {"time": T} | PLACE], ids=["own", "usual"])
@pytest.mark.parametrize(
    "extra",
    [
        *("heading_sd_deg", "heading_sd", "HeadingStdDev", "pitch_rate_deg", "roll_sd_deg", "lat_sd", "time_offset"),
        *("mag_heading", "course", "track_deg", "gps_heading", "alt_agl", "relative_alt", "baro_alt", "sd_vn"),
        "east_velocity_sd_mps",
    ],
)
def test_a_column_that_is_something_else_is_left_alone(write, base, extra):
    assert_flown(opened(write({extra: 0.02} | base)))


def test_our_own_names_are_read_as_they_always_were(write):
    others = {"utc": stamps("%H:%M:%S", hours=2), "week": 3, "lat": 1, "h_ell": 2, "alt_msl": 3, "vn": 4, "E/W": "E"}
    path = write(OWN | others | {"yaw": HEADING}, under="# " + "ft," * 11 + "ft")
    assert_flown(opened(path, None))
    assert_flown(opened(write({"#": 7, "note": ""} | OWN, mark=" ", header="n note " + " ".join(OWN))))
    assert_flown(opened(write({"time_s": T, "[id]": 7} | OWN, mark=" ")))
    assert_flown(opened(write(OWN | others | {"yaw": HEADING}), lever_arm_m=[1, 0, 0]), FIELDS[:5])


@pytest.mark.parametrize(
    "heights", [{"H-MSL": ALT + 33, "H-Ell": ALT}, {"alt": ALT + 33, "height above ellipsoid": ALT, "undulation": -33}]
)
def test_the_height_above_the_ellipsoid_is_chosen(write, heights):
    assert_flown(opened(write({"time": T, "lat": LAT, "lon": LON} | heights)))


@pytest.mark.parametrize(
    ("columns", "words", "mending"),
    [
        ({"height": 9, "alt": ALT}, '"height", "alt"', {"columns": {"altitude": "alt"}}),
        ({"alt": ALT, "alt_msl": 9}, '"alt", "alt_msl"', {"columns": {"altitude": "alt"}}),
        ({"alt": ALT, "geoid_sep": 9}, "may not be above the ellipsoid", {"columns": {"altitude": "alt"}}),
        ({"Alt (m, MSL)": ALT}, "above sea level", {"columns": {"altitude": "alt"}}),
        ({"height_agl": 9, "z": ALT}, "no column for altitude", {"columns": {"altitude": "z"}}),
        ({"alt": ALT, "heading": 9, "yaw": 8}, '"heading", "yaw"', {"columns": {"heading": ""}}),
        ({"alt": ALT, "timestamp": T + 1}, '"time", "timestamp"', {"columns": {"time": "time"}}),
    ],
)
def test_a_doubt_is_put_to_the_user(write, columns, words, mending):
    path = write({"time": T, "lat": LAT, "lon": LON} | columns, mark=";")
    assert words in refusal(path) and f"navigation.columns.{next(iter(mending['columns']))}" in refusal(path)
    assert_flown(opened(path, **mending))


@pytest.mark.parametrize(
    ("columns", "under", "settings", "words"),
    [
        ({"time": T, "yaw": np.radians(HEADING)}, None, {}, "yaw names no unit.*navigation.units.attitude"),
        ({"time": T, "ve": EAST / KNOT_MPS, "vn": NORTH / KNOT_MPS}, None, {}, "ve names no unit.*units.velocity"),
        ({"time": T, "yaw_rad": 0.5, "roll": 0.1}, None, {}, "only some.*navigation.units.attitude"),
        ({"time": T}, "s,deg,deg,furlong", {}, "'furlong', is not known: set navigation.units.altitude"),
        ({"time": T, "k [mil]": 1}, None, {"columns": {"heading": "k"}}, "'mil', is not known"),
        ({"time": T}, None, {"columns": {"roll": "phi"}}, "columns.roll = 'phi' is none of \"time\""),
        ({"time": T}, None, {"columns": {"roll": 5}}, "columns.roll = 5 is none of"),
        ({"time": T}, None, {"columns": {"latitude": 2, "longitude": 2}}, "are the same column"),
        ({"gps_time": stamps("%H:%M:%S.%fZ")}, None, {}, "navigation.clock"),
        ({"utc": stamps("%Y-%m-%dT%H:%M:%SZ")}, None, {}, "fractions of a second"),
        ({"utc": stamps("%M:%S.%f")}, None, {}, "line 2: utc = '30:00.000000' is not a date and time"),
        ({"hour": 9, "minute": 30, "second": T}, None, {}, "no column for time"),
    ],
)
def test_refusals(write, columns, under, settings, words):
    with pytest.raises(InputError, match=words):
        opened(write(columns | PLACE, under), **settings)


def test_the_order_of_day_and_month_is_not_guessed_without_a_start(write):
    path = write({"utc": stamps("%d/%m/%Y %H:%M:%S.%f")} | PLACE)
    assert "day or its month first" in refusal(path, None, time_offset_s=-UNIX_S)


@pytest.mark.parametrize(
    ("late_s", "words", "mending"),
    [
        (18, "18 s ahead, as between GPS time and UTC", {"time_offset_s": -18}),
        (-18, "18 s behind", {"time_offset_s": 18}),
        (37, "37 s ahead, as between TAI and UTC", {"time_offset_s": -37}),
        (7200, "2 h ahead", {"time_offset_s": -7200}),
        (-12_600, "3.5 h behind", {"time_offset_s": 12_600}),
        (SECOND_OF_WEEK, "GPS seconds of the week", {"clock": "gps"}),
        (SECOND_OF_WEEK - 18, "UTC seconds of the week", {"clock": "utc"}),
        (34_200, "UTC seconds of the day", {"clock": "utc"}),
        (UNIX_S, "Unix time", {"clock": "utc"}),
    ],
)
def test_times_that_miss_the_pulses_are_explained(write, late_s, words, mending):
    path, ((key, value),) = write(OWN | {"time_s": T + late_s}), mending.items()
    assert words in refusal(path) and f"navigation.{key} = {value}" in refusal(path).replace('"', "")
    assert_flown(opened(path, **mending), late_s=-mending.get("time_offset_s", 0))


def test_other_misses_are_explained(write):
    assert "GPS seconds of the week" in refusal(write(OWN | {"time_s": T + SECOND_OF_WEEK}), None)
    assert "Unix time" in refusal(write(OWN | {"time_s": T + UNIX_S}), None)
    assert 'clock = "utc"' in refusal(write({"gps_time": T + UNIX_S} | PLACE))
    assert "same flight" in refusal(write({"week": WEEK - 1, "sow": T + SECOND_OF_WEEK} | PLACE))
    assert "without navigation.time_offset_s" in refusal(write({"time": T + UNIX_S} | PLACE), time_offset_s=-UNIX_S)


def test_a_recording_s_own_file_is_read_as_it_was_written(write, tmp_path):
    """It was made before the offset was known, from a file that the other settings are for."""
    log = opened(write(flown() | {"time_s": T + 1}))
    lines = map(navigation_line, log.pulses.astype(int).tolist(), log.fixes(0, len(log)))
    (tmp_path / "own.csv").write_text(HEADER + "".join(lines))
    settings = {"clock": "gps", "columns": {"time": "Zeit"}, "units": {"altitude": "ft"}}
    assert np.array_equal(opened(tmp_path / "own.csv", **settings).pulses, log.pulses)
    assert_flown(opened(tmp_path / "own.csv", time_offset_s=-1, **settings), FIELDS, late_s=1)
