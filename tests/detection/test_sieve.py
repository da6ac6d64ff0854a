import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection import sieve
from streamgmti.detection.bands import BandDetector
from streamgmti.detection.looks import Local, look_filters, take_looks
from streamgmti.detection.measures import Angle, Size
from streamgmti.pulses.spectra import as_complex
from tests import scenes
from tests.pulses.builders import noise, parts

DESCRIBED = scenes.traffic(range_bins=120, duration_s=2, ground={"patch_db": 6, "points_per_km2": 100})


@pytest.fixture(scope="module")
def samples():
    return scenes.pulses(DESCRIBED)


@pytest.mark.slow
@pytest.mark.parametrize("method", Detection.model_fields["method"].annotation.__args__[1:])
def test_the_sieve_loses_no_cell_that_testing_all_would_find(method, samples, monkeypatch):
    run, found = BandDetector.run, {True: set(), False: set()}

    def noted(self, tiling):
        self._sifts = sifts
        over, cells = run(self, tiling)
        found[sifts] |= {(tiling.segment.first_pulse, cell) for cell in (*cells, -over - 1)}
        return over, cells

    monkeypatch.setattr(BandDetector, "run", noted)
    tables = {"detection": {"method": method, "false_alarm_rate": 1e-3}, "processing": {"segment_pulses": 72}}
    for sifts in found:  # noqa: B007
        scenes.process(scenes.settings(DESCRIBED, **tables), samples)
    # The two round differently, which can move a cell at the threshold, and the count with it.
    assert len(found[True]) > 200 and len(found[True] ^ found[False]) <= 3


@pytest.mark.parametrize("width", [1, 3, 5, 7])
@pytest.mark.parametrize("neighbours", [0.4, 0.4 * np.exp(0.7j)])
def test_its_covariances_are_those_of_the_looks(width, neighbours):
    spectra = np.random.default_rng(0).standard_normal((2, 2, width, 40)).astype(np.float32)
    filters, out = look_filters(np.r_[1 + 0j, neighbours, np.zeros(5)][:width]), np.empty((4, 1, 1, 40), np.float32)
    sieve.sample_windows(spectra, filters, np.zeros(1, np.int64), out)
    expected = Local.of(take_looks(as_complex(spectra), (filters, np.ones((1, 1), np.complex64))))
    np.testing.assert_allclose(out[:, 0], expected.fields, atol=1e-4)


def test_the_sampled_windows_follow_each_other_from_each_zones_first_bin():
    pair = noise(2, 30, 16)
    out = np.empty((4, 3, 2, 16), np.float32)
    sieve.sample_windows(parts(pair, 1), look_filters(np.zeros(3, complex)), np.array([1, 17]), out)
    ground = abs(pair.sum(axis=0)) ** 2 / 2
    expected = [ground[first : first + 9].reshape(3, 3, 16).mean(axis=1) for first in (1, 17)]
    np.testing.assert_allclose(out[0].swapaxes(0, 1), expected, rtol=1e-4)


@pytest.mark.parametrize("width", [3, 5])
@pytest.mark.parametrize("zones", [(0, 2), (1, 2)])
def test_exactly_the_windows_outside_their_own_bands_box_are_kept_once_each(width, zones):
    random = np.random.default_rng(0)
    pair = noise(2, 30, 20)
    normalizers = noise(2, 2, 20, seed=1)
    edges = np.array([2, 15, 28])
    # The least size, the most size and the most tangent.
    boxes = (random.uniform(0.5, 1.5, (2, 3, 20)) * [[0.3], [2], [3]]).astype(np.float32)
    bands = sieve.FittedBands(parts(normalizers, 1), np.zeros((2, 20), np.float32), boxes, edges)
    filters = look_filters(np.zeros(width, complex))
    found = sieve.sift(parts(pair, 1), filters, zones, bands, int(Size.MAGNITUDE), int(Angle.PHASE))

    cells = []
    residues = []
    for range_bin in range(edges[zones[0]], edges[zones[1]]):
        zone = int(range_bin >= edges[1])
        fore, aft = pair[:, range_bin - width // 2 : range_bin + width // 2 + 1] * normalizers[:, zone, None]
        product = np.mean(fore * aft.conj(), axis=0)
        least, most, most_tangent = boxes[zone]
        outside = (abs(product) < least) | (abs(product) > most) | (np.tan(abs(np.angle(product)) / 2) > most_tangent)
        cells += (range_bin * 20 + np.flatnonzero(outside)).tolist()
        residues += np.mean(abs(fore - aft) ** 2 / 2, axis=0)[outside].tolist()
    assert len(cells) > 50 and found.cells.tolist() == cells
    np.testing.assert_allclose(found.covariances[:, 1], residues, rtol=1e-4)
