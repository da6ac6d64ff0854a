"""Both pages in headless Chromium."""

import re
import shutil
from contextlib import closing

import numpy as np
import pytest
import zmq
from playwright.sync_api import expect, sync_playwright

from streamgmti.batch.local import process_recording
from streamgmti.formats.maps.files import open_maps
from streamgmti.formats.maps.writer import write_maps
from streamgmti.formats.recordings.sigmf_writer import write_recording
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.formats.recordings.truth import write_truth
from streamgmti.imaging.focusing import Focuser
from streamgmti.model.geodesy import east_north_m
from streamgmti.model.maps import NO_MAPS
from streamgmti.simulation.simulator import Simulator
from streamgmti.simulation.world import World
from streamgmti.stream.subscriber import Subscription
from streamgmti.view.ground_map import ground_map
from streamgmti.view.observer import Observer
from streamgmti.view.report import write_report
from tests import scenes
from tests.commands import (
    ANY_PORT,
    connected,
    end_frames,
    receive_until,
    running,
    send,
    serving,
    stream_frames,
    streamgmti,
    write_settings,
)
from tests.country import NAME as ROAD_NAME

pytestmark = pytest.mark.slow

NAME = "</script><img src=x onerror=alert(1)>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=shutil.which("chromium"))) as launched,
    ):
        yield launched


@pytest.fixture
def page(browser):
    """At laptop size. It fails on any error in the console, and on any request beyond loopback."""
    problems = []
    with closing(browser.new_page(viewport={"width": 1366, "height": 768})) as tab:
        tab.on("console", lambda message: problems.append(message.text))
        tab.on("pageerror", problems.append)
        tab.on(
            "request",
            lambda request: (
                request.url.startswith(("file:", "data:", "http://127.0.0.1:")) or problems.append(request.url)
            ),
        )
        yield tab
        assert problems == []


def test_the_report(page, traffic, tmp_path):
    simulator = Simulator(traffic)
    write_truth(tmp_path / "road", simulator.truth())
    streamgmti(
        "report",
        write_recording(tmp_path / "road", traffic.config, NAME, simulator.blocks(), id),
        "--out",
        tmp_path / "r.html",
    )
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.locator("h1")).to_have_text(f"streamgmti: {NAME}")
    expect(page.locator("#summary")).to_contain_text("4 of 4 vehicles found, 0 false")
    assert page.locator("#map .vehicle").count() == page.locator("#map .truth").count() == 4
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 4
    page.locator('#map .vehicle[data-id="3"] circle').last.click()
    expect(page.locator("#chosen")).to_contain_text("Vehicle 3")
    assert page.locator("#doppler .measured").count() > 10 and page.locator("#amplitude .measured").count() > 10
    page.get_by_role("button", name="Speed").click()
    speeds = [float(text) for text in page.locator("#targets td:nth-child(6)").all_inner_texts()]
    assert speeds == sorted(speeds) and len(speeds) == 4


def test_the_live_page_shows_vehicles_and_survives_a_restart(page, config_file, samples, tmp_path):
    records = f"ipc://{tmp_path}/records"
    arguments = ("run", "--config", config_file, "--input", ANY_PORT, "--publish", records, "--wait-for-subscriber")
    with serving("view", records, "--serve", 0) as view:
        page.goto(view.addresses[0])
        expect(page.locator("#link")).to_have_text("waiting for the processor")
        with serving(*arguments) as run:
            expect(page.locator("#link")).to_have_text("waiting for pulses")
            messages = stream_frames(samples, stream=NAME)
            send(run.addresses[0], [*messages[:-4], *messages[-3:], end_frames(NAME)])
            expect(page.locator("#targets tbody tr")).to_have_count(4)
            expect(page.locator("h1")).to_have_text(f"streamgmti: {NAME}")
            expect(page.locator("#warnings")).to_contain_text("100 pulses never arrived")
            assert page.locator("#picture image").count() == 2 and page.locator("#map .aircraft").count() == 1
            page.locator('#targets tr[data-id="2"]').click()
            expect(page.locator("#map .vehicle.chosen")).to_have_attribute("data-id", "2")
        expect(page.locator("#link")).to_contain_text("stale")
        with serving(*arguments) as run:
            expect(page.locator("#targets tbody tr")).to_have_count(0)
            send(run.addresses[0], [*stream_frames(samples, stream="again"), end_frames("again")])
            expect(page.locator("#map .vehicle")).to_have_count(4)
            expect(page.locator("h1")).to_have_text("streamgmti: again")
        page.goto("about:blank")


def test_pictures_go_only_to_those_who_ask_and_show_the_vehicles(config_file, samples):
    with running(config_file) as run, connected(zmq.SUB, run.addresses[1]) as everything:
        with closing(Subscription([run.addresses[1]], ["picture"], None)) as pictures:
            for _ in range(2):
                receive_until(everything, lambda record: True)
            send(run.addresses[0], stream_frames(samples[:1664], 64, "a"))
            picture = pictures.receive(60)
        records = receive_until(everything, lambda record: record.get("first_pulse") == 1600)
    assert {record["type"] for record in records} <= {"segment", "status", "target"}
    levels = np.frombuffer(picture["levels"], np.uint8).reshape(picture["shape"])
    assert levels.shape == (96, 64) and np.median(levels) < 30 < levels.max()
    along_m, cross_m = (np.array(picture["beam_m"]) - picture["aircraft_m"][:2]).T
    near_m, far_m = picture["slant_range_m"]
    assert np.sqrt(along_m**2 + cross_m**2 + 2400**2) == pytest.approx([near_m, far_m, far_m, near_m], abs=5)
    assert np.sign(along_m).tolist() == [1, 1, -1, -1]


def watched(described, base):
    recording, observer = open_recording(scenes.recorded(described, base)), Observer()
    list(process_recording(recording, NO_MAPS, id, observer))
    return recording, observer


def brightest(image):
    levels, (left, right, near, far), _ = image
    rows, columns = np.nonzero(levels > np.nanmax(levels) - 3)
    x, y = (columns.mean() + 0.5) * (right - left) / levels.shape[1], (rows.mean() + 0.5) * (far - near) / len(levels)
    return complex(left + x, near + y)


def test_the_image_lies_where_the_ground_is(tmp_path):
    described = scenes.scene(
        points=[{"along_track_m": 400, "cross_track_m": 3300, "snr_db": 25}], flight={"yaw_deg": 2}
    )
    recording, observer = watched(described, tmp_path / "r")
    image = ground_map(Focuser(recording, observer.survey, recording.span), observer.survey, recording.span)
    assert brightest(image) == pytest.approx(400 + 3300j, abs=3)


def test_a_long_recording_gives_a_bounded_report(traffic, tmp_path, monkeypatch):
    for name, value in (
        ("observer._MAX_COLUMNS", 20),
        ("observer.MAX_TARGETS", 2),
        ("observer.MAX_IMAGED_S", 2),
        ("report.MAX_TARGETS", 2),
        ("report.MAX_IMAGED_S", 2),
    ):
        monkeypatch.setattr(f"streamgmti.view.{name}", value)
    recording, observer = watched(traffic, tmp_path / "r")
    assert len(observer.residues) <= 20 and len(observer.targets) == 2 and len(observer.survey) < 45
    write_report(tmp_path / "r.html", recording, observer, None)
    assert "The first 2 of 4 targets" in (text := (tmp_path / "r.html").read_text()) and "covers the first 2 s" in text


def assert_a_map_of(page, country):
    """North is up and east is right, at the scale that the bar gives."""
    targets = scenes.of_type(country.records, "target")
    expect(page.locator("#map .vehicle")).to_have_count(len(targets))
    shown = page.evaluate(
        """() => ({
          places: [...document.querySelectorAll("#map .vehicle")].map((each) => each.getAttribute("transform")),
          paths: [...document.querySelectorAll("#map .vehicle polyline")].map((each) => each.getAttribute("points")),
          bar: document.querySelector("#map .scale path").getAttribute("d"),
          label: document.querySelector("#map .scale text:last-child").textContent,
          traffic: [...document.querySelectorAll("#map .traffic")]
            .map((each) => [each.textContent, each.getAttribute("stroke")]),
          counts: ["road", "swath", "speeds"].map((name) => document.querySelectorAll(`#map .${name}`).length),
        })"""
    )

    def numbers(text):
        return np.array(re.findall(r"-?[\d.]+(?:e-?\d+)?", text), float)

    per_m = numbers(shown["bar"])[-2] / numbers(shown["label"])[0]
    degrees = np.array([[each["latitude_deg"], each["longitude_deg"]] for each in targets])
    places = np.array([numbers(each) @ [1, -1j] for each in shown["places"]]) / per_m
    assert places - places[0] == pytest.approx(east_north_m(degrees[0], degrees), abs=1)
    for path, target in zip(shown["paths"], targets, strict=True):
        travel = numbers(path).reshape(-1, 2) @ [1, -1j] / per_m
        velocity = (travel[-1] - travel[0]) / (target["path"][-1][0] - target["path"][0][0])
        assert velocity == pytest.approx(
            1j * target["speed_mps"] * np.exp(-1j * np.radians(target["course_deg"])), abs=1.5
        )
    assert (
        shown["counts"] == [1, 1, 1]
        and sum(int(re.search(r": (\d+) at", title)[1]) for title, _ in shown["traffic"]) == 5
    )
    assert any(title.startswith(ROAD_NAME) for title, _ in shown["traffic"])
    colors = page.evaluate("SPEED_COLORS")
    assert all(color == colors[int(float(title.split()[-2]) // 7)] for title, color in shown["traffic"])
    assert ROAD_NAME in page.locator("#targets td:nth-child(9)").all_text_contents()


def test_the_report_with_maps(page, country, tmp_path):
    streamgmti("report", country.recording, *country.options, "--out", tmp_path / "r.html")
    page.goto((tmp_path / "r.html").as_uri())
    assert_a_map_of(page, country)
    page.get_by_label("Roads").uncheck()
    assert page.locator("#map .traffic").count() == 0


def test_the_live_page_with_maps(page, country, tmp_path):
    records, config = f"ipc://{tmp_path}/records", write_settings(tmp_path / "c.toml", country.scene.config)
    arguments = ("run", "--config", config, *country.options, "--input", ANY_PORT, "--publish", records)
    with serving("view", records, "--serve", 0) as view, serving(*arguments) as run:
        page.goto(view.addresses[0])
        expect(page.locator("#link")).to_have_text("waiting for pulses")
        streamgmti("replay", country.recording, "--to", run.addresses[0], "--speed", 0)
        expect(page.locator("#link")).to_have_text("stream ended")
        expect(page.locator("#map .road")).to_have_count(1)
        assert_a_map_of(page, country)
        page.goto("about:blank")


def test_over_hills_the_image_lies_where_the_ground_is_with_north_up(tmp_path):
    point = {"along_track_m": 400, "cross_track_m": 3400, "snr_db": 25}
    described = scenes.scene(points=[point], platform=scenes.PLACE, ground={"hills_m": 40}, radar={"look_side": "left"})
    recording, observer, world = (
        open_recording(scenes.recorded(described, tmp_path / "r")),
        Observer(),
        World(described),
    )
    list(process_recording(recording, open_maps(write_maps(tmp_path / "r", Simulator(described))), id, observer))
    image = ground_map(Focuser(recording, observer.survey, recording.span), observer.survey, recording.span)
    *degrees, height_m = world.geodetic(world.surface(np.array(400 + 3400j)))
    assert abs(height_m) > 20
    assert brightest(image) == pytest.approx(east_north_m(np.array(image.origin_deg), np.array(degrees)), abs=3)
