import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection import sieve
from streamgmti.detection.bands import BandDetector
from streamgmti.detection.looks import Local, look_filters, take_looks
from streamgmti.pulses.spectra import as_complex
from tests import scenes

DESCRIBED = scenes.traffic(range_bins=120, duration_s=2, ground={"patch_db": 6, "points_per_km2": 100})


@pytest.fixture(scope="module")
def samples():
    return scenes.pulses(DESCRIBED)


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
    sieve.sample(spectra, filters, np.zeros(1, np.int64), out)
    expected = Local.of(take_looks(as_complex(spectra), (filters, np.ones((1, 1), np.complex64))))
    np.testing.assert_allclose(out[:, 0], expected.parts, atol=1e-4)
