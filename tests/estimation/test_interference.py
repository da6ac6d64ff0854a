import numpy as np
import pytest

from streamgmti.estimation import interference
from streamgmti.estimation.echo import echo_at
from streamgmti.estimation.points import ground_view
from streamgmti.estimation.strip import NEAR_BINS
from tests.estimation.lines import line_along
from tests.strips import TIMES, Source, at_rest, driving, source_cells, strip
from tests.uncompiled import uncompiled

OWN = Source(driving(), 10)
# The ground has the vehicle's Doppler at this angle.
POINT = Source(at_rest(-0.66), 30)


def without_points(cut):
    view = uncompiled(ground_view)(cut, uncompiled(echo_at)(cut, 0.0), 0.0, 0)
    return uncompiled(interference.without_points)(view)


def without_rivals(cut):
    return uncompiled(interference.without_rivals)(line_along(cut, OWN.path))


def share_left(cleaned, source, track=OWN.path):
    """The amplitude with which a source's echo is still in a strip."""
    cells = source_cells(source, track)[cleaned.usable]
    return abs(np.vdot(cells, cleaned.cells[cleaned.usable]) / np.vdot(cells, cells))


def test_a_bright_point_is_taken_out_and_the_vehicle_that_sweeps_across_it_is_left_whole():
    cleaned = without_points(strip(OWN, POINT))
    assert share_left(cleaned, POINT) < 0.03
    assert share_left(cleaned, OWN) == pytest.approx(1, abs=0.05)


def test_several_points_are_taken_out_in_turn():
    other = Source(at_rest(-0.62), 24)
    cleaned = without_points(strip(OWN, POINT, other))
    assert max(share_left(cleaned, POINT), share_left(cleaned, other)) < 0.06


def test_a_share_of_what_was_taken_out_counts_as_noise():
    cut = strip(OWN, POINT)
    cleaned = without_points(cut)
    removed = cut.whitening @ (cut.cells - cleaned.cells)[..., NEAR_BINS - 2 : NEAR_BINS + 3]
    noise = 1 + 0.003 * np.sum(abs(removed) ** 2, axis=1).max(axis=1)
    assert noise.max() > 1.2
    assert cleaned.whitening == pytest.approx(cut.whitening / np.sqrt(noise)[:, None, None])


def test_a_gap_in_the_strip_does_not_spoil_the_fit_of_a_point():
    cut = strip(OWN, POINT)
    usable = abs(np.arange(len(TIMES)) - 100) > 4
    mask = usable[:, None, None]
    cleaned = without_points(cut._replace(usable=usable, cells=cut.cells * mask, whitening=cut.whitening * mask))
    assert share_left(cleaned, POINT) < 0.03
    assert not cleaned.cells[~usable].any()


@pytest.mark.parametrize(
    "sources",
    [(OWN, POINT._replace(snr_db=-10)), (OWN, POINT._replace(leak=-1.0)), (Source(driving(12, 0), 30),)],
    ids=["too faint", "unlike the ground in its channels", "smeared"],
)
def test_an_echo_that_is_no_sharp_bright_point_is_left_in(sources):
    assert without_points(strip(*sources)) is None


@pytest.mark.parametrize(
    "rival", [Source(driving(-10, 6), 16), Source(driving(12, 6.6), 16)], ids=["crossing", "beside"]
)
def test_a_stronger_steady_rival_is_taken_out_and_the_echo_on_the_track_is_left_whole(rival):
    cleaned = without_rivals(strip(OWN, rival))
    assert share_left(cleaned, rival) < 0.1
    assert share_left(cleaned, OWN) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "others",
    [(), (Source(driving(12, 6.2), 10),), (Source(driving(12, 6.6), -12),)],
    ids=["alone", "with a second scatterer within a Doppler cell", "with a faint neighbour"],
)
def test_a_vehicle_has_no_rival(others):
    assert without_rivals(strip(OWN, *others)) is None
