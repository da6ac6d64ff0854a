import numpy as np
import pytest

from streamgmti.estimation.candidate import candidate_of
from streamgmti.estimation.fit import problem_of, sight_at
from streamgmti.estimation.steady import RIVALS_REACH, Chirp, Reach, chirp_history, steady_start, strongest_chirp
from tests import strips
from tests.estimation.lines import line_along
from tests.strips import PLAN, Source, driving, strip
from tests.uncompiled import uncompiled

FINE_REACH = Reach(doppler_cells=1.5, slope_cells=0.7, coarseness=1.0)


@pytest.fixture(scope="module")
def line():
    return line_along(strip(Source(driving())), driving())


def chirped(line, doppler_hz, slope_hz_per_s):
    """The matched echo of a unit chirp, without noise."""
    elapsed_s = line.problem.frame.elapsed_s
    return line.gains * np.exp(2j * np.pi * (doppler_hz * elapsed_s + slope_hz_per_s * elapsed_s**2 / 2))


@pytest.mark.parametrize(("doppler_hz", "slope_hz_per_s"), [(0, 0), (7.3, -4.1), (-11.9, 6.6)])
def test_a_chirp_is_found_at_the_reference_instant_though_its_echo_is_centred_elsewhere(
    line, doppler_hz, slope_hz_per_s
):
    line = line._replace(gains=line.gains * np.exp(line.problem.frame.elapsed_s))
    found = uncompiled(strongest_chirp)(line, chirped(line, doppler_hz, slope_hz_per_s), FINE_REACH)
    assert found.doppler_hz == pytest.approx(doppler_hz, abs=0.03)
    # The slope is refined at the grid's nearest Doppler, which is off by up to half a step of the FFT of 512. With mₖ
    # the central moments of the power in time, an error f there moves the best slope by 2 · f · m₃ / (m₄ − m₂²).
    from_middle_s = strips.TIMES - np.average(strips.TIMES, weights=line.gains)
    m2, m3, m4 = (np.average(from_middle_s**order, weights=line.gains) for order in (2, 3, 4))
    step_hz = 1 / (512 * strips.INTERVAL_S)
    assert found.slope_hz_per_s == pytest.approx(slope_hz_per_s, abs=step_hz * abs(m3) / (m4 - m2**2))
    # The SNR is that of the nearest point of the grid.
    assert 10 * np.log10(found.snr / line.gains.sum()) == pytest.approx(-0.4, abs=0.401)


def test_a_stronger_chirp_is_found_only_within_the_reach(line):
    far_hz = 3 * PLAN.cell_hz
    matched = chirped(line, 2, 0) + 3 * chirped(line, far_hz, 0)
    assert uncompiled(strongest_chirp)(line, matched, FINE_REACH).doppler_hz == pytest.approx(2, abs=0.05)
    assert uncompiled(strongest_chirp)(line, matched, RIVALS_REACH).doppler_hz == pytest.approx(far_hz, abs=0.05)


def test_a_chirps_history_has_the_chirps_phase_and_is_its_own_rates_integral(line):
    history = uncompiled(chirp_history)(line, Chirp(7.0, -4.0, 0.0))
    added_m = history.range_m - line.sight.range_m
    assert line.gains * np.exp(-4j * np.pi * added_m / PLAN.wavelength_m) == pytest.approx(chirped(line, 7, -4))
    assert np.gradient(added_m, strips.TIMES, edge_order=2) == pytest.approx(history.rate_mps - line.sight.rate_mps)


def test_the_start_corrects_a_track_that_is_off_in_doppler_and_slope():
    path = driving(12, 6)
    problem = problem_of(candidate_of(strip(Source(path), track=driving(14, 6.2))))
    sight = sight_at(problem, steady_start(problem).unknowns)
    # The track itself is off by up to 0.3 m/s.
    assert sight.rate_mps == pytest.approx(strips.history(path)[1], abs=0.005)


@pytest.mark.parametrize("error_s", [-0.4, 0.3])
def test_the_coherent_sum_corrects_the_first_direction(error_s):
    path = driving(12, 6)
    candidate = candidate_of(strip(Source(path, 20)))
    wrong = candidate.direction._replace(crossing_s=strips.CROSSING_S + error_s)
    problem = problem_of(candidate._replace(direction=wrong))
    sight = sight_at(problem, steady_start(problem).unknowns)
    assert sight.cosine == pytest.approx(strips.history(path)[2], abs=0.02 * PLAN.beamwidth_rad)


def test_the_starts_snr_is_the_whole_whitened_energy_of_a_steady_echo():
    cut = strip(Source(driving(), 10))
    expected = 10 * line_along(cut, driving()).gains.sum()
    # Noise adds a standard deviation of √(2 · SNR).
    assert steady_start(problem_of(candidate_of(cut))).snr == pytest.approx(expected, abs=4 * np.sqrt(2 * expected))
