"""Both pages in headless Chromium."""

import shutil
from contextlib import closing

import numpy as np
import pytest
import zmq
from playwright.sync_api import expect, sync_playwright

from streamgmti.batch.local import process_recording
from streamgmti.formats.recordings.sigmf_writer import write_recording
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.formats.recordings.truth import write_truth
from streamgmti.imaging.focusing import Focuser
from streamgmti.simulation.simulator import Simulator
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
)

NAME = "</script><img src=x onerror=alert(1)>"
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    """At laptop size. It fails on any error in the console, and on any request beyond loopback."""
    problems = []
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=shutil.which("chromium"))) as browser,
    ):
        tab = browser.new_page(viewport={"width": 1366, "height": 768})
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
    list(process_recording(recording, id, observer))
    return recording, observer


def test_the_image_lies_where_the_ground_is(tmp_path):
    described = scenes.scene(
        points=[{"along_track_m": 400, "cross_track_m": 3300, "snr_db": 25}], flight={"yaw_deg": 2}
    )
    recording, observer = watched(described, tmp_path / "r")
    levels, (left, right, near, far) = ground_map(
        Focuser(recording, observer.survey, recording.span), observer.survey, recording.span
    )
    rows, columns = np.nonzero(levels > np.nanmax(levels) - 3)
    place = (
        left + (columns.mean() + 0.5) * (right - left) / levels.shape[1],
        near + (rows.mean() + 0.5) * (far - near) / len(levels),
    )
    assert place == pytest.approx((400, 3300), abs=3)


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
