"""MATLAB and HDF5 files that keep the pulses in structs, cells, other files or unsigned compounds."""

import struct

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io

from streamgmti import InputError
from streamgmti.formats.recordings.hdf5 import read_hdf5
from streamgmti.formats.recordings.matlab import read_matlab
from streamgmti.formats.recordings.sources import open_recording
from tests import scenes
from tests.commands import write_settings

pytestmark = pytest.mark.slow

SAVERS = {"5": scipy.io.savemat, "7.3": lambda path, content: hdf5storage.savemat(str(path), content)}


@pytest.fixture
def iq(samples):
    return samples[:80]


@pytest.fixture
def echo(iq):
    return (iq[..., 0] + 1j * iq[..., 1]).astype(np.complex64)


@pytest.fixture
def opened(traffic, tmp_path):
    """The current folder is another than the files'."""

    def open_with(name, **recording):
        settings = write_settings(tmp_path / "radar.toml", scenes.settings(traffic, recording=recording))
        return open_recording(tmp_path / name, settings)

    return open_with


def whole(recording):
    return np.concatenate([block.samples for block in recording.blocks()])


def cells(*members, shape=(1, -1)):
    array = np.empty(len(members), object)
    for number, member in enumerate(members):
        array[number] = member
    return array.reshape(shape)


def structs(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, values in fields.items():
        array[name] = cells(*values)
    return array


def save(path, **items):
    with h5py.File(path, "w") as file:
        for name, item in items.items():
            if isinstance(item, h5py.VirtualLayout):
                file.create_virtual_dataset(name, item)
            else:
                file[name.replace("__", "/")] = item


def halves(echo, *sources):
    """A virtual dataset of the pulses, whose halves are the datasets `part` of two files."""
    layout, half = h5py.VirtualLayout(echo.shape, echo.dtype), len(echo) // 2
    for number, source in enumerate(sources):
        layout[number * half : (number + 1) * half] = h5py.VirtualSource(source, "part", echo[:half].shape)
    return layout


def test_both_matlab_versions_name_their_arrays_alike(echo, tmp_path):
    grid = cells(*(np.full((2, 3), float(number)) for number in range(6)), shape=(2, 3))
    content = {
        "run": {"raw": {"data": echo}, "none": np.zeros((0, 0)), "rx": cells(echo[:, 0], {"aft": echo[:, 1]})},
        "grid": grid,
        "passes": structs(data=[echo[:40], echo[40:]], notes=[np.ones((1, 2)), cells(np.ones((3, 1)))]),
    }
    read = {}
    for version, saver in SAVERS.items():
        saver(tmp_path / f"{version}.mat", content)
        variables = read_matlab(tmp_path / f"{version}.mat")
        read[version] = {each.name: each.read((slice(None),) * len(each.shape)) for each in variables}
    assert set(read["5"]) == set(read["7.3"]) >= {"run.raw.data", "run.rx.2.aft", "grid.6", "passes.2.notes.1"}
    for name, values in read["5"].items():
        assert np.array_equal(values, read["7.3"][name]), name


@pytest.mark.parametrize("version", SAVERS)
def test_cells_and_struct_arrays_hold_channels_in_order(version, iq, echo, opened, tmp_path):
    SAVERS[version](tmp_path / "cells.mat", {"rx": cells(echo[:, 0], echo[:, 1])})
    SAVERS[version](tmp_path / "structs.mat", {"rx": structs(data=[echo[:, 0], echo[:, 1]])})
    assert np.array_equal(whole(opened("cells.mat")), iq)
    assert np.array_equal(whole(opened("structs.mat")), iq)
    assert np.array_equal(whole(opened("cells.mat", variable=["rx.2", "rx.1"])), iq[:, ::-1])


def test_matlab_73_keeps_its_hdf5_names_but_does_not_list_them(iq, echo, opened, tmp_path):
    SAVERS["7.3"](tmp_path / "a.mat", {"run": {"data": echo}, "spare": cells(2 * echo)})
    with h5py.File(tmp_path / "a.mat") as file:
        internal = file[file["spare"][0, 0]].name
    for name, gain in (("run.data", 1), ("run/data", 1), ("/run/data", 1), ("spare.1", 2), (internal, 2)):
        assert np.array_equal(whole(opened("a.mat", variable=name)), gain * iq)
    with pytest.raises(InputError, match=r"holds run.data \(80, 2, 96\), spare.1 \(80, 2, 96\); set"):
        opened("a.mat")


def test_pulses_within_a_matlab_object_are_found(iq, echo, opened, tmp_path):
    SAVERS["7.3"](tmp_path / "a.mat", {"properties": cells(np.ones((1, 6), np.uint32), echo)})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file.move("properties", "#subsystem#/MCOS")
    assert len(read_matlab(tmp_path / "a.mat")) == 1 and np.array_equal(whole(opened("a.mat")), iq)


@pytest.mark.parametrize(("kind", "zero"), [("u1", 128), (">u2", 32768), ("<u4", 1 << 31), ("<i2", 0)])
def test_unsigned_compounds_have_their_zero_at_half_scale(kind, zero, iq, opened, tmp_path):
    small = iq.astype(int).clip(-128, 127)
    save(tmp_path / "a.h5", echo=(small + zero).astype(kind).view([("re", kind), ("im", kind)])[..., 0])
    assert np.array_equal(whole(opened("a.h5")), small)


@pytest.mark.parametrize(("matlab_class", "zero"), [(11, 32768), (6, 0)])
def test_so_have_complex_unsigned_integers_in_matlab_5(matlab_class, zero, iq, opened, tmp_path):
    """SciPy cannot write them. MATLAB may store its class double, 6, in the same way as its class uint16, 11."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    stored = (iq.astype(int) + 32768).astype("<u2")
    head = element(6, struct.pack("<II", 0x800 | matlab_class, 0)) + element(5, struct.pack("<3i", *iq.shape[:3]))
    parts = b"".join(element(4, stored[..., part].tobytes("F")) for part in range(2))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    (tmp_path / "a.mat").write_bytes(header + element(14, head + element(1, b"echo") + parts))
    assert np.array_equal(whole(opened("a.mat")), stored.astype(int) - zero)


def test_an_array_with_several_names_is_one_array_even_among_circles(iq, echo, opened, tmp_path, caplog):
    save(tmp_path / "b.h5", back=h5py.ExternalLink("a.h5", "/"))
    links = {"latest": h5py.SoftLink("/raw/echo"), "raw__up": h5py.SoftLink("/"), "b": h5py.ExternalLink("b.h5", "/")}
    save(tmp_path / "a.h5", raw__echo=echo, raw__same=h5py.SoftLink("echo"), run=h5py.SoftLink("raw"), **links)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["twin"], file["raw/self"] = file["raw/echo"], file["raw"]
    assert [each.name for each in read_hdf5(tmp_path / "a.h5")] == ["raw/echo"]
    for name in (None, "latest", "twin", "raw/same", "run/echo"):
        assert np.array_equal(whole(opened("a.h5", variable=name)), iq)
    assert not caplog.text


def test_numbered_links_give_the_order_of_channels(iq, echo, opened, tmp_path):
    save(tmp_path / "a.h5", fore=echo[:, 0], aft=echo[:, 1], rx1=h5py.SoftLink("fore"), rx2=h5py.SoftLink("aft"))
    assert np.array_equal(whole(opened("a.h5")), iq)


def test_external_links_are_followed_and_their_files_reported(iq, echo, opened, tmp_path):
    (tmp_path / "raw").mkdir()
    save(tmp_path / "raw/c.h5", echo=echo)
    save(tmp_path / "raw/b.h5", on=h5py.ExternalLink("c.h5", "echo"))
    save(tmp_path / "a.h5", echo=h5py.ExternalLink("raw/b.h5", "/on"))
    recording = opened("a.h5")
    assert np.array_equal(whole(recording), iq)
    assert set(recording.pulses.files) == {tmp_path / "raw/b.h5", tmp_path / "raw/c.h5"}


def test_a_files_own_pulses_come_before_remote_ones_with_a_warning(iq, echo, opened, tmp_path, caplog):
    save(tmp_path / "b.h5", echo=2 * echo)
    save(tmp_path / "a.h5", echo=echo, before=h5py.ExternalLink("b.h5", "echo"))
    scipy.io.savemat(tmp_path / "a.mat", {"echo": echo, "others": structs(data=[2 * echo, 3 * echo])})
    for name, other in (("a.h5", "before"), ("a.mat", "others.1.data")):
        assert np.array_equal(whole(opened(name)), iq) and f"also leads to {other}" in caplog.text


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        (h5py.ExternalLink("gone.h5", "/"), r"gone\.h5 is missing"),
        (h5py.ExternalLink("radar.toml", "/"), "radar.toml is not a whole HDF5 file"),
        (h5py.SoftLink("/nowhere"), "has no /nowhere"),
        (h5py.SoftLink("/raw"), "its links lead in a circle"),
        (h5py.ExternalLink("a.h5", "/raw"), "its links lead in a circle"),
    ],
)
def test_a_broken_link_is_an_error_where_it_is_needed(link, cause, iq, echo, opened, tmp_path, caplog):
    save(tmp_path / "a.h5", raw=link, gps=np.zeros((9, 3)))
    for name in (None, "raw", "raw/echo"):
        with pytest.raises(InputError, match=f"raw cannot be read: .*{cause}; restore"):
            opened("a.h5", variable=name)
    save(tmp_path / "spare.h5", echo=echo, raw=h5py.SoftLink("/nowhere"))
    assert np.array_equal(whole(opened("spare.h5", variable="echo")), iq) and not caplog.text
    assert np.array_equal(whole(opened("spare.h5")), iq) and "taking echo for the pulses" in caplog.text


def test_a_virtual_dataset_is_read_and_its_files_reported(iq, echo, opened, tmp_path):
    save(tmp_path / "one.h5", part=echo[:40])
    save(tmp_path / "two.h5", part=echo[40:])
    save(tmp_path / "a.h5", echo=halves(echo, "one.h5", str(tmp_path / "two.h5")))
    recording = opened("a.h5")
    assert np.array_equal(whole(recording), iq)
    assert set(recording.pulses.files) == {tmp_path / "one.h5", tmp_path / "two.h5"}


def test_so_is_one_of_a_numbered_series(iq, echo, opened, tmp_path):
    for number in range(2):
        save(tmp_path / f"part{number}.h5", part=echo[40 * number :][:40])
    space = h5py.h5s.create_simple((0, 2, 96), (h5py.h5s.UNLIMITED, 2, 96))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (40, 1, 1), (40, 2, 96))
    mappings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    mappings.set_virtual(space, b"part%b.h5", b"part", h5py.h5s.create_simple((40, 2, 96)))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        h5py.h5d.create(file.id, b"echo", h5py.h5t.py_create(echo.dtype), space, dcpl=mappings)
    recording = opened("a.h5")
    assert np.array_equal(whole(recording), iq) and tmp_path / "part1.h5" in recording.pulses.files


@pytest.mark.parametrize("fault", ["is missing", "has no /part", "is not of the size", "in a circle"])
def test_a_virtual_dataset_that_lacks_a_source_is_not_read_as_zeros(fault, echo, opened, tmp_path):
    save(tmp_path / "one.h5", part=echo[:40])
    circle = h5py.VirtualLayout(echo[:40].shape, echo.dtype)
    circle[:] = h5py.VirtualSource("a.h5", "echo", echo.shape)[:40]
    second = {"has no /part": {"other": echo[40:]}, "is not of the size": {"part": echo[50:]}}
    if fault != "is missing":
        save(tmp_path / "two.h5", **second.get(fault, {"part": circle}))
    save(tmp_path / "a.h5", echo=halves(echo, "one.h5", "two.h5"))
    with pytest.raises(InputError, match=f"echo cannot be read: .*{fault}"):
        opened("a.h5")
    with pytest.raises(InputError, match=fault):
        read_hdf5(tmp_path / "a.h5")[0].read((slice(None),) * 3)


def test_bytes_in_a_plain_file_are_reported_and_must_all_be_there(iq, opened, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("echo", data=iq, external=str(tmp_path / "a.bin"))
    recording = opened("a.h5")
    assert np.array_equal(whole(recording), iq) and recording.pulses.files == (tmp_path / "a.bin",)
    (tmp_path / "a.bin").write_bytes(iq[:70].tobytes())
    with pytest.raises(InputError, match=r"a\.bin is missing or cut off"):
        opened("a.h5")
