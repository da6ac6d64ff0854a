"""SigMF as other tools write it. The `sigmf` package writes the files, and samples and indices are compared."""

import gzip
import io
import json
import shutil
import tarfile
import tempfile
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import sigmf

from streamgmti import Fix, InputError
from streamgmti.formats.recordings.sigmf_writer import write_recording
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.pulses.blocks import Block
from tests import scenes
from tests.commands import in_process, write_settings

pytestmark = pytest.mark.slow

BINS, PRF_HZ, CARRIER_HZ, RATE_HZ = 96, 657.0, 5.3e9, 37_474_057.25
WHOLE, GAPPED = [range(300)], [range(100), range(101, 200), range(450, 550)]


@pytest.fixture(autouse=True)
def folder(traffic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_settings(tmp_path / "radar.toml", scenes.settings(traffic, recording={"range_bins": BINS}))


def stamp(pulse, digits=6, more_s=0.0):
    time = datetime(2026, 5, 1, 9, 29, 59, 731_209, UTC) + timedelta(seconds=pulse / PRF_HZ + more_s)
    return {"core:datetime": f"{time:%Y-%m-%dT%H:%M:%S.%f}"[: 20 + digits].rstrip(".") + "Z"}


def index(pulse):
    return {"core:global_index": 12345 + pulse * BINS}


def stored(iq, runs):
    return np.concatenate([iq[run.start : run.stop] for run in runs]).transpose(0, 2, 1, 3).astype("<i2").tobytes()


def write(name, iq, runs=WHOLE, capture=lambda pulse: {}, data=None, **fields):
    """One capture for each run of pulses, with the keys that `capture` gives for its first."""
    path = Path(fields.get("dataset", f"{name}.sigmf-data"))
    path.write_bytes(stored(iq, runs) if data is None else data)
    fields = {"datatype": "ci16_le", "num_channels": iq.shape[1], "sample_rate": RATE_HZ} | fields
    meta = sigmf.SigMFFile(global_info={f"core:{key}": value for key, value in fields.items()})
    for place, run in zip(np.cumsum([0, *map(len, runs)]).tolist(), runs, strict=False):
        meta.add_capture(fields.get("offset", 0) + place * BINS, capture(run.start))
    Path(f"{name}.sigmf-meta").write_text(meta.dumps())
    return f"{name}.sigmf-meta"


def write_channels(samples, runs=(WHOLE, WHOLE), capture=lambda pulse: {}, names=("fore", "aft")):
    metas = [write(name, samples[:, n : n + 1], runs[n], capture) for n, name in enumerate(names)]
    sigmf.SigMFCollection(metas).tofile("pair", overwrite=True)
    return metas


def pack(name, members):
    """`members` are files, by their names in the archive."""
    if name.endswith("zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, file in members.items():
                archive.write(file, member)
        return name
    with tarfile.open(name, f"w:{name.partition('.sigmf.')[2]}") as archive:
        for member, file in members.items():
            info = tarfile.TarInfo(member)
            info.size = Path(file).stat().st_size
            archive.addfile(info, io.BytesIO(Path(file).read_bytes()))
    return name


def opened(name):
    return open_recording(Path(name), Path("radar.toml"))


def assert_holds(name, samples, runs, zero=0):
    """That exactly these pulses are read, each under its own index less `zero`."""
    recording, wanted = opened(name), [pulse for run in runs for pulse in run]
    blocks = list(recording.blocks())
    assert [zero + pulse for block in blocks for pulse in range(block.first_pulse, block.stop_pulse)] == wanted
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), samples[wanted])
    return recording


@pytest.mark.parametrize("name", ["pair.sigmf-collection", "fore.sigmf-meta,aft.sigmf-data", "fore,aft"])
def test_a_recording_for_each_channel(name, samples, caplog):
    write_channels(samples)
    files = {path.name for path in assert_holds(name, samples, WHOLE).files}
    assert files >= {f"{base}.sigmf-{kind}" for base in ("fore", "aft") for kind in ("meta", "data")}
    assert ("pair.sigmf-collection" in files) == name.startswith("pair") and not caplog.text
    with pytest.raises(InputError, match="being read"):
        in_process("convert", name, "--config", "radar.toml", "--out", "aft", "--overwrite")


def test_a_collection_of_the_older_pairs_and_one_whose_stream_has_been_replaced(samples, caplog):
    write_channels(samples)
    streams = json.loads(Path("pair.sigmf-collection").read_text())["collection"]["core:streams"]
    pairs = [[each["name"], each["hash"]] for each in streams]
    Path("pair.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": pairs}}))
    assert_holds("pair.sigmf-collection", samples, WHOLE)
    assert not caplog.text
    write("aft", samples[:, 1:], description="another")
    opened("pair.sigmf-collection")
    assert "aft.sigmf-meta: has not the hash" in caplog.text


@pytest.mark.parametrize("capture", [index, stamp, lambda pulse: index(pulse) | stamp(pulse)])
def test_channels_with_their_own_starts_and_gaps_are_aligned(capture, samples, caplog):
    write_channels(
        samples, ([range(8, 100), range(130, 300)], [range(7, 120), range(125, 200), range(201, 310)]), capture
    )
    assert_holds("pair.sigmf-collection", samples, [range(8, 100), range(130, 200), range(201, 300)], zero=7)
    assert "reading the 261 pulses that all have" in caplog.text


@pytest.mark.parametrize(
    ("capture", "fields", "words"),
    [
        (lambda pulse: stamp(5000), {}, "no pulse in common"),
        (lambda pulse: {"core:global_index": 5}, {}, "not whole pulses"),
        (lambda pulse: index(3) | stamp(30), {}, "3 pulses apart by core:global_index"),
        (lambda pulse: index(0) | stamp(30), {}, "0 pulses apart by core:global_index"),
        (lambda pulse: index(0) | {"core:frequency": 5.4e9}, {}, "another's 5.4e"),
        (index, {"sample_rate": 1e6}, "differ in core:sample_rate"),
        (index, {"dataset": "fore.sigmf-data"}, "one dataset twice"),
        (index, {"num_channels": 2}, "has 3 channel"),
    ],
)
def test_channels_that_do_not_belong_together_are_refused(capture, fields, words, samples):
    write("fore", samples[:, :1], WHOLE, lambda pulse: index(0) | stamp(0) | {"core:frequency": CARRIER_HZ})
    write("aft", samples[:, 1:], WHOLE, capture, **fields)
    with pytest.raises(InputError, match=words):
        opened("fore,aft")


def test_channels_are_not_aligned_in_silence_by_stamps_that_are_too_rough(samples, caplog):
    write_channels(samples, ([range(900)], [range(700, 900)]), lambda pulse: stamp(pulse, digits=3))
    opened("fore,aft")
    assert "is not exact" in caplog.text
    write_channels(samples, ([range(900)], [range(700, 900)]), lambda pulse: stamp(pulse, digits=0))
    with pytest.raises(InputError, match="does not tell by how many pulses"):
        opened("fore,aft")


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives(suffix, samples, caplog):
    sigmf.fromfile(write("loose", samples, GAPPED, index)).archive(f"one{suffix}")
    recording = assert_holds(f"one{suffix}", samples, GAPPED)
    assert (recording.stream, recording.files) == ("one", (Path(f"one{suffix}"),))

    write_channels(samples)
    members = {f"{name}/{path}": path for name in ("aft", "fore") for path in Path().glob(f"{name}.*")}
    assert_holds(pack(f"two{suffix}", members | {"pair.sigmf-collection": "pair.sigmf-collection"}), samples, WHOLE)
    assert not caplog.text

    whole = Path(f"two{suffix}").read_bytes()
    for damaged in (whole[: len(whole) // 2], whole[:3], b"\1" * len(whole), whole.rstrip(b"\0")[:-1]):
        Path(f"two{suffix}").write_bytes(damaged)
        with pytest.raises(InputError, match="copy it again"):
            opened(f"two{suffix}")


def test_an_archive_without_a_collection_needs_numbers_or_a_list_for_its_channels(samples, traffic):
    def packed(*names):
        write_channels(samples, names=names)
        return pack(f"{names[0]}.sigmf", {str(path): path for name in names[::-1] for path in Path().glob(f"{name}.*")})

    assert_holds(packed("rx9", "rx10"), samples, WHOLE)
    with pytest.raises(InputError, match=r"'aft', 'fore'; set recording.variable"):
        opened(packed("fore", "aft"))
    write_settings(
        Path("radar.toml"), scenes.settings(traffic, recording={"range_bins": BINS, "variable": ["fore", "aft"]})
    )
    assert_holds("fore.sigmf", samples, WHOLE)


def test_an_archive_of_ours_brings_its_settings_and_navigation(samples, traffic):
    fixes = tuple(Fix(time_s=n / 10, latitude_deg=45, longitude_deg=7, altitude_m=2400) for n in range(3))
    write_recording(Path("ours"), traffic.config, "flight", [Block(40, samples[:300], fixes)], id)
    recording = open_recording(Path(pack("a.sigmf.gz", {f"in/{path}": path for path in Path().glob("ours.*")})))
    assert (recording.config, recording.span, next(recording.blocks()).navigation) == (
        traffic.config,
        range(40, 340),
        fixes,
    )


def test_no_member_is_written_under_its_name(samples, tmp_path, monkeypatch):
    (scratch := tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    write("a", samples)
    pack("a.sigmf.gz", {f"../out/a.sigmf-{kind}": f"a.sigmf-{kind}" for kind in ("meta", "data")})
    before = set(tmp_path.rglob("*"))
    assert_holds("a.sigmf.gz", samples, WHOLE)
    assert set(tmp_path.rglob("*")) == before and not (tmp_path.parent / "out").exists()


def test_an_archive_that_has_no_room_is_refused_by_its_header(samples, monkeypatch):
    info = tarfile.TarInfo("a.sigmf-data")
    info.size = 1 << 60
    Path("a.sigmf.gz").write_bytes(gzip.compress(info.tobuf() + bytes(4096)))
    with pytest.raises(InputError, match="set TMPDIR"):
        opened("a.sigmf.gz")
    sigmf.fromfile(write("loose", samples)).archive("a.sigmf.zip")
    usage = shutil.disk_usage(".")._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match="set TMPDIR"):
        opened("a.sigmf.zip")


@pytest.mark.parametrize("offset", [0, 7 * BINS, 1_000_003])
def test_an_omitted_global_index_is_the_sample_start(offset, samples, caplog):
    name = write(
        "a", samples, GAPPED, lambda at: {"core:global_index": offset + at * BINS} if at else {}, offset=offset
    )
    assert_holds(name, samples, GAPPED)
    assert not caplog.text


def test_a_global_index_omitted_after_a_gap_follows_on_with_a_warning(samples, caplog):
    runs = [range(100), range(150, 200), range(200, 300)]
    assert_holds(write("a", samples, runs, lambda at: index(at) if at < 200 else {}), samples, runs)
    assert "omit core:global_index" in caplog.text


def test_a_global_index_that_also_counts_the_samples_between_the_windows(samples):
    name = write("a", samples, GAPPED, lambda pulse: {"core:global_index": round(pulse * RATE_HZ / PRF_HZ)})
    assert_holds(name, samples, GAPPED)


def test_headers_between_the_captures_and_trailing_bytes_are_not_samples(samples, caplog):
    def capture(pulse):
        return index(pulse) | {"core:header_bytes": 3 + pulse}

    data, fields = b"".join(b"h" * (3 + run.start) + stored(samples, [run]) for run in GAPPED), {"dataset": "a.bin"}
    assert_holds(write("a", samples, GAPPED, capture, data + b"t" * 999, trailing_bytes=999, **fields), samples, GAPPED)
    assert not caplog.text
    # The trailer must not complete a last pulse that is cut off.
    write("a", samples, WHOLE, data=stored(samples, WHOLE)[:-400] + b"t" * 999, trailing_bytes=999, **fields)
    assert_holds("a", samples, [range(299)])
    assert "cut off" in caplog.text


def test_a_jump_in_datetime_is_a_gap_of_as_little_as_one_pulse(samples, caplog):
    assert_holds(write("a", samples, GAPPED, stamp), samples, GAPPED)
    assert not caplog.text


@pytest.mark.parametrize(("digits", "jitter_s"), [(6, 0.0), (6, 0.002), (3, 0.001), (0, 0.0)])
def test_stamps_with_jitter_or_few_digits_make_no_gap(digits, jitter_s, samples, caplog):
    random, runs = np.random.default_rng(0), [range(at, at + 50) for at in range(0, 2000, 50)]
    name = write("a", samples, runs, lambda pulse: stamp(pulse, digits, random.uniform(-jitter_s, jitter_s)))
    assert_holds(name, samples, [range(2000)])
    assert not caplog.text


def test_a_gap_among_stamps_with_jitter_is_as_exact_as_they_are(samples):
    runs, late_s = [range(100), range(100, 200), range(450, 550)], {0: 0.0, 100: 0.0011, 450: 0.0015}
    assert_holds(write("a", samples, runs, lambda pulse: stamp(pulse, 6, late_s[pulse])), samples, runs)


@pytest.mark.parametrize(
    ("runs", "capture", "words"),
    [
        ([range(at, at + 20) for at in range(0, 400, 20)], lambda pulse: stamp(1.03 * pulse), "check radar.prf_hz"),
        ([range(100), range(2000, 2100)], lambda pulse: stamp(pulse, digits=0), "only to 1 s"),
    ],
)
def test_stamps_that_leave_the_time_in_doubt_bring_a_warning(runs, capture, words, samples, caplog):
    opened(write("a", samples, runs, capture))
    assert words in caplog.text


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (stamp(99), "core:datetime at sample 9600 .* goes back"),
        (stamp(100, more_s=-1), "core:datetime at sample 9600 .* goes back"),
        (index(100) | stamp(200), "off what core:global_index gives"),
        (index(90), "core:global_index goes back"),
        ({"core:global_index": 12345 + 9650}, "does not skip whole pulses"),
        ({"core:datetime": "noon"}, "core:datetime is 'noon'"),
        ({"core:frequency": 71e6}, "core:frequency at pulse 100: jumps from 70000000 to 71000000 Hz"),
        ({"streamgmti:radar": {"look_side": "left"}}, "look_side differs"),
        ({"streamgmti:radar": {"prf_hz": 0}}, "streamgmti:radar at sample 9600: prf_hz"),
        ({"streamgmti:range_bins": 64}, "range_bins changes"),
    ],
)
def test_captures_that_cannot_be_followed_are_refused_by_name(second, words, samples):
    first = index(0) | stamp(0) | {"core:frequency": 70e6}
    with pytest.raises(InputError, match=words):
        opened(write("a", samples, [range(100), range(100, 200)], lambda pulse: second if pulse else first))


def test_a_jump_in_frequency_is_a_new_carrier_and_a_rounding_is_not(samples, caplog):
    frequencies_hz = {0: CARRIER_HZ, 100: CARRIER_HZ + 2, 150: 5.35e9, 200: 5.35e9}
    runs = [range(100), range(100, 150), range(150, 200), range(200, 300)]
    write_channels(samples, (runs, runs), lambda pulse: {"core:frequency": frequencies_hz[pulse]})
    changes = assert_holds("pair.sigmf-collection", samples, WHOLE).changes
    assert [(pulse, mode.carrier_hz) for pulse, mode in changes] == [(150, 5.35e9)] and not caplog.text


def test_another_tool_announces_a_window_and_a_prf_and_then_has_a_gap(samples, caplog):
    captures = {
        0: stamp(0) | {"streamgmti:radar": {"near_range_m": 4100}, "core:frequency": 70e6},
        100: stamp(100) | {"streamgmti:radar": {"prf_hz": 800, "carrier_hz": 5.4e9}, "core:frequency": 71e6},
        240: stamp(100, more_s=140 / 800),
    }
    runs = [range(100), range(100, 200), range(240, 300)]
    recording = assert_holds(write("a", samples, runs, captures.get), samples, runs)
    ((pulse, mode),) = recording.changes
    assert (recording.config.radar.near_range_m, pulse) == (4100, 100) and not caplog.text
    assert (mode.near_range_m, mode.prf_hz, mode.carrier_hz) == (4100, 800, 5.4e9)
    assert recording.time_s(240) == pytest.approx(100 / PRF_HZ + 140 / 800, abs=1e-12)


def test_our_files_carry_the_new_settings_only_where_they_are_set(samples, traffic):
    tables = {"navigation": {"time_offset_s": -0.25, "lever_arm_m": [1, 0, 2]}}
    mounted = scenes.settings(traffic, radar={"channel_delays_pulses": [0, 2]}, **tables)
    fields = {}
    for name, config in (("plain", traffic.config), ("mounted", mounted)):
        path = write_recording(Path(name), config, name, [Block(0, samples[:10])], id)
        assert open_recording(path).config == config
        fields[name] = json.loads(path.read_text())["global"]
    assert fields["mounted"]["streamgmti:navigation"] == tables["navigation"]
    assert "streamgmti:navigation" not in fields["plain"]
    assert "channel_delays_pulses" not in fields["plain"]["streamgmti:radar"]
