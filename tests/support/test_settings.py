import math

import pytest

from streamgmti.errors import InputError
from streamgmti.support.settings import Table, merged, validate


class Antenna(Table):
    length_m: float


class Radar(Table):
    prf_hz: float = 1.0
    antennas: list[Antenna] | None = None


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"antennas": [{}]}, "antennas.1.length_m is missing; add it"),
        ({"antennas": [{"lenght_m": 1}]}, "'antennas.1.lenght_m' is not a setting; did you mean length_m?"),
        ({"colour": 1}, "'colour' is not a setting; the keys here are prf_hz, antennas"),
        ({"prf_hz": math.inf}, "prf_hz = inf: it must be a finite number; give it in hertz"),
    ],
)
def test_an_error_names_the_source_the_key_and_the_remedy(tables, message):
    with pytest.raises(InputError) as raised:
        validate(Radar, tables, "radar.toml")
    assert str(raised.value) == f"radar.toml: {message}"


def test_changes_replace_single_keys_and_leave_the_base_as_it_is():
    base = {"radar": {"a": 1, "b": 2}, "seed": 1}
    assert merged(base, {"radar": {"b": 3}, "map": {"c": 4}}) == {"radar": {"a": 1, "b": 3}, "seed": 1, "map": {"c": 4}}
    assert base["radar"] == {"a": 1, "b": 2}
