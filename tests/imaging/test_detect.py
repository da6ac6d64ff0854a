import numpy as np
import pytest

from streamgmti import InputError, detect_image
from streamgmti.config import Detection
from streamgmti.imaging import detect
from tests.detection.builders import METHODS, draws
from tests.imaging.builders import image_pair


@pytest.fixture(scope="module")
def pair():
    return image_pair()


@pytest.mark.parametrize("method", ["dpca", *METHODS])
def test_each_method_on_a_users_images(pair, method):
    found = detect_image(*pair, method=method, false_alarm_rate=1e-8)
    (mover,) = found.detections
    assert (mover.row, mover.column) == (100, 60) and mover.ati_phase_rad == pytest.approx(1.2, abs=0.2)
    assert found.coherence == pytest.approx(100 / 101, abs=1e-3) and found.phase_rad == pytest.approx(
        -np.pi / 2, abs=0.01
    )
    clutter = detect_image(*pair[:, 220:], method=method, false_alarm_rate=2e-3)
    assert 1e-3 < clutter.over_threshold.sum() / clutter.cells_tested < 4e-3


def test_unusable_images_are_refused(pair):
    for fore, aft, words in [
        (pair[0], pair[1].T, "one shape"),
        (*pair.real, "complex"),
        (*pair[:, :9], "32"),
        (*pair * 0, "zeros"),
    ]:
        with pytest.raises(InputError, match=words):
            detect_image(fore, aft)


def clutter(*movers, rows=64, columns=133):
    """White, of unit power and the coherence 0.99. Each (row, column, amplitude) is a pixel with opposite channels."""
    images = draws(1, 0.99, rows * columns).reshape(2, rows, columns)
    for row, column, amplitude in movers:
        images[:, row, column] = amplitude, -amplitude
    return images


def places(found):
    return [(each.row, each.column) for each in found.detections]


def test_regions_come_strongest_first_with_their_size_and_their_residue_over_the_clutters():
    found = detect_image(*clutter((10, 20, 2), (40, 131, 3), (41, 132, 4)), false_alarm_rate=1e-8)
    assert places(found) == [(41, 132), (10, 20)]
    assert [each.pixels for each in found.detections] == [2, 1]
    assert [each.snr_db for each in found.detections] == pytest.approx(10 * np.log10([3200, 800]), abs=0.2)
    assert found.cells_tested == 64 * 133


def test_movers_at_opposite_edges_stay_apart():
    assert places(detect_image(*clutter((10, 0, 3), (10, 132, 2)), false_alarm_rate=1e-8)) == [(10, 0), (10, 132)]


def test_a_window_is_given_in_range_and_then_azimuth_and_marks_its_middle_pixel():
    found = detect_image(*clutter((30, 50, 3)), method="likelihood_ratio", window_cells=(3, 1), false_alarm_rate=1e-8)
    assert np.argwhere(found.over_threshold).tolist() == [[30, 49], [30, 50], [30, 51]]
    assert (found.cells_tested, found.looks) == (64 * 131, 3)


def test_pieces_leave_no_seam(monkeypatch):
    images = clutter((29, 50, 3), (62, 100, 3))
    monkeypatch.setattr(detect, "_PIECE_LOOKS", 133 * 3 * 10)
    found = detect_image(*images, method="likelihood_ratio", window_cells=(1, 3), false_alarm_rate=1e-8)
    assert np.argwhere(found.over_threshold).tolist() == [[28, 50], [29, 50], [30, 50], [61, 100], [62, 100]]


@pytest.mark.parametrize("gain", [1e-100, 1e100])
def test_the_images_units_do_not_matter(gain):
    assert places(detect_image(*clutter((10, 20, 3)).astype(complex) * gain, false_alarm_rate=1e-8)) == [(10, 20)]


def test_a_pixel_that_is_not_finite_in_one_image_is_dropped_from_both():
    images = clutter((10, 20, 3), (30, 30, 3), (50, 50, 3))
    images[0, 30, 30] = np.nan
    images[1, 50, 50] = np.inf
    assert places(detect_image(*images, false_alarm_rate=1e-8)) == [(10, 20)]


def test_a_blank_part_of_the_images_does_not_spoil_the_fit():
    images = clutter((10, 20, 3))
    images[:, 20:] = 0
    found = detect_image(*images, false_alarm_rate=1e-8)
    assert places(found) == [(10, 20)]
    assert 1 - found.coherence == pytest.approx(0.01, rel=4 * np.sqrt(2 / (20 * 133)))


def test_dpca_follows_the_background_along_range_and_its_surprise_gives_the_rate():
    images = clutter(rows=128, columns=256)
    images = images + np.roll(images, 1, axis=2)
    images *= np.geomspace(1, 2, 128, dtype=np.float32)[:, None]
    decision = detect.decide_image(images, Detection(false_alarm_rate=0.01)).decision
    due = 0.01 * 128 * 256
    # Neighbours pass together, in runs of up to two.
    assert decision.over.sum() == pytest.approx(due, abs=4 * np.sqrt(2 * due))
    assert np.array_equal(decision.over, decision.surprise > -np.log(0.01))


def test_dpca_counts_correlated_pixels_as_fewer_training_cells():
    images = clutter((30, 60, 1e2), (40, 60, 1e3), rows=128)
    surprise = detect.decide_image(images + np.roll(images, 1, axis=2), Detection()).decision.surprise
    ratios = 2 * np.array([1e2, 1e3]) ** 2 / 0.02
    # With a squared correlation of 1/4 the 80 cells are worth 54. A background's error of 14% moves this by 1.5%.
    assert surprise[[30, 40], 60] == pytest.approx(54 * np.log1p(ratios / 54), rel=0.06)
