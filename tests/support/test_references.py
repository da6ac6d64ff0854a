import gc
import pickle
import weakref

import numpy as np
import pytest

from streamgmti.support.jit import kernel
from tests.support.builders import Scaled, Shifted, first_of


@kernel
def in_single_precision(values):
    return Scaled(values, np.float32(2))


def test_a_tuple_that_is_passed_again_shows_its_arrays_as_they_are_now():
    shifted = Shifted(Scaled(np.ones(1), 2.0), 0.5)
    assert first_of(shifted) == 2.5
    shifted.scaled.values[0] = 3
    assert first_of(shifted) == 6.5
    assert first_of(Shifted(shifted.scaled, 1.0)) == 7


def test_a_changed_or_pickled_tuple_gets_a_copy_of_its_own():
    shifted = Shifted(Scaled(np.ones(1), 2.0), 0.5)
    first_of(shifted)
    assert first_of(shifted._replace(shift=1.0)) == 3
    restored = pickle.loads(pickle.dumps(shifted))
    restored.scaled.values[0] = 2
    assert (first_of(restored), first_of(shifted)) == (4.5, 2.5)


def test_a_copy_with_narrower_types_than_pythons_is_not_mistaken_for_one_with_those():
    assert first_of(Shifted(in_single_precision(np.ones(1)), 0.5)) == 2.5


@pytest.mark.slow
def test_arrays_are_freed_with_their_tuples():
    values = np.ones(1)
    alive = weakref.ref(values)
    shifted = Shifted(in_single_precision(values), 0.0)
    assert first_of(shifted) == first_of(shifted)
    del values
    gc.collect()
    assert alive() is not None
    del shifted
    assert alive() is None
