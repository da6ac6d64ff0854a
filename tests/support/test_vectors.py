import numpy as np
import pytest

from streamgmti.support import vectors

ONE = (1.0, -2.0, 2.0)
OTHER = (0.5, 3.0, -4.0)


def test_products_and_lengths_are_numpys():
    assert vectors.dot(ONE, OTHER) == np.dot(ONE, OTHER)
    assert vectors.cross.__wrapped__(ONE, OTHER) == tuple(np.cross(ONE, OTHER))
    assert vectors.moved(ONE, OTHER, 2.0) == (2, 4, -6)
    assert vectors.unit.__wrapped__(ONE) == pytest.approx((1 / 3, -2 / 3, 2 / 3))


def test_coordinates_on_turned_axes_combine_to_the_same_vector():
    axes = ((0.0, 1.0, 0.0), (0.0, 0.0, -1.0), (-1.0, 0.0, 0.0))
    assert vectors.onto.__wrapped__(axes, OTHER) == (3, 4, -0.5)
    assert vectors.combined.__wrapped__(axes, (3.0, 4.0, -0.5)) == OTHER


def test_a_vector_goes_into_a_row_and_out_again():
    rows = np.zeros((2, 3))
    vectors.put_row.__wrapped__(rows, 1, OTHER)
    assert vectors.row.__wrapped__(rows, 1) == vectors.as_vector(rows[1]) == OTHER
    assert not rows[0].any()
