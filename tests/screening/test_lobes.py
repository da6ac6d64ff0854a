import math

import pytest

from streamgmti.estimation.candidate import candidate_of
from streamgmti.screening import lobes
from tests.screening import builders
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


@pytest.mark.parametrize(("sidelobe", "fits", "clearly"), [(996, 0, 0), (998, 1, 0), (1032, 1, 0), (1034, 1, 1)])
def test_a_sidelobe_fits_within_odds_of_twenty_and_clearly_only_beyond_the_models_error(sidelobe, fits, clearly):
    fitted = builders.direction(1000, sidelobe_log_ratio=sidelobe)
    assert (lobes.fits_a_sidelobe(fitted), lobes.has_sidelobe_envelope(fitted)) == (fits, clearly)


@pytest.mark.parametrize(
    ("sidelobe", "early", "main_lobe_s"),
    [(110, 99, 4), (99, 98, 10 + 1.61 * builders.DWELL_S), (99, 96, -math.inf)],
    ids=["clearly a sidelobe", "perhaps the one ahead", "perhaps one behind"],
)
def test_a_doubtful_echo_waits_only_for_a_main_lobe_that_is_still_to_come(sidelobe, early, main_lobe_s):
    fitted = builders.direction(100, sidelobe_log_ratio=sidelobe, early_log_ratio=early)
    assert lobes.main_lobe_s(fitted) == pytest.approx(main_lobe_s)
