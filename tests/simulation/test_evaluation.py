import json

import numpy as np
import pytest

from streamgmti import InputError
from streamgmti.formats.recordings.truth import read_truth, write_truth
from streamgmti.records import STATE
from streamgmti.simulation.evaluation import match, summarize, true_state

STEADY = dict(zip(STATE, (100.0, 3000.0, 10.0, 0.0), strict=True))
BRAKING = {"track": [[0, 100, 3000, 0, 10, 4000], [1, 100, 3009, 0, 8, 4007], [2, 100, 3016, 0, 6, 4012]]}


def target(state, slant_range_m=4007, sigma=1.0):
    covariance = (np.eye(4) * sigma**2).tolist()
    return dict(zip(STATE, state, strict=True), time_s=1.0, slant_range_m=slant_range_m, covariance=covariance)


def test_the_state_follows_the_track_and_goes_straight_on_beyond_it():
    assert true_state(BRAKING, 0.5).tolist() == [100, 3004.5, 0, 9]
    assert true_state(BRAKING, 4.0).tolist() == [100, 3028, 0, 6]
    assert true_state(STEADY, 2.0).tolist() == [120, 3000, 10, 0]


@pytest.mark.parametrize(
    ("mover", "record", "found"),
    [
        (STEADY, target((110, 3000, 12, 0)), 1),
        (STEADY, target((110, 3000, 14, 0)), 0),
        (BRAKING, target((100, 3009, 9, 8)), 1),
        (BRAKING, target((100, 3009, 0, 14)), 0),
        (BRAKING, target((100, 3009, 0, 8), slant_range_m=4040), 0),
        (BRAKING | {"sight_azimuth_rad": 0}, target((100, 3009, 9, 8)), 0),
    ],
)
def test_only_a_driving_vehicles_sideways_velocity_is_outside_the_gate(mover, record, found):
    assert summarize(match([mover], [record]))["found"] == found


@pytest.mark.parametrize(("sigma", "share"), [(1.0, 1), (2.0, 0)])
def test_an_error_of_over_four_sigma_is_overconfident(sigma, share):
    assert summarize(match([BRAKING], [target((105, 3009, 0, 8), sigma=sigma)]))["share_overconfident"] == share


def test_truth_files_with_and_without_tracks_open(tmp_path):
    (tmp_path / "old.json").write_text(json.dumps({"movers": [STEADY]}, indent=1))
    assert read_truth(tmp_path / "old.json") == [STEADY]
    assert read_truth(write_truth(tmp_path / "new", {"movers": [STEADY, BRAKING]})) == [STEADY, BRAKING]


@pytest.mark.parametrize("track", [[], [[0, 1, 2]], BRAKING["track"][::-1], [[0, 1, 2, 3, 4, None]], "text"])
def test_a_broken_track_is_refused(tmp_path, track):
    with pytest.raises(InputError, match="rows of rising time"):
        read_truth(write_truth(tmp_path / "bad", {"movers": [{"track": track}]}))
