import os
import signal

import numpy as np
import pytest
import rasterio.shutil
from distributed import Client, LocalCluster

from streamgmti.batch.pieces import process_piece
from streamgmti.records import STATE
from tests import scenes
from tests.commands import finish, in_process, read_jsonl, start, streamgmti, wait_until, write_settings
from tests.country import feature, write_features, write_raster
from tests.scenes import of_type, recorded

pytestmark = pytest.mark.slow

PIECE_S = 4


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """A recording with vehicles on the borders of its pieces, and its records from a single run."""
    vehicles = [
        scenes.vehicle(time_s, 3260 + 45 * n, 12, 6 - 13 * (n % 2))
        for n, time_s in enumerate([2, 3.98, 4.02, 6, 8, 10, 12, 14])
    ]
    described = scenes.scene(duration_s=16, vehicles=vehicles, ground={"patch_db": 0})
    return described, recorded(described, tmp_path_factory.mktemp("campaign") / "long"), scenes.fly(described)


def assert_agrees(records, described, single):
    scenes.assert_all_found(described, records)
    for key in ("first_pulse", "time_s"):
        assert [each[key] for each in of_type(records, "segment")] == [each[key] for each in of_type(single, "segment")]
    for one, other in zip(scenes.matches(described, records), scenes.matches(described, single), strict=True):
        assert np.all(np.abs(one.error - other.error) < 2 * np.sqrt(np.diag(one.target["covariance"]))), STATE
    for name in ("pulses_received", "segments", "targets"):
        assert records[-1]["counters"][name] == single[-1]["counters"][name]


def test_a_killed_worker_loses_nothing(campaign, traffic, tmp_path):
    described, path, single = campaign
    out, short = tmp_path / "out.jsonl", recorded(traffic, tmp_path / "short")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        processes = client.run(os.getpid)
        arguments = [
            "process",
            path,
            short,
            "--out",
            out,
            "--scheduler",
            cluster.scheduler_address,
            "--piece-s",
            PIECE_S,
        ]
        command = start(*arguments)
        wait_until(lambda: all(client.processing().values()))
        os.kill(next(iter(processes.values())), signal.SIGKILL)
        finish(command)
    records = read_jsonl(out)
    assert [record["sequence"] for record in records] == list(range(len(records)))
    assert_agrees([each for each in records if each["stream"] == "long"], described, single)
    scenes.assert_all_found(traffic, [each for each in records if each["stream"] == "short"])


def test_an_interrupted_run_resumes(campaign, tmp_path):
    described, path, single = campaign
    out, pieces = tmp_path / "out.jsonl", tmp_path / "out.jsonl.pieces"
    arguments = ["process", path, "--out", out, "--jobs", 1, "--piece-s", PIECE_S]
    first = start(*arguments, fresh=True, start_new_session=True)
    wait_until(lambda: len(list(pieces.glob("*.json"))) >= 2)
    os.killpg(first.pid, signal.SIGKILL)
    first.communicate()
    (pieces / f"{'0' * 24}.json").write_text("[]")
    said = streamgmti(*arguments).stderr
    assert "pieces, 0 of" not in said and "from an earlier run" in said and not pieces.exists()
    assert_agrees(read_jsonl(out), described, single)
    lines = [each for each in said.splitlines() if not each.startswith("compiling for this machine")]
    assert len(lines) == 3, "Dask's own log lines"


class Counted(Exception):
    pass


def pieces_of(monkeypatch, *arguments):
    """Those that `process` would give to Dask."""

    def count(pieces, *_):
        raise Counted(pieces)

    monkeypatch.setattr("streamgmti.batch.cluster.run_pieces", count)
    with pytest.raises(Counted) as caught:
        in_process("process", *arguments, "--jobs", 1, "--piece-s", 2)
    return caught.value.args[0]


def test_a_change_of_any_input_makes_the_pieces_stale(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    described = scenes.traffic(duration_s=1, flight={"navigation_hz": 20})
    np.save("raw.npy", scenes.pulses(described))
    np.save("replica.npy", np.ones(3, complex))
    write_raster(tmp_path / "tile.tif", np.zeros((9, 9), "i2"), "EPSG:4326", -76.4, 45.8, 0.1)
    rasterio.shutil.copy("tile.tif", "mosaic.vrt", "VRT")
    write_features(tmp_path / "roads.geojson", feature(1, [[-75.9, 45.3], [-75.8, 45.4]]))
    tables = {"recording": {"replica": "replica.npy"}, "map": {"terrain": ["mosaic.vrt"], "roads": "roads.geojson"}}
    settings = scenes.settings(described, **tables)
    arguments = recorded(described, tmp_path / "rec"), "raw.npy", "--config", "radar.toml", "--out", "out.jsonl"

    def keys():
        write_settings(tmp_path / "radar.toml", settings)
        return [piece.key for piece in pieces_of(monkeypatch, *arguments)]

    seen = [keys()]
    assert keys() in seen
    for name in ("rec.nav.csv", "rec.sigmf-data", "raw.npy", "replica.npy", "tile.tif", "mosaic.vrt", "roads.geojson"):
        before = os.stat(name)
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes())
        os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert keys() not in seen, name
        seen.append(keys())
    os.remove("rec.nav.csv")
    assert keys() not in seen


def test_a_piece_brings_its_own_fixes_and_reads_none(tmp_path, monkeypatch):
    described = scenes.traffic(flight={"sway_m": 1, "navigation_hz": 50})
    pieces = pieces_of(monkeypatch, recorded(described, tmp_path / "rec"), "--out", tmp_path / "out.jsonl")
    (tmp_path / "rec.nav.csv").write_text("not navigation\nat all\n")
    (target,) = (each for each in of_type(process_piece(pieces[0]), "target") if each["time_s"] < 2)
    assert target["speed_mps"] == pytest.approx(np.hypot(14, 6), abs=0.5)
