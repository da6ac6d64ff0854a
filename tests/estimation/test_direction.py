"""The direction is found through `candidate_of`, which other tests compile too."""

import numpy as np
import pytest

from streamgmti.estimation.candidate import candidate_of
from streamgmti.estimation.strip import BLOCKS_PER_SEGMENT, NEAR_BINS
from streamgmti.model.antenna import FIRST_SIDELOBE_BEAMS
from tests import strips
from tests.strips import CROSSING_S, DWELL_S, INTERVAL_S, PLAN, SPEED, TIMES, Source, beating, driving, strip

FOOTPRINT_M = DWELL_S * SPEED


def direction_of(cut):
    return candidate_of(cut).direction


def without_speeds(cut):
    """The strip for a search that tries no speed along track but zero.

    The speed is chosen before the offset is refined, so a wrong one can win by making up for an offset between two.
    """
    return cut._replace(figures=cut.figures._replace(max_speed_mps=0.0))


def tracked(cut, first_s, last_s):
    """The strip with a track that lasts only between these times."""
    passage = strips.passage(driving(), times=TIMES[(first_s <= TIMES) & (last_s >= TIMES)][::4])
    ratios = np.interp(TIMES, passage.track.time_s, passage.track.ratio, left=0, right=0)
    return cut._replace(passage=passage, track_ratios=ratios)


@pytest.mark.parametrize("ahead_m", [-80, 0, 29, 90])
def test_the_crossing_of_a_fading_vehicle_is_found_between_the_offsets_that_are_tried(ahead_m):
    # The offsets are 0.15 s apart.
    found = direction_of(without_speeds(strip(Source(driving(0, 6, ahead_m), 25, beating(3)))))
    assert found.crossing_s == pytest.approx(CROSSING_S + ahead_m / SPEED, abs=0.02)


@pytest.mark.parametrize("share", [-0.6, 0.3, 0.9])
def test_the_drift_of_the_direction_gives_the_passing_speed(share):
    passing_mps = SPEED - share * PLAN.figures.max_speed_mps
    found = direction_of(strip(Source(driving(SPEED - passing_mps), 20)))
    assert found.passing_mps == pytest.approx(passing_mps)
    assert found.dwell_s == pytest.approx(FOOTPRINT_M / passing_mps, rel=0.01)


def test_an_echo_too_faint_to_tell_its_speed_is_taken_to_be_slow():
    assert direction_of(strip(Source(driving(30), -12))).passing_mps == pytest.approx(SPEED)


def test_the_log_ratio_is_that_of_looks_with_rayleigh_amplitudes():
    path = driving(0, 6)
    candidate = candidate_of(strip(Source(path, 5)))
    unit = strips.source_cells(Source(path, 0), path)[..., NEAR_BINS]
    model = np.einsum("boc,bc->bo", candidate.echo.whitening, unit)
    starts = np.arange(0, len(TIMES), BLOCKS_PER_SEGMENT)
    powers = abs(np.add.reduceat(np.sum(model.conj() * candidate.echo.values, axis=1), starts)) ** 2
    gains = np.add.reduceat(np.sum(abs(model) ** 2, axis=1), starts)
    power = np.sum(np.sqrt(gains) * (powers / gains - 1)) / np.sum(gains**1.5)
    expected = np.sum(powers * power / (1 + power * gains) - np.log1p(power * gains))
    # The kernel takes the pattern as constant over a look.
    assert candidate.direction.log_ratio == pytest.approx(expected, rel=0.005)


def test_a_swinging_beam_does_not_move_the_crossing():
    path = driving(0, 6)
    _, _, cosine = strips.history(path)
    axis = 0.3 * PLAN.beamwidth_rad * (TIMES - CROSSING_S) ** 2
    relit = strips.pattern((cosine - axis) / PLAN.beamwidth_rad) / strips.pattern(cosine / PLAN.beamwidth_rad)
    cut = strip(Source(path, 20, lambda _: relit))
    found = direction_of(cut._replace(geometry=cut.geometry._replace(axis=axis)))
    assert found.crossing_s == pytest.approx(CROSSING_S, abs=0.02) and found.passing_mps == pytest.approx(SPEED)


@pytest.mark.parametrize("side", [1, -1], ids=["ahead", "behind"])
def test_an_echo_in_a_sidelobe_fits_that_best_and_tells_when_its_main_lobe_comes(side):
    found = direction_of(strip(Source(driving(0, 6, side * FIRST_SIDELOBE_BEAMS * FOOTPRINT_M), 40)))
    assert found.sidelobe_log_ratio > found.log_ratio + 10
    assert (found.early_log_ratio == found.sidelobe_log_ratio) == (side == 1)
    assert found.sidelobe_crossing_s == pytest.approx(CROSSING_S + side * FIRST_SIDELOBE_BEAMS * DWELL_S, abs=0.15)


def test_an_echo_in_the_main_lobe_beats_the_sidelobes_and_any_rival():
    found = direction_of(strip(Source(driving())))
    assert found.log_ratio > max(found.sidelobe_log_ratio, found.rival_log_ratio) + 100


def test_a_short_echo_whose_phase_fits_two_directions_has_a_rival():
    # With three times the baseline, the channels' phase repeats every 0.6 beamwidths.
    slopes = 3 * PLAN.phase_slopes
    cut = strip(Source(driving(0, 6), 15, lambda time_s: abs(time_s - CROSSING_S) < 0.3), clutter_db=-300)
    _, rate_mps, cosine = strips.history(driving(0, 6))
    turned = np.exp(-1j * np.outer(rate_mps / SPEED + cosine, slopes - PLAN.phase_slopes))
    kept = abs(TIMES - CROSSING_S) < 0.3
    whitening = cut.whitening * kept[:, None, None]
    cut = cut._replace(cells=cut.cells * turned[..., None], whitening=whitening)
    found = direction_of(cut._replace(beam=cut.beam._replace(phase_slopes=slopes)))
    assert 0.9 * found.log_ratio < found.rival_log_ratio < found.log_ratio


@pytest.mark.parametrize(("first_s", "last_s"), [(0, 5.1), (4.9, 10)], ids=["after", "before"])
def test_a_vehicle_that_is_missing_beyond_an_end_of_its_track_counts_as_lost_there(first_s, last_s):
    # The echo ends with the track. One bright block beyond the track's margin would outweigh all that are missing.
    source = Source(driving(0, 6), 20, lambda time_s: (first_s < time_s) & (time_s < last_s))
    cut = tracked(without_speeds(strip(source)), first_s, last_s)
    found = direction_of(cut)
    assert found.crossing_s == pytest.approx(CROSSING_S, abs=0.05)
    track_s = cut.passage.track.time_s
    beyond_s = np.maximum(track_s[0] - TIMES, TIMES - track_s[-1])
    # The margin is two segments, which is eight blocks. Rounding decides for the block that lies on its end.
    assert found.followed[beyond_s < 7.5 * INTERVAL_S].all()
    assert found.followed.sum() <= np.sum(beyond_s < 8.5 * INTERVAL_S) < len(TIMES)


def test_a_vehicle_that_goes_on_beyond_its_track_is_followed():
    assert direction_of(tracked(strip(Source(driving(), 20)), 4.6, 5.1)).followed.sum() == len(TIMES)


@pytest.mark.parametrize(("cross_mps", "log_odds"), [(0.5, 2), (15, 8)], ids=["in the clutter band", "outside it"])
@pytest.mark.parametrize(
    ("first_s", "last_s", "looks"), [(0, 5.1, range(16)), (4.95, 10, range(13, 29))], ids=["after", "before"]
)
def test_losing_a_vehicle_costs_less_where_its_doppler_is_the_grounds(cross_mps, log_odds, first_s, last_s, looks):
    source = Source(driving(0, cross_mps), 10, lambda time_s: (first_s < time_s) & (time_s < last_s))
    cut = strip(source, clutter_db=-300)
    # A look belongs to one stretch as a whole, and the track with its margin covers these. The others are emptied and
    # marked unusable, or they would move the echo's peak in range and its weights in one of the two cases alone.
    on_track = np.isin(np.arange(len(TIMES)) // BLOCKS_PER_SEGMENT, looks)[:, None, None]
    cut = tracked(cut._replace(cells=cut.cells * on_track, usable=on_track.ravel()), first_s, last_s)
    lost = direction_of(cut)
    # Without weight beyond the track, nothing is missing there.
    unseen = direction_of(cut._replace(whitening=cut.whitening * on_track))
    assert unseen.log_ratio - lost.log_ratio == pytest.approx(log_odds, abs=0.01)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_direction_does_not_depend_on_the_unit_of_the_samples(unit):
    cut = strip(Source(driving()))
    found = direction_of(cut._replace(cells=cut.cells * unit, whitening=cut.whitening / unit))
    expected = direction_of(cut)
    assert (found.crossing_s, found.log_ratio) == pytest.approx((expected.crossing_s, expected.log_ratio), rel=1e-5)
