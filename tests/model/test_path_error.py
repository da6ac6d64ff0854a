from streamgmti.model.path_error import PathError


def test_independent_errors_add_as_variances():
    assert PathError(3.0, 5.0, 0.0).plus(PathError(4.0, 12.0, 2.0)) == (5, 13, 2)
