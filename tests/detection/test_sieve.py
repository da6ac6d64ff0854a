import pytest

from streamgmti.config import Detection
from streamgmti.detection.bands import BandDetector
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
