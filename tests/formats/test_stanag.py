"""STANAG 4607, read by two independent decoders and held against the simulator's truth."""

import math
import socket
import subprocess
from contextlib import closing
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pymap3d
import pytest
import stanag4607

from streamgmti import InputError
from streamgmti.config import Stanag
from streamgmti.formats.outputs.jsonl import to_line
from streamgmti.formats.outputs.stanag.stream import Encoder
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.world import World
from streamgmti.stream.stanag_server import StanagServer
from tests import scenes
from tests.commands import ANY_PORT, finish, in_process, running, streamgmti, write_settings, write_toml
from tests.scenes import of_type

START = datetime.fromisoformat(scenes.PLACE["start_time"])
SPEED_MPS, BEAM_RAD = scenes.PLATFORM["speed_mps"], math.radians(scenes.RADAR["azimuth_beamwidth_deg"])
# A leg with vehicles, a turn of 90° away from the look side, an empty stretch, and two vehicles on the new leg.
TURN_S, EMPTY_S, LATER_S = (5, 21), (25, 30), (32, 33)
TURN_RADIUS_M = SPEED_MPS * (TURN_S[1] - TURN_S[0]) / (math.pi / 2)
OF_LATER_RELEASES = ("swath_deg", "beam_width_m", "path", "elevation_sigma_m", "wrap_velocity_mps", "simulated")


def after_the_turn(time_s, range_m, along_mps, cross_mps):
    along_m = SPEED_MPS * TURN_S[0] + TURN_RADIUS_M + range_m
    cross_m = -TURN_RADIUS_M - SPEED_MPS * (time_s - TURN_S[1])
    state = along_m - along_mps * time_s, cross_m - cross_mps * time_s, along_mps, cross_mps
    return dict(zip(scenes.STATE, state, strict=True), snr_db=10)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    turn = {"start_s": TURN_S[0], "duration_s": TURN_S[1] - TURN_S[0], "angle_deg": -90}
    described = scenes.scene(
        duration_s=36,
        radar={"look_side": "left"},
        platform=scenes.PLACE,
        flight={"navigation_hz": 20, "turns": [turn]},
        vehicles=[*scenes.FOUR[:2], after_the_turn(LATER_S[0], 3330, 7, 12), after_the_turn(LATER_S[1], 3500, -9, -14)],
    )
    records = scenes.fly(described)
    scenes.assert_all_found(described, records)
    path = exported(records, tmp_path_factory.mktemp("flight"))
    return SimpleNamespace(aircraft=Aircraft(described, World(described)), records=records, path=path)


def exported(records, folder, *options):
    (folder / "in.jsonl").write_text("".join(map(to_line, records)))
    in_process("export", folder / "in.jsonl", "--out", folder / "out.4607", *options)
    return folder / "out.4607"


def decoded(content):
    """The events of each kind, all of which are valid and in order."""
    decoder, order, found = stanag4607.ContextualStreamDecoder(), stanag4607.StreamContinuityValidator(), {}
    checks = {
        "MissionSegment": stanag4607.validate_mission,
        "JobDefinitionSegment": stanag4607.validate_job_definition,
        "DwellSegment": stanag4607.validate_dwell,
        "PlatformLocationSegment": stanag4607.validate_platform_location,
    }
    for each in decoder.feed(content):
        kind = type(each.event.value).__name__
        assert not checks[kind](each.event.value) + order.observe(each.event)
        assert not stanag4607.validate_packet_header(each.event.packet_header)
        assert kind != "DwellSegment" or (each.mission and each.job_definition)
        assert found or kind == "MissionSegment"
        assert set(found) != {"MissionSegment"} or kind == "JobDefinitionSegment"
        found.setdefault(kind, []).append(each)
    decoder.finish()
    return SimpleNamespace(
        **dict(zip(("missions", "jobs", "dwells", "places"), (found.get(k, []) for k in checks), strict=True))
    )


def seconds(event):
    return (event.event_time_utc - START).total_seconds()


def by_package(path):
    """Each dwell in plain units."""
    for event in decoded(path.read_bytes()).dwells:
        dwell, track = event.event.value, event.event.value.sensor_track
        yield SimpleNamespace(
            time_s=seconds(event),
            sensor=(float(dwell.sensor_latitude.degrees), float(dwell.sensor_longitude.degrees)),
            altitude_m=dwell.sensor_altitude_centimeters / 100,
            track_deg=track and float(track.degrees),
            speed_mps=track and dwell.sensor_speed_millimeters_per_second / 1000,
            center=(float(dwell.center_latitude.degrees), float(dwell.center_longitude.degrees)),
            half_range_m=1000 * float(dwell.range_half_extent_kilometers),
            half_angle_deg=float(dwell.angle_half_extent.degrees),
            reports=[
                SimpleNamespace(
                    place=(float(each.high_resolution_latitude.degrees), float(each.high_resolution_longitude.degrees)),
                    radial_cmps=each.radial_velocity_centimeters_per_second,
                    wrap_cmps=each.wrap_velocity_centimeters_per_second,
                    sigmas=[int.from_bytes(each.field_bytes(field)) for field in (12, 13, 14, 15)],
                )
                for each in dwell.targets
            ],
        )


def by_tshark(path):
    """The same. tshark gives the integers of the fields."""
    names = "sensor.lat sensor.lon sensor.alt track speed da.lat da.lon da.range da.angle rpt.lat rpt.lon rpt.radial"
    names += " rpt.wrap rpt.unc.slant rpt.unc.cross rpt.unc.height rpt.unc.radial"
    fields = ["_ws.malformed", "_ws.expert", "frame.time_epoch", *(f"s4607.dwell.{name}" for name in names.split())]
    command = ["tshark", "-r", path, "-T", "fields", *(f"-e{name}" for name in fields)]

    def degrees(latitude, longitude):
        return latitude * 180 / 2**32, longitude * 360 / 2**32

    for line in subprocess.check_output(command, text=True).splitlines():
        malformed, expert, time_s, *cells = line.split("\t")
        assert malformed == expert == ""
        if values := [int(cell) for cell in cells if cell]:
            report = values[9:]
            yield SimpleNamespace(
                time_s=float(time_s) - START.timestamp(),
                sensor=degrees(*values[:2]),
                altitude_m=values[2] / 100,
                track_deg=values[3] * 360 / 2**16,
                speed_mps=values[4] / 1000,
                center=degrees(*values[5:7]),
                half_range_m=values[7] * 1000 / 128,
                half_angle_deg=values[8] * 360 / 2**16,
                reports=[
                    SimpleNamespace(place=degrees(*each[:2]), radial_cmps=each[2], wrap_cmps=each[3], sigmas=each[4:])
                    for each in filter(None, [report])
                ],
            )


def offset(start, stop):
    """North + j · east, in metres."""
    east, north, _ = pymap3d.geodetic2enu(*stop, 0, *start, 0)
    return complex(north, east)


def true_place(flight, place):
    return flight.aircraft.world.geodetic(flight.aircraft.world.points(np.array([place]), 0.0))[:2, 0]


def assert_reports(dwells, targets, aircraft):
    """The errors are held against the line of sight from the simulator's own aircraft."""
    carrying = [dwell for dwell in dwells if dwell.reports]
    for dwell, target in zip(carrying, sorted(targets, key=lambda each: each["time_s"]), strict=True):
        (report,) = dwell.reports
        assert dwell.time_s == pytest.approx(target["time_s"], abs=1e-3) and dwell.altitude_m == 2400
        assert abs((START - datetime.fromisoformat(target["utc"])).total_seconds() + dwell.time_s) < 1e-3
        assert report.place == pytest.approx((target["latitude_deg"], target["longitude_deg"] + 360), abs=1e-6)
        assert (report.radial_cmps, report.wrap_cmps) == (round(100 * target["radial_velocity_mps"]), 0)
        outward = complex(target["along_track_m"], target["cross_track_m"]) - aircraft.place(np.array(dwell.time_s))
        level, covariance = abs(outward) / target["slant_range_m"], np.array(target["covariance"])
        along, across = (np.array([each.real, each.imag]) / abs(outward) for each in (outward, 1j * outward))
        slant_m, cross_m = (
            level * (along @ covariance[:2, :2] @ along) ** 0.5,
            (across @ covariance[:2, :2] @ across) ** 0.5,
        )
        radial_mps = level * (along @ covariance[2:, 2:] @ along) ** 0.5
        expected = [100 * slant_m, 10 * cross_m, 50 * ("elevation_sigma_m" in target), 100 * radial_mps]
        assert report.sigmas == pytest.approx(expected, rel=0.01, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("decode", [by_package, by_tshark])
def test_a_flight_with_a_turn_and_an_empty_stretch(flight, decode):
    dwells, height_m = list(decode(flight.path)), scenes.PLATFORM["height_m"]
    times = np.array([dwell.time_s for dwell in dwells])
    assert np.all(np.diff(times) >= 0) and times[0] < 0.2 and times[-1] > 35.8
    assert_reports(dwells, of_type(flight.records, "target"), flight.aircraft)

    # In cm and dm. They differ enough for a swap to show.
    assert all(each.sigmas[0] / 100 > 5 * each.sigmas[1] / 10 for dwell in dwells for each in dwell.reports)

    # The search stops for the turn alone, and the areas of the empty stretch overlap.
    (pause,) = np.flatnonzero(np.diff(times) > 0.5 * BEAM_RAD * 4000 / SPEED_MPS + 1e-3)
    assert TURN_S[0] < times[pause] < TURN_S[0] + 2 and TURN_S[1] < times[pause + 1] < EMPTY_S[0]
    empty = [dwell for dwell in dwells if EMPTY_S[0] < dwell.time_s < EMPTY_S[1]]
    assert len(empty) >= 5 and not any(dwell.reports for dwell in empty)

    near_m, far_m = np.sqrt(np.array([4000, 4380]) ** 2 - height_m**2)
    for dwell in dwells:
        before, here, after = (
            true_place(flight, flight.aircraft.place(np.array(dwell.time_s + step))) for step in (-0.01, 0, 0.01)
        )
        track_deg, center = np.degrees(np.angle(offset(before, after))), offset(dwell.sensor, dwell.center)
        assert abs(offset(here, dwell.sensor)) < 0.2 and dwell.speed_mps == pytest.approx(SPEED_MPS, abs=0.1)
        assert abs(math.remainder(dwell.track_deg - track_deg, 360)) < 0.1
        assert abs(math.remainder(np.degrees(np.angle(center)) - track_deg + 90, 360)) < 0.5
        assert abs(center) == pytest.approx((near_m + far_m) / 2, abs=3)
        assert dwell.half_range_m == pytest.approx((far_m - near_m) / 2, abs=8)
        assert math.radians(dwell.half_angle_deg) * abs(center) == pytest.approx(BEAM_RAD / 2 * 4190, rel=0.01)
        for sight in (offset(dwell.sensor, report.place) for report in dwell.reports):
            assert abs(abs(sight) - abs(center)) < dwell.half_range_m
            assert abs(np.degrees(np.angle(sight / center))) < dwell.half_angle_deg
    assert round(dwells[0].track_deg) == 30 and round(dwells[-1].track_deg) == 120


@pytest.mark.slow
def test_through_the_turn_the_sensor_says_where_it_is(flight):
    events = decoded(flight.path.read_bytes())
    assert np.diff(sorted(map(seconds, events.dwells + events.places))).max() <= 1.001 and len(events.places) >= 8
    for event in events.places:
        said, true = event.event.value, true_place(flight, flight.aircraft.place(np.array(seconds(event))))
        assert abs(offset(true, (float(said.latitude.degrees), float(said.longitude.degrees)))) < 0.2


@pytest.mark.slow
def test_records_of_the_first_release_get_their_errors_the_right_way_round_too(flight, tmp_path, caplog):
    def older(record):
        left_out = [*OF_LATER_RELEASES, *(key for key in record if key.startswith("platform_") and "id" not in record)]
        return {key: value for key, value in record.items() if key not in left_out}

    records = list(map(older, flight.records))
    assert_reports(list(by_package(exported(records, tmp_path))), of_type(records, "target"), flight.aircraft)
    assert "do not say what the beam covered" in caplog.text


@pytest.mark.slow
def test_a_short_flight_has_one_mission_and_one_job_even_if_its_records_are_cut_off(traffic, reference, tmp_path):
    lines = "".join(to_line(record | {"stream": '=1+<b>"é"\x07'}) for record in reference[:-1])
    (tmp_path / "in.jsonl").write_text(lines + '{"type":"sta')
    in_process("export", tmp_path / "in.jsonl", "--out", tmp_path / "out.4607")
    events = decoded((tmp_path / "out.4607").read_bytes())
    assert (len(events.missions), len(events.jobs), events.places) == (1, 1, [])
    for decode in (by_package, by_tshark):
        dwells = list(decode(tmp_path / "out.4607"))
        assert len(dwells) == len(events.dwells)
        assert_reports(dwells, of_type(reference, "target"), Aircraft(traffic, World(traffic)))


@pytest.mark.slow
def test_ambiguous_and_suspect_targets_show_it(reference, tmp_path):
    flags = {1: ["ambiguous"], 2: ["suspect_settings"], 3: ["cut", "suspect_data"]}
    records = [each | {"flags": flags[each["id"]]} if each.get("id") in flags else each for each in reference]
    dwells = [dwell for dwell in by_package(exported(records, tmp_path)) if dwell.reports]
    reports = {
        each["id"]: min(dwells, key=lambda dwell: abs(dwell.time_s - each["time_s"])).reports[0]
        for each in of_type(records, "target")
    }
    # λ · PRF / 4, which a tracker adds twice to reach the next alias.
    assert [reports[n].wrap_cmps for n in (1, 2, 3, 4)] == [929, 0, 0, 0]
    assert reports[2].sigmas == reports[3].sigmas == [65535, 65535, 255, 5000]
    assert all(np.less(reports[4].sigmas, [6000, 200, 60, 500]))


def flown_on(segment, time_s):
    """A segment of a straight flight, at another time."""
    step_deg = SPEED_MPS * (time_s - segment["time_s"]) / 111_000
    return segment | {
        "time_s": time_s,
        "utc": (START + timedelta(seconds=time_s)).isoformat(),
        "platform_latitude_deg": segment["platform_latitude_deg"] + step_deg,
        "swath_deg": [[latitude + step_deg, longitude] for latitude, longitude in segment["swath_deg"]],
    }


@pytest.mark.slow
def test_the_job_and_the_mission_are_repeated_and_the_job_holds_the_beam(reference, tmp_path):
    events = decoded(exported([flown_on(reference[0], 0.3 * n) for n in range(1000)], tmp_path).read_bytes())
    for repeated, interval_s, most in ((events.jobs, 30, 14), (events.missions, 120, 4)):
        times = [seconds(next(d for d in events.dwells if d.packet_index > each.packet_index)) for each in repeated]
        assert np.diff([0, *times, 300]).max() <= interval_s and len(times) <= most
    for event in events.dwells:
        latitudes = [latitude.degrees for latitude, _ in event.job_definition.bounding_area]
        assert min(latitudes) < event.event.value.center_latitude.degrees < max(latitudes)


@pytest.mark.slow
def test_a_target_that_comes_too_late_for_a_live_stream_is_carried_forward(reference, tmp_path):
    target, encoder = of_type(reference, "target")[0], Encoder(Stanag(), live=True)
    records = [*of_type(reference, "segment"), *(flown_on(reference[-2], time_s) for time_s in (7, 9)), target]
    sent = [packet for record in records for packet in encoder.encode(record)]
    (tmp_path / "out.4607").write_bytes(b"".join(sent))
    *earlier, dwell = by_package(tmp_path / "out.4607")
    elapsed_s, (report,) = dwell.time_s - target["time_s"], dwell.reports
    assert dwell.time_s >= earlier[-1].time_s and elapsed_s > 2 and report.sigmas[1] > 10 * elapsed_s**2 / 2
    driven = target["speed_mps"] * elapsed_s * np.exp(1j * math.radians(target["course_deg"]))
    assert abs(offset((target["latitude_deg"], target["longitude_deg"]), report.place) - driven) < 0.1
    east, north, up = pymap3d.geodetic2enu(*dwell.sensor, 2400, *report.place, 0)
    radial_mps = -(driven.real * north + driven.imag * east) / elapsed_s / math.hypot(east, north, up)
    assert report.radial_cmps == pytest.approx(100 * radial_mps, abs=2)


@pytest.mark.slow
def test_a_silent_feed_frees_what_is_held_and_each_stream_is_a_job(reference):
    encoder, status = Encoder(Stanag(), live=True), reference[-1] | {"final": False}
    first = [packet for record in [*reference[:-1], *[status] * 12] for packet in encoder.encode(record)]
    assert sum(len(each.event.value.targets) for each in decoded(b"".join(first)).dwells) == 4
    second = [packet for record in [reference[-1], *reference] for packet in encoder.encode(record)]
    jobs = [each.event.packet_header.job_id for each in decoded(b"".join(first + second)).dwells]
    assert jobs == [1] * (len(jobs) // 2) + [2] * (len(jobs) // 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "simulated", "sent"), [(0, False, 0), (0, True, 1), (128, False, 128), (128, True, 129), (2, True, 2)]
)
def test_the_packets_header_has_the_settings(reference, tmp_path, given, simulated, sent):
    table = {"nationality": "CA", "platform_id": "Cv-580", "mission_id": 77, "exercise_indicator": given}
    records = [{key: value for key, value in each.items() if key != "simulated" or simulated} for each in reference]
    events = decoded(
        exported(records, tmp_path, "--config", write_toml(tmp_path / "own.toml", {"stanag": table})).read_bytes()
    )
    headers = {each.event.packet_header for each in events.missions + events.dwells}
    assert {(h.nationality, h.platform_id, h.mission_id, h.exercise_indicator) for h in headers} == {
        (b"CA", b"Cv-580    ", 77, sent)
    }
    assert {report.classification for each in events.dwells for report in each.event.value.targets} == {
        255 if sent % 128 else 127
    }


@pytest.mark.slow
@pytest.mark.parametrize("table", [{"nationality": "Canada"}, {"platform_id": "é"}, {"exercise_indicator": 3}])
def test_a_setting_that_fits_no_packet_is_refused(reference, tmp_path, table):
    with pytest.raises(InputError, match=f"stanag.{next(iter(table))}"):
        exported(reference, tmp_path, "--config", write_toml(tmp_path / "own.toml", {"stanag": table}))


@pytest.mark.slow
def test_a_simulation_replayed_to_a_half_closed_client_goes_out_as_simulated(traffic, tmp_path):
    real = scenes.settings(traffic, recording={"simulated": False}, stanag={"mission_id": 5})
    in_process("simulate", write_settings(tmp_path / "scene.toml", traffic), "--out", tmp_path / "sim")
    in_process("convert", tmp_path / "sim", "--out", tmp_path / "copy")
    outputs = ("--stanag", ANY_PORT, "--out", tmp_path / "live.4607", "--record", tmp_path / "kept")
    with running(write_settings(tmp_path / "radar.toml", real), "--once", *outputs) as run:
        client = socket.create_connection(("127.0.0.1", int(run.addresses[2].rpartition(":")[2])), 60)
        client.sendall(b"hello")
        client.shutdown(socket.SHUT_WR)
        streamgmti("replay", tmp_path / "copy", "--to", run.addresses[0], "--speed", 0)
        with client, client.makefile("rb") as stream:
            content = stream.read()
        finish(run)
    in_process(
        "process",
        tmp_path / "kept",
        "--config",
        write_toml(tmp_path / "id.toml", {"stanag": {"mission_id": 5}}),
        "--out",
        tmp_path / "again.4607",
    )
    assert content == (tmp_path / "live.4607").read_bytes() == (tmp_path / "again.4607").read_bytes()
    assert {
        (each.event.packet_header.exercise_indicator, each.event.packet_header.mission_id)
        for each in decoded(content).dwells
    } == {(1, 5)}
    assert_reports(
        list(by_package(tmp_path / "live.4607")),
        of_type(scenes.fly(traffic), "target"),
        Aircraft(traffic, World(traffic)),
    )


@pytest.mark.slow
def test_a_late_client_gets_the_context_first_and_one_that_has_gone_makes_room(reference, tmp_path, monkeypatch):
    monkeypatch.setattr("streamgmti.stream.stanag_server.MAX_CLIENTS", 2)
    with socket.socket(socket.AF_UNIX) as late:
        with closing(StanagServer(f"ipc://{tmp_path}/stanag", Stanag())) as server:
            for _ in range(4):
                with socket.socket(socket.AF_UNIX) as probe:
                    probe.connect(str(tmp_path / "stanag"))
                server.write(reference[-1])
            for number, record in enumerate(reference):
                if number == len(reference) - 1:
                    assert server._encoder.context
                    late.connect(str(tmp_path / "stanag"))
                server.write(record)
        with late.makefile("rb") as stream:
            dwells = decoded(stream.read()).dwells
    assert dwells[0].event.value.dwell_index > 0 and sum(len(each.event.value.targets) for each in dwells) == 4
