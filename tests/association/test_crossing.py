import numpy as np
import pytest

from streamgmti.association.crossing import TrackResponse, find_crossing
from streamgmti.association.window import Samples
from tests.strips import pattern

BEAMS = np.linspace(1.2, -1.2, 81)
ONES = np.ones(len(BEAMS))
PHASE_PER_BEAM = 1.7


def response_of(phase_rad=np.pi / 2, ground_gains=ONES, trust=1.0, turn=0.0, scale=1.0):
    """A canceller whose outputs are the channels' difference and their sum, and an echo with some ATI phase.

    Each segment has a Doppler row of its own, with a gain for the ground. The echo is on the axis at −`turn`.
    """
    weights = np.array([np.outer(ONES, [1, -1]), np.outer(ground_gains, [1, 1])]).transpose(1, 0, 2) * scale / 2
    phases_rad = np.outer(phase_rad + PHASE_PER_BEAM * (BEAMS + turn), [0, 1])
    weights = np.ascontiguousarray(weights, np.complex64)
    return TrackResponse(weights, np.array([0, PHASE_PER_BEAM]), np.arange(len(BEAMS)), phases_rad, trust * ONES)


def echo(turn=0.0, snr=200.0):
    return snr * pattern(BEAMS + turn) ** 2


def crossing_of(residue, ground, response=None, inside=ONES, levels=ONES, followed=(-1.0, 1.0)):
    """The fit to the powers of an echo in both planes, over the mean of noise."""
    unclaimed = np.zeros(len(BEAMS), bool)
    ratios = (np.where(inside, 1 + each, 1.0) for each in (residue, ground))
    samples = Samples(inside > 0, *ratios, levels, levels, unclaimed, unclaimed)
    return find_crossing(samples, response or response_of(), BEAMS, *followed)


@pytest.mark.parametrize("turn", [-0.41, 0.0, 0.135])
def test_the_turn_is_found_to_a_fraction_of_a_step_and_explains_all_of_the_echo(turn):
    crossing = crossing_of(echo(turn), echo(turn), response_of(turn=turn))
    assert crossing.turn_beams == pytest.approx(turn, abs=0.003)
    assert crossing.snr == pytest.approx(2 * echo(turn).sum(), rel=0.02) and crossing.misfit < 0.01


def test_the_clutter_notch_hardly_biases_the_crossing():
    # A slow vehicle shows little in the residue, and runs into the clutter band as it passes the axis.
    gains = np.where(BEAMS > 0, 1, 0.2)
    residue, ground = echo(snr=2000) * np.sin(0.15) ** 2, echo(snr=2000) * (np.cos(0.15) * gains) ** 2
    assert np.average(BEAMS, weights=residue + ground) > 0.15
    # A little is left, since the cap on the ratios trims the peak of an echo that is seen so briefly.
    assert crossing_of(residue, ground, response_of(0.3, gains)).turn_beams == pytest.approx(0, abs=0.03)


def test_the_balance_of_the_planes_tells_the_direction_too():
    # The envelope is the same, but the planes have the shares of an echo that is further ahead.
    shares = np.sin((np.pi / 2 - PHASE_PER_BEAM * 0.3) / 2) ** 2
    assert 0.03 < crossing_of(echo() * shares, echo() * (1 - shares)).turn_beams < 0.3


def test_an_end_that_the_swath_cuts_off_does_not_bias_the_crossing():
    crossing = crossing_of(echo(), echo(), inside=BEAMS > -0.1)
    assert crossing.turn_beams == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_axis_is_sought_half_a_beamwidth_beyond_the_tracks_ends(sign):
    def found(turn):
        return crossing_of(echo(turn), echo(turn), response_of(turn=turn), followed=(-0.1, 0.1)).turn_beams

    assert found(sign * 0.5) == pytest.approx(sign * 0.5, abs=0.01)
    assert found(sign * 0.9) == pytest.approx(sign * 0.6, abs=0.061)


def test_an_echo_that_crosses_the_track_in_one_segment_is_dropped():
    spoilt = echo() + 1e5 * (np.arange(len(BEAMS)) == 20)
    assert crossing_of(spoilt, spoilt).turn_beams == pytest.approx(0, abs=0.005)


def test_a_far_stronger_echo_that_lingers_cannot_pull_the_crossing_to_itself():
    spoilt = echo() + 1e6 * (abs(BEAMS - 0.9) < 0.05)
    crossing = crossing_of(spoilt, spoilt)
    assert abs(crossing.turn_beams) < 0.1 and crossing.misfit > 0.1


def test_the_mean_of_noise_has_no_snr():
    assert crossing_of(0 * ONES, 0 * ONES).snr == 0


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_weights_unit_does_not_matter(scale):
    assert crossing_of(echo(), echo(), response_of(scale=scale)) == pytest.approx(crossing_of(echo(), echo()), abs=0.01)


def matched_score(*planes):
    """The score of a filter that is matched to these excesses over noise, whose mean counts as 1.02."""
    excess = np.concatenate(planes)
    return excess @ (excess - 0.02) / np.linalg.norm(excess)


def test_a_faint_echo_scores_nearly_as_in_its_matched_filter():
    faint = echo(snr=3)
    assert 0.98 < crossing_of(faint, faint).score / matched_score(faint, faint) <= 1


def test_an_echo_in_the_residue_alone_loses_nothing_to_an_empty_ground_plane():
    faint = echo(snr=3)
    crossing = crossing_of(faint, 0 * faint)
    weights = pattern(BEAMS + crossing.turn_beams)
    assert crossing.score == pytest.approx(weights @ (faint - 0.02) / np.linalg.norm(weights), rel=1e-4)


def test_a_strong_echo_scores_by_its_length_since_its_cells_are_clipped():
    weights = np.tile(pattern(BEAMS), 2)
    expected = (8 - 1.02) * weights.sum() / np.linalg.norm(weights)
    assert crossing_of(echo(snr=1e7), echo(snr=1e7)).score == pytest.approx(expected, rel=0.01)


def test_the_ground_plane_counts_by_its_trust():
    faint = echo(snr=3)
    full, half = (crossing_of(0 * faint, faint, response_of(0.0, trust=each)).score for each in (1.0, 0.5))
    assert half == pytest.approx(full / 2, rel=0.01) and full > 5


def test_a_bright_field_has_no_score():
    assert crossing_of(4 * ONES, 4 * ONES, levels=5 * ONES).score <= 0
