"""The tables, for a made-up method whose tails have a closed form."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

from streamgmti.detection.measures import Angle, Size
from streamgmti.detection.methods.statistics import ByAngle, BySize
from streamgmti.detection.tables import Floors, Method, Tables, nearest_table
from tests.detection.builders import local_of

LOOKS = 3.0


class Gamma(Method):
    """The size is a mean of exponential looks, whose mean is 1 + ρ. The angle is uniform."""

    size = Size.MAGNITUDE
    angle = Angle.PHASE

    def log_density(self, size, angle, looks, coherence):
        return (looks - 1) * np.log(size) - looks * size / (1 + coherence) + 0 * angle


class GammaBySize(Gamma, BySize):
    pass


class GammaByAngle(Gamma, ByAngle):
    pass


@dataclass(frozen=True)
class Filtered(Gamma, BySize):
    def floors(self, table, rate):
        return Floors(table.size_mean, 1.0)


def windows(sizes, angles_rad=0.5):
    """Covariances whose interferograms have these magnitudes and phases."""
    interferograms = np.asarray(sizes) * np.exp(1j * np.asarray(angles_rad))
    return local_of(100 + interferograms.real, 100 - interferograms.real, mixed_imag=-interferograms.imag)


def test_the_surprise_is_that_of_the_tail_for_each_bands_coherence_between_the_nodes():
    coherence = np.array([0.0, 0.12, 0.36, 0.8])
    sizes = np.outer([1.5, 3, 6, 10], 1 + coherence)
    expected = -np.log(special.gammaincc(LOOKS, LOOKS * sizes / (1 + coherence)))
    tables = Tables(GammaBySize(), LOOKS, coherence)
    np.testing.assert_allclose(tables.surprise(windows(sizes)), expected, rtol=0.03)
    bands = np.array([3, 1])
    np.testing.assert_allclose(tables.surprise(windows(sizes[:, bands]), bands), expected[:, bands], rtol=0.03)


@pytest.mark.parametrize("coherence", [0.0, 0.6])
def test_the_surprise_of_a_uniform_angle_holds_up_to_pi(coherence):
    tails = np.array([[0.5], [0.1], [1e-3], [1e-6]])
    surprise = Tables(GammaByAngle(), LOOKS, np.array([coherence])).surprise(windows(1.0, np.pi * (1 - tails)))
    np.testing.assert_allclose(surprise, -np.log(tails), rtol=0.02)


def test_an_empty_cell_is_no_surprise_and_one_beyond_the_grid_is_a_great_one():
    empty = Tables(GammaByAngle(), LOOKS, np.zeros(1)).surprise(local_of([[0]], [[0]]))
    huge = Tables(GammaBySize(), LOOKS, np.zeros(1)).surprise(local_of([[1e15]], [[0]]))
    assert empty[0, 0] == 0
    assert -math.log(1e-15) < huge[0, 0] < np.inf


def test_a_table_has_the_moments_of_its_density():
    table = nearest_table(GammaBySize(), LOOKS, 0.0)
    assert table.size_mean == pytest.approx(1, rel=1e-3)
    assert table.size_sigma == pytest.approx(LOOKS**-0.5, rel=1e-3)
    assert table.angle_sigma_rad == pytest.approx(np.pi / np.sqrt(3), rel=1e-3)


def test_a_quiet_box_ends_just_under_the_threshold_and_is_open_on_its_other_sides():
    least_size, most_size, most_tangent = Tables(GammaBySize(), LOOKS, np.array([0.1])).quiet_boxes(1e-4)[:, 0]
    # It must hold down to the node of no coherence, whose threshold is the lower one.
    threshold = special.gammainccinv(LOOKS, 1e-4) / LOOKS
    assert 0.9 * threshold < most_size < threshold
    assert (least_size, most_tangent) == (-np.inf, np.inf)


def test_a_quiet_box_ends_under_the_threshold_of_an_angle_at_any_coherence():
    most_tangent = Tables(GammaByAngle(), LOOKS, np.array([0.0, 0.3, 0.6])).quiet_boxes(0.01)[2]
    shares = most_tangent / np.tan(0.99 * np.pi / 2)
    assert shares.min() > 0.5 and shares.max() < 1


def test_a_window_must_reach_both_floors_of_its_own_band():
    tables = Tables(Filtered(), LOOKS, np.array([0.0, 0.4]))
    local = windows([1.1, 0.9, 1.1, 1.35, 1.45], [1.1, 1.1, 0.9, 1.1, 1.1])
    assert tables.reach_floors(local, np.array([0, 0, 0, 1, 1]), 1e-4).tolist() == [True, False, False, False, True]


def test_a_quiet_box_also_holds_where_the_threshold_falls_toward_the_next_node():
    class Falling(GammaBySize):
        def log_density(self, size, angle, looks, coherence):
            return super().log_density(size, angle, looks, -coherence)

    most_size = Tables(Falling(), LOOKS, np.array([0.2])).quiet_boxes(1e-4)[1, 0]
    threshold = (1 - 0.2) * special.gammainccinv(LOOKS, 1e-4) / LOOKS
    assert 0.8 * threshold < most_size < threshold


def test_the_surprise_of_an_angle_keeps_rising_to_the_end_of_the_grid():
    table = nearest_table(GammaByAngle(), 1.0, 0.0)
    np.testing.assert_array_less(table.surprise[0, -10:-1], table.surprise[0, -9:])
