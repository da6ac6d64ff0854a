import numpy as np
import pytest

from streamgmti.calibration.contrast import PADDING, has_contrast, level_slope, look_at, strips_in_zone
from tests.calibration.builders import CELLS, ROWS, ZONE_BINS, noise, zones_of

CENTROID_COLUMN = PADDING + ROWS // 2


def level_ground():
    """One zone of unit cells, in which the channels differ by a hundredth."""
    cells = np.ones((1, 2, ZONE_BINS, ROWS), complex)
    cells[:, 1] = np.exp(0.01j)
    return cells


def speckle_with_points(strips):
    """Three zones of speckle under a sloping pattern, with a point at 30 dB in so many of their twelve strips."""
    cells = noise(np.random.default_rng(0), 3, 1, ZONE_BINS, ROWS).repeat(2, axis=1)
    for strip in range(strips):
        cells[strip // 4, :, 16 * (strip % 4) + 8, 3] = 30
    return look_at(zones_of(cells * np.exp(-((CELLS / 16) ** 2))), 0.0)


def test_a_point_keeps_its_contrast_in_the_column_of_its_doppler():
    cells = level_ground()
    cells[0, :, 20, -3] *= 50
    look = look_at(zones_of(cells)._replace(centroid_cells=np.array([100])), 0.0)
    _, range_bin, column = np.unravel_index(look.contrasts.argmax(), look.contrasts.shape)
    assert (range_bin, look.first_cells[0] + column) == (20, 97)
    # A plain mean would let the point raise its own level by a tenth.
    assert look.contrasts.max() == pytest.approx(49, rel=0.01)
    assert not look.contrasts[..., :PADDING].any() and not look.contrasts[..., -PADDING:].any()


@pytest.mark.parametrize(("ati_rad", "contrast"), [(0.1, 49), (0.3, 0)])
def test_a_bright_cell_is_left_out_as_a_mover_only_with_a_clear_ati_phase(ati_rad, contrast):
    cells = level_ground()
    cells[0, :, 20, 0] = 50 * np.exp([0, 1j * ati_rad])
    assert look_at(zones_of(cells), 0.0).contrasts[0, 20, CENTROID_COLUMN] == pytest.approx(contrast, rel=0.01)


def test_an_empty_zone_has_no_contrast_and_no_slope():
    look = look_at(zones_of(0 * level_ground()), 0.0)
    assert not look.contrasts.any()
    assert level_slope.__wrapped__(look, 0, 0.0, 5.0) == 0


def test_the_levels_slope_is_that_of_its_logarithm():
    look = look_at(zones_of(level_ground() * np.exp(0.05 * CELLS))._replace(centroid_cells=np.array([100])), 0.0)
    assert level_slope.__wrapped__(look, 0, 96.0, 8.0) == pytest.approx(0.05, rel=1e-4)


@pytest.mark.parametrize(("strips", "contrast"), [(0, False), (2, False), (3, True)])
def test_ground_has_contrast_once_three_strips_vary_by_more_than_speckle(strips, contrast):
    assert has_contrast(speckle_with_points(strips)) == contrast


def test_a_narrow_swath_is_cut_into_finer_strips():
    assert [strips_in_zone.__wrapped__(zones, ZONE_BINS) for zones in (1, 2, 3, 8)] == [8, 8, 4, 4]
