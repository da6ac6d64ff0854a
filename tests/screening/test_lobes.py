import pytest

from streamgmti.estimation.candidate import candidate_of
from streamgmti.screening import lobes
from tests.strips import CROSSING_S, DWELL_S, Source, driving, strip

BEAM_M = DWELL_S * 128


@pytest.mark.parametrize("beams", [1.6, -1.6])
def test_an_echo_through_a_sidelobe_tells_when_its_main_lobe_comes(beams):
    direction = candidate_of(strip(Source(driving(0, 14, beams * BEAM_M), 30))).direction
    assert lobes.has_sidelobe_envelope(direction) and lobes.fits_a_sidelobe(direction)
    assert lobes.main_lobe_s(direction) == pytest.approx(CROSSING_S + beams * DWELL_S, abs=0.35 * DWELL_S)


def test_an_echo_through_the_main_lobe_waits_for_nothing():
    direction = candidate_of(strip(Source(driving()))).direction
    assert not lobes.fits_a_sidelobe(direction) and lobes.main_lobe_s(direction) < 0


def test_an_echo_that_fits_both_lobes_waits():
    direction = candidate_of(strip(Source(driving()))).direction
    doubtful = direction._replace(early_log_ratio=direction.log_ratio - 1, sidelobe_log_ratio=direction.log_ratio - 1)
    assert not lobes.has_sidelobe_envelope(doubtful)
    assert lobes.main_lobe_s(doubtful) == pytest.approx(CROSSING_S + 1.61 * direction.dwell_s, abs=0.1)
