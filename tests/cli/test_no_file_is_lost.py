"""No command destroys an input, or an earlier output before the new one is whole."""

import os
import resource
import shutil
import signal
import subprocess
import threading

import numpy as np
import pytest
import rasterio.shutil

from streamgmti import InputError
from streamgmti.formats.outputs.jsonl import to_line
from streamgmti.formats.recordings.recording import Recording
from streamgmti.formats.recordings.sources import open_recording
from tests import scenes
from tests.commands import COMMAND, finish, in_process, read_jsonl, streamgmti, wait_until, write_settings, write_toml
from tests.formats.test_roads import feature, write_features
from tests.formats.test_terrain import write_raster

pytestmark = pytest.mark.slow

SHORT = scenes.traffic(duration_s=1, vehicles=[], flight={"navigation_hz": 20}, roads=[{"points_m": [[0, 0], [9, 9]]}])
RAW = "flight.npy --config radar.toml"


@pytest.fixture(scope="module")
def inputs(reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    scenes.recorded(SHORT, folder / "rec")
    write_settings(folder / "scene.toml", SHORT)
    for name in ("radar.toml", "radar.csv", "radar.jsonl"):
        write_settings(folder / name, SHORT.config)
    write_settings(folder / "chirp.toml", scenes.settings(SHORT, recording={"replica": "replica.npy"}))
    np.save(folder / "replica.npy", np.ones(3, complex))
    for name, part in (("flight", np.s_[:]), ("fore", np.s_[:, 0]), ("aft", np.s_[:, 1])):
        np.save(folder / f"{name}.npy", scenes.pulses(SHORT)[part])
    for name in ("flight.nav.csv", "fixes.csv", "taken-2.nav.csv"):
        shutil.copy(folder / "rec.nav.csv", folder / name)
    shutil.copy(folder / "rec.sigmf-meta", folder / "bare.sigmf-meta")
    shutil.copy(folder / "rec.sigmf-data", folder / "bare.sigmf-data")
    meta = (
        (folder / "rec.sigmf-meta").read_text().replace('"core:version"', '"core:dataset": "data.csv", "core:version"')
    )
    (folder / "elsewhere.sigmf-meta").write_text(meta)
    shutil.copy(folder / "rec.sigmf-data", folder / "data.csv")
    (folder / "link.csv").symlink_to("rec.nav.csv")
    (folder / "in.jsonl").write_text("".join(map(to_line, reference)))
    write_features(folder / "own.roads.geojson", feature(1, [[-75.9, 45.3], [-75.8, 45.4]]))
    write_raster(folder / "tile.kml", np.zeros((9, 9), "i2"), "EPSG:4326", -76.4, 45.8, 0.1)
    rasterio.shutil.copy(folder / "tile.kml", folder / "mosaic.vrt", "VRT")
    write_toml(folder / "own.grid.json", {"notes": "not ours"})
    return folder


@pytest.fixture
def here(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "here", symlinks=True))
    return tmp_path / "here"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"convert {RAW} --out flight", "flight.nav.csv exists"),
        (f"convert {RAW} --out flight --overwrite", "flight.nav.csv exists"),
        (f"convert {RAW} --navigation flight.nav.csv --out flight --overwrite", "being read"),
        (f"convert {RAW} --navigation rec.nav.csv --out rec --overwrite", "being read"),
        ("simulate scene.toml --out flight", "flight.nav.csv exists"),
        ("simulate scene.toml --out own", "own.roads.geojson exists"),
        ("process rec --out rec.nav.csv", "being read"),
        ("process rec --out link.csv", "being read"),
        ("process rec --navigation fixes.csv --out rec.nav.csv", "being read"),
        ("process bare --out bare.nav.csv", "would be read"),
        ("process bare --out rec.nav.csv", "keeps its navigation"),
        ("process bare --out link.csv", "keeps its navigation"),
        ("process elsewhere --out data.csv", "being read"),
        ("process flight.npy --config radar.csv --out radar.csv", "being read"),
        ("process rec --terrain mosaic.vrt --out tile.kml", "being read"),
        ("export in.jsonl --out rec.nav.csv", "keeps its navigation"),
        ("traffic in.jsonl --roads own.roads.geojson --out rec.nav.csv", "keeps its navigation"),
        ("image fore.npy,aft.npy --config radar.toml --out fore.npy --overwrite", "being read"),
        ("image flight.npy --config chirp.toml --out replica.npy --overwrite", "being read"),
        ("image rec --out own.npy", "own.grid.json exists"),
        ("detect-image flight.npy --config radar.jsonl --out radar.jsonl", "being read"),
        ("run --config radar.csv --out radar.csv --publish none", "being read"),
        ("run --config radar.toml --out rec.nav.csv --publish none", "keeps its navigation"),
        ("run --config radar.toml --record new --out new.nav.csv --publish none", "keeps its navigation"),
        ("run --config radar.toml --record flight --publish none", "flight.nav.csv exists"),
        ("record --config radar.toml --out flight --input none", "flight.nav.csv exists"),
    ],
)
def test_an_output_that_would_destroy_a_file_is_refused(here, command, words):
    before = contents(here)
    with pytest.raises(InputError, match=words):
        in_process(*command.split())
    assert contents(here) == before


@pytest.mark.parametrize(
    ("command", "partial"),
    [
        ("process rec --out out.jsonl --out out.csv", "out.partial.jsonl"),
        ("convert rec --out out --overwrite", "out.partial.sigmf-meta"),
        ("image rec --out out.npy --overwrite", "out.partial.npy"),
    ],
)
def test_a_failure_leaves_the_earlier_output_and_names_the_partial_one(here, monkeypatch, command, partial):
    in_process(*command.split())
    before, blocks = contents(here), Recording.blocks

    def failing(recording, *arguments):
        for block in blocks(recording, *arguments):
            if block.first_pulse > 300 and ("image" not in command or arguments):
                raise InputError("the disk is damaged")
            yield block

    monkeypatch.setattr(Recording, "blocks", failing)
    for name in (partial, partial.replace("partial", "partial-2")):
        with pytest.raises(InputError, match="damaged") as caught:
            in_process(*command.split())
        assert contents(here).items() >= before.items()
        assert any(name in note for note in caught.value.__notes__) and (here / name).stat().st_size
    if "convert" in command:
        assert open_recording(here / partial).pulses.count == 320


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_process_keeps_both(npy_file, config_file, reference, tmp_path, number):
    out, partial = tmp_path / "out.jsonl", tmp_path / "out.partial.jsonl"
    out.write_text("an earlier run")
    with subprocess.Popen(
        [*COMMAND, "process", *[npy_file] * 50, "--config", config_file, "--out", out],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: out.stat().st_size != 14 or (partial.exists() and partial.stat().st_size > 20_000))
        process.send_signal(number)
        said = finish(process, status=1)
    assert out.read_text() == "an earlier run" and f"interrupted; what was written so far is in {partial}" in said
    assert scenes.results_in_order(read_jsonl(partial)[:9]) == scenes.results_in_order(reference[:9])


def test_a_full_disk_leaves_the_earlier_export(here):
    (here / "out.jsonl").write_text("an earlier run")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    said = streamgmti("export", "in.jsonl", "--out", "out.jsonl", status=1, fresh=True, preexec_fn=limit).stderr
    assert (here / "out.jsonl").read_text() == "an earlier run" and "so far is in out.partial.jsonl" in said


def test_a_whole_output_takes_the_place_of_a_file_a_link_or_a_pipe(here):
    (here / "kept.jsonl").touch(0o600)
    (here / "out.jsonl").symlink_to("kept.jsonl")
    os.mkfifo("pipe.jsonl")
    piped = []
    reader = threading.Thread(target=lambda: piped.append((here / "pipe.jsonl").read_text()))
    reader.start()
    in_process("export", "in.jsonl", "--out", "out.jsonl", "--out", "kept.jsonl", "--out", "pipe.jsonl")
    reader.join()
    assert [(here / "kept.jsonl").read_text()] == piped == [(here / "in.jsonl").read_text()]
    assert (here / "out.jsonl").is_symlink() and (here / "kept.jsonl").stat().st_mode & 0o777 == 0o600
    assert not list(here.glob("*partial*"))


def test_overwriting_a_recording_takes_its_navigation_with_it(here):
    in_process("convert", *RAW.split(), "--out", "rec", "--overwrite")
    assert not (here / "rec.nav.csv").exists() and open_recording(here / "rec").pulses.count == SHORT.pulses
