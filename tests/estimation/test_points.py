import math

import numpy as np
import pytest

from streamgmti.estimation import points
from streamgmti.estimation.echo import Echo
from streamgmti.estimation.strip import NEAR_BINS
from tests import strips
from tests.strips import CROSSING_S, PLAN, SPEED, TIMES, Source, at_rest, driving, strip
from tests.uncompiled import uncompiled

# On the beam's axis the sidelobes' envelope is min(∞, 1). Compiled code takes that in silence, and plain NumPy warns.
pytestmark = pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning")

best_point = uncompiled(points.best_point)
several_points_log_ratio = uncompiled(points.several_points_log_ratio)


def echo_of(cut, cells=None):
    cells = cut.cells if cells is None else cells
    return Echo(np.einsum("boc,bc->bo", cut.whitening, cells[..., NEAR_BINS]), cut.whitening)


def view_of(cut, alias=0):
    return uncompiled(points.ground_view)(cut, echo_of(cut), 0.0, alias)


def energy(cut, source, track):
    """The whole whitened SNR of a source in a strip's middle bin."""
    return np.sum(abs(echo_of(cut, strips.source_cells(source, track)).values) ** 2)


def parts_of(view, source, track):
    values = echo_of(view.strip, strips.source_cells(source, track)).values
    return np.einsum("bpo,bo->bp", view.bases, values)


def at_border(cut):
    """The same strip in a swath that begins five bins before it."""
    return cut._replace(figures=cut.figures._replace(near_range_m=cut.geometry.range_m[len(TIMES) // 2] - 20))


@pytest.mark.parametrize(("beams", "leak"), [(0.0, 0.04), (1.6, 0.3)])
def test_a_point_lies_wholly_in_the_grounds_part_and_its_greatest_leak_has_the_other_parts_gain(beams, leak):
    point = Source(at_rest(beams), 40)
    view = view_of(strip(point))
    cosine = strips.history(point.path)[2]
    assert view.beams == pytest.approx(cosine / PLAN.beamwidth_rad, abs=1e-3)

    amplitude = 100 * strips.pattern(view.beams)
    ground, rest = parts_of(view, point, point.path).T
    assert ground == pytest.approx(amplitude * view.gains[:, 0], abs=0.01)
    assert abs(rest).max() < 1e-6
    lit = abs(view.beams - beams) < 0.6
    leaked = parts_of(view, point._replace(leak=leak), point.path)[:, 1]
    assert abs(leaked[lit]) == pytest.approx((amplitude * view.gains[:, 1])[lit], abs=0.01)


def test_ground_on_another_alias_has_the_phase_history_and_the_ati_phase_of_that_alias():
    def track(time_s):
        """It has the Doppler of a point in the beam, and a range rate that is one alias higher."""
        slant_m = strips.history(at_rest(0), time_s)[0] + PLAN.alias_mps * (time_s - CROSSING_S)
        return SPEED * time_s + 1j * np.sqrt(slant_m**2 - strips.HEIGHT**2)

    point = Source(at_rest(0), 40)
    cut = strip(point, track=track)
    alias = uncompiled(points.main_lobe_alias)(cut)
    assert alias == -1
    view = view_of(cut, alias)
    assert abs(view.carriers) == pytest.approx(1, abs=1e-3)
    assert abs(np.diff(view.carriers)).max() < 0.01
    ground, rest = parts_of(view, point, track).T
    assert abs(rest).max() < 1e-6 * abs(ground).max()


@pytest.mark.parametrize("share", [0.9, 1.1], ids=["in the air", "faster than the aircraft"])
def test_no_ground_has_a_range_rate_near_the_aircrafts_speed(share):
    cut = strip(Source(driving()))
    assert view_of(cut._replace(geometry=cut.geometry._replace(rate_mps=np.full(len(TIMES), share * SPEED)))) is None


def test_the_view_is_anchored_in_the_middle_of_the_echo_and_not_of_the_strip():
    view = view_of(strip(Source(driving(), 10, lambda time_s: abs(time_s - 5.4) < 0.1)))
    assert TIMES[view.middle] == pytest.approx(5.4, abs=0.04)


def test_the_sweep_is_the_grounds_doppler_against_the_track_while_the_track_lasts():
    cut = strip(Source(driving(20, 0), 20))
    view = view_of(cut._replace(track_ratios=1.0 * (abs(TIMES - CROSSING_S) < 0.5)))
    slope_mps2 = (SPEED**2 - (SPEED - 20) ** 2) / view.range_m
    assert view.sweep_cells == pytest.approx(slope_mps2 / PLAN.cell_mps, rel=0.02)


@pytest.mark.parametrize(("beams", "snr_db"), [(0.3, 25), (1.6, 35)], ids=["main lobe", "sidelobe"])
def test_the_best_point_is_placed_by_its_own_doppler_and_explains_its_echo(beams, snr_db):
    point = Source(at_rest(beams), snr_db)
    # The track is 0.75 Doppler cells, and 7 m, off the point.
    track = at_rest(beams + 0.03)
    cut = strip(point, track=track)
    found = best_point(view_of(cut), echo_of(cut))
    assert math.dist(found.point_m, strips.point_at_rest(beams)) < 0.5
    expected = energy(cut, point, track)
    assert found.log_ratio == pytest.approx(expected, abs=4 * np.sqrt(2 * expected))


@pytest.mark.parametrize(("beams", "snr_db"), [(0.3, 25), (1.6, 35)], ids=["main lobe", "sidelobe"])
def test_a_steady_point_beside_the_track_is_a_single_point(beams, snr_db):
    # The pattern is taken at the track's angle, so in a sidelobe the point seems to fade. Slow and fast fading are then
    # so nearly as likely that noise would decide between them, and it is left out.
    point = Source(at_rest(beams), snr_db)
    track = at_rest(beams + 0.03)
    cut = strip(point, track=track)._replace(cells=strips.source_cells(point, track))
    assert best_point(view_of(cut), echo_of(cut)).single


def test_an_echo_that_fades_fast_is_no_single_point():
    cut = strip(Source(at_rest(0), 30, strips.beating(6)))
    assert not best_point(view_of(cut), echo_of(cut)).single


def test_at_the_border_a_point_may_have_any_phase_between_its_channels():
    # The channels are nearly half a turn apart, which leaves little in the ground's part. A full half turn would leave
    # nothing, and the point's Doppler is sought in that part alone.
    point = Source(at_rest(0), 25, leak=-np.exp(0.2j) - 1)
    cut = strip(point)
    expected = energy(cut, point, point.path)
    inside, border = (best_point(view_of(each), echo_of(each)).log_ratio for each in (cut, at_border(cut)))
    assert inside < 0.7 * expected
    assert border == pytest.approx(expected, abs=4 * np.sqrt(2 * expected))


def focused_points(view, *snrs):
    """Whitened values that are constant over the strip in each part, with these whole SNRs."""
    parts = np.tile(np.sqrt(np.array(snrs) / len(TIMES)), (len(TIMES), 1))
    return np.einsum("bpo,bp->bo", view.bases.conj(), parts)


def sampled_focus():
    """The power of a constant of unit SNR in each sample of the focused ground."""
    return abs(np.fft.fft(np.ones(len(TIMES)), 512) / len(TIMES)) ** 2


@pytest.fixture(scope="module")
def view():
    return view_of(strip(Source(at_rest(0), 30)))


@pytest.mark.parametrize("snr", [3, 20, 500])
def test_each_focused_point_pays_its_cost(view, snr):
    leakless = view._replace(gains=view.gains * [1, 0])
    expected = np.maximum(snr * sampled_focus() - 3.5, 0).sum() * len(TIMES) / 512
    assert several_points_log_ratio(leakless, focused_points(view, snr, 0)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("border", "border_snr"), [(False, 0), (True, 10)])
def test_a_focused_point_explains_as_much_in_the_other_part_as_it_may_leak(view, border, border_snr):
    view = view._replace(gains=np.tile([1, 0.1], (len(TIMES), 1)), at_border=border)
    ground, rest = np.outer([200, 40], sampled_focus())
    leak = 0.1**2 * ground + border_snr
    expected = np.maximum(ground - 3.5 + rest * leak / (1 + leak) - np.log1p(leak), 0).sum() * len(TIMES) / 512
    assert several_points_log_ratio(view, focused_points(view, 200, 40)) == pytest.approx(expected, rel=1e-3)
