"""One scene in every form. Where the samples read are equal, so are the targets."""

import json
import pickle

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import sigmf
from sarkit.verification import CphdConsistency

from streamgmti import InputError
from streamgmti.batch.local import process_recording
from streamgmti.config import SPEED_OF_LIGHT_MPS
from streamgmti.formats.recordings.sources import open_recording
from streamgmti.model.maps import NO_MAPS
from tests import scenes
from tests.commands import read_jsonl, refusal, streamgmti, write_settings
from tests.formats.cphd_file import write_cphd


def complex_of(iq):
    return (iq[..., 0] + 1j * iq[..., 1]).astype(np.complex64)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name.replace("__", "/"), data=values, compression="gzip")


def save_sigmf(path, iq):
    iq.transpose(0, 2, 1, 3).astype(">i2").tofile(path.with_suffix(".sigmf-data"))
    other = sigmf.SigMFFile(
        data_file=path.with_suffix(".sigmf-data"), global_info={"core:datatype": "ci16_be", "core:num_channels": 2}
    )
    other.add_capture(0, {"core:global_index": 12345})
    other.tofile(path)


def with_headers(path, iq):
    path.write_bytes(b"x" * 33 + b"".join(b"y" * 7 + pulse.astype(">i2").tobytes() for pulse in iq))


def per_channel(save):
    def both(path, iq):
        for channel, name in enumerate(path.name.split(",")):
            save(path.parent / name, iq[:, channel])

    return both


RAW = {"range_bins": 96, "sample_type": "int16"}
FORMS = {
    "complex.npy": (lambda path, iq: np.save(path, complex_of(iq).astype(">c16")), {}),
    "floats.npy": (lambda path, iq: np.save(path, iq.astype(np.float32)), {}),
    "fortran.npy": (lambda path, iq: np.save(path, np.asfortranarray(iq)), {}),
    "unsigned.npy": (lambda path, iq: np.save(path, (iq.astype(int) + 32768).astype(np.uint16)), {}),
    "axes.npy": (
        lambda path, iq: np.save(path, iq.transpose(3, 2, 0, 1)),
        {"axes": ["iq", "range", "pulse", "channel"]},
    ),
    "conjugate.npy": (lambda path, iq: np.save(path, complex_of(iq).conj()), {"conjugate": True}),
    "a.npy,b.npy": (per_channel(np.save), {}),
    "stored.npz": (lambda path, iq: np.savez(path, prf=657, notes=np.array([{}]), times=np.arange(99.0), data=iq), {}),
    "packed.npz": (lambda path, iq: np.savez_compressed(path, rx10=complex_of(iq[:, 1]), rx9=complex_of(iq[:, 0])), {}),
    "named.npz": (lambda path, iq: np.savez(path, aft=iq[:, 1], Fore=iq[:, 0]), {"variable": ["Fore", "aft"]}),
    "five.mat": (lambda path, iq: scipy.io.savemat(path, {"run": {"prf": 657, "data": complex_of(iq)}}), {}),
    "seven.mat": (
        lambda path, iq: hdf5storage.savemat(str(path), {"data": complex_of(iq).transpose(2, 0, 1)}),
        {"axes": ["range", "pulse", "channel"]},
    ),
    "plain.h5": (lambda path, iq: save_hdf5(path, radar__echo=complex_of(iq), gps=np.zeros((200, 3))), {}),
    "compound.hdf5": (lambda path, iq: save_hdf5(path, echo=iq.view([("I", "i2"), ("Q", "i2")])[..., 0]), {}),
    "plain.bin": (lambda path, iq: iq.tofile(path), RAW),
    "headers.dat": (with_headers, RAW | {"byte_order": "big", "file_header_bytes": 33, "pulse_header_bytes": 7}),
    "channels.cf32": (
        lambda path, iq: iq.transpose(1, 0, 2, 3).astype("<f4").tofile(path),
        {"range_bins": 96, "axes": ["channel", "pulse", "range"]},
    ),
    "a.raw,b.raw": (per_channel(lambda path, iq: iq.tofile(path)), RAW),
    "other.sigmf-meta": (save_sigmf, {"range_bins": 96}),
}


@pytest.fixture
def opened(traffic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def open_with(name, **recording):
        return open_recording(
            tmp_path / name, write_settings(tmp_path / "radar.toml", scenes.settings(traffic, recording=recording))
        )

    return open_with


def whole(recording):
    return np.concatenate([block.samples for block in recording.blocks()])


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_samples_and_targets(name, samples, reference, opened, tmp_path):
    FORMS[name][0](tmp_path / name, samples)
    recording = opened(name, **FORMS[name][1])
    assert np.array_equal(whole(recording), samples)
    if name in ("complex.npy", "unsigned.npy", "seven.mat"):
        for one, other in zip(
            *(scenes.of_type(each, "target") for each in (process_recording(recording, NO_MAPS, id), reference)),
            strict=True,
        ):
            assert (one["along_track_m"], one["speed_mps"]) == pytest.approx(
                (other["along_track_m"], other["speed_mps"]), abs=1e-3
            )


@pytest.mark.slow
def test_eight_bits(traffic, opened, tmp_path):
    np.rint(scenes.pulses(traffic)[..., None].view(np.float32) * 3).clip(-127, 127).astype(np.int8).tofile(
        tmp_path / "a.ci8"
    )
    scenes.assert_all_found(traffic, list(process_recording(opened("a.ci8", range_bins=96), NO_MAPS, id)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["floats.npy", "headers.dat", "other.sigmf-meta"])
def test_a_cut_off_file_gives_its_whole_pulses_and_a_warning(name, samples, opened, tmp_path, caplog):
    FORMS[name][0](tmp_path / name, samples)
    data = tmp_path / name.replace("meta", "data")
    data.write_bytes(data.read_bytes()[:-100])
    assert np.array_equal(whole(opened(name, **FORMS[name][1])), samples[:-1]) and "cut off" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["fortran.npy", "stored.npz", "packed.npz", "five.mat", "seven.mat", "plain.h5", "channels.cf32"]
)
def test_a_cut_off_file_without_whole_pulses_is_refused(name, samples, opened, tmp_path):
    FORMS[name][0](tmp_path / name, samples[:200])
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-5001])
    with pytest.raises(InputError, match="again"):
        opened(name, **FORMS[name][1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("named.npz", r"aft \(200, 96, 2\), Fore .* recording.variable"),
        ("seven.mat", r'recording.axes to \["pulse", "range", "channel"\] or \["range", "pulse", "channel"\]'),
        ("plain.bin", 'recording.range_bins.*"int16"'),
        ("other.sigmf-meta", "recording.range_bins"),
    ],
)
def test_what_is_ambiguous_lists_the_choices_and_the_key(name, words, samples, opened, tmp_path):
    FORMS[name][0](tmp_path / name, samples[:200])
    with pytest.raises(InputError, match=words):
        opened(name)


def test_nothing_is_unpickled(opened, tmp_path, monkeypatch):
    np.save(tmp_path / "objects.npy", np.empty((40, 2, 40), object))
    monkeypatch.delattr(pickle, "load")
    with pytest.raises(InputError, match="object"):
        opened("objects.npy")


@pytest.mark.slow
@pytest.mark.parametrize("by_replica", [False, True])
def test_range_compression(by_replica, traffic, opened, tmp_path):
    rate_hz = SPEED_OF_LIGHT_MPS / 8
    chirp = np.exp(-1j * np.pi * 0.9 / 120 * (np.arange(120) - 60) ** 2)
    np.save(tmp_path / "raw.npy", np.fft.ifft(np.fft.fft(scenes.pulses(traffic), 215) * np.fft.fft(chirp, 215)))
    np.save(tmp_path / "chirp.npy", chirp)
    sweep = {"chirp_bandwidth_hz": -0.9 * rate_hz, "chirp_duration_s": 120 / rate_hz}
    recording = opened("raw.npy", **({"replica": "chirp.npy"} if by_replica else sweep))
    assert recording.pulses.bins == 96
    scenes.assert_all_found(traffic, list(process_recording(recording, NO_MAPS, id)))


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "domain"), [(-1, "FX"), (1, "TOA")])
def test_cphd_brings_its_own_geometry_and_navigation(sign, domain, traffic, reference, tmp_path):
    write_cphd(tmp_path / "a.cphd", traffic, scenes.pulses(traffic), sign, domain)
    with open(tmp_path / "a.cphd", "rb") as file:
        checker = CphdConsistency.from_file(file, thorough=True)
        checker.check()
    assert not checker.failures(omit_passed_sub=True)
    recording = open_recording(tmp_path / "a.cphd")
    assert recording.config.radar.look_side == "right"
    for key, value in traffic.radar.model_dump(exclude={"look_side"}, exclude_none=True).items():
        assert getattr(recording.config.radar, key) == pytest.approx(value, rel=2e-3, abs=0.002), key
    for one, other in zip(
        *(scenes.of_type(each, "target") for each in (process_recording(recording, NO_MAPS, id), reference)),
        strict=True,
    ):
        assert (one["latitude_deg"], one["longitude_deg"]) == pytest.approx(
            (other["latitude_deg"], other["longitude_deg"]), abs=2e-5
        )
        assert one["speed_mps"] == pytest.approx(other["speed_mps"], abs=0.1) and one["utc"][:19] == other["utc"][:19]
    (tmp_path / "a.cphd").write_bytes((tmp_path / "a.cphd").read_bytes()[:-2000])
    assert open_recording(tmp_path / "a.cphd").pulses.count == traffic.pulses - 2


@pytest.mark.slow
def test_convert_writes_sigmf_that_the_sigmf_package_reads(npy_file, config_file, samples, reference, tmp_path):
    streamgmti("convert", npy_file, "--config", config_file, "--out", tmp_path / "ours")
    theirs = sigmf.fromfile(tmp_path / "ours.sigmf-meta", autoscale=False)
    theirs.validate()
    assert np.array_equal(theirs.read_samples().reshape(-1, 96, 2), complex_of(samples).transpose(0, 2, 1))
    streamgmti("process", tmp_path / "ours.sigmf-data", "--out", tmp_path / "out.jsonl")
    assert read_jsonl(tmp_path / "out.jsonl") == reference
    assert "being read" in refusal("convert", tmp_path / "ours.sigmf-meta", "--out", tmp_path / "ours", "--overwrite")
    meta = json.loads((tmp_path / "ours.sigmf-meta").read_text())
    meta["global"]["core:extensions"][0]["version"] = "2.0.0"
    (tmp_path / "ours.sigmf-meta").write_text(json.dumps(meta))
    assert "later streamgmti" in refusal("inspect", tmp_path / "ours.sigmf-meta")


@pytest.mark.slow
def test_inspect(npy_file, config_file, traffic, tmp_path):
    shown = streamgmti("inspect", npy_file, "--config", config_file).stdout
    for words in (
        "int16 of shape (3285, 2, 96, 2)",
        "5.00 s",
        "the settings give 1.39",
        "every 18.6 m/s",
        "nothing looks wrong",
    ):
        assert words in shown
    swapped = write_settings(tmp_path / "swapped.toml", scenes.settings(traffic, radar={"phase_centers_m": [0, 0.27]}))
    assert "swapped" in streamgmti("inspect", npy_file, "--config", swapped).stdout
