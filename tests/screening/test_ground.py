"""The margins between a vehicle and points at rest, for points whose fits are given."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamgmti.screening import ground
from tests.screening.builders import BLOCKS, direction, fit
from tests.strips import pattern
from tests.uncompiled import uncompiled

# The offsets from the axis of an echo that crosses the main lobe.
BEAMS = np.linspace(0.75, -0.75, 61)


def point(log_ratio=100.0, ahead_beams=1.6, envelope=None, beams=BEAMS, gains=1.0, single=True):
    """A point that is so far ahead in the strip's middle. By default it has the envelope of a point there."""
    view = SimpleNamespace(beams=ahead_beams + beams, gains=np.outer(gains * np.ones(len(beams)), [1, 0.1]))
    envelope = pattern(view.beams) if envelope is None else envelope
    return SimpleNamespace(ground=view, log_ratio=log_ratio, single=single, envelope=envelope)


@pytest.fixture
def points_explain_their_blocks(monkeypatch):
    """A view is then an index of blocks, and points at rest explain all of the energy in those."""
    for test in (ground.is_plainly_several_points, ground.is_several_points):
        names = uncompiled(test).__globals__
        monkeypatch.setitem(names, "several_points_log_ratio", lambda view, values: np.sum(abs(values[view]) ** 2))


def echo_of(*energies):
    """An echo with these energies in its first blocks."""
    return np.outer(np.sqrt(np.pad(energies, (0, BLOCKS - len(energies)))), [0.6, 0.8j])


ENVELOPE_CASES = {
    "a sidelobe's": (point(), False),
    "the main lobe's": (point(envelope=pattern(BEAMS)), True),
    "the main lobe's, behind the beam": (point(ahead_beams=-1.6, envelope=pattern(BEAMS)), True),
    "the main lobe's, off centre": (point(envelope=pattern(BEAMS - 0.45)), True),
    "of a point in the main lobe": (point(ahead_beams=0.9, envelope=pattern(BEAMS)), False),
    "seen too briefly": (point(beams=BEAMS * 0.7, envelope=pattern(BEAMS * 0.7)), False),
    "spoilt where the clutter hides it": (
        point(envelope=np.where(BEAMS > 0.5, 3, pattern(BEAMS)), gains=np.where(BEAMS > 0.5, 0.01, 1)),
        True,
    ),
    "a sidelobe's, with its peak free of clutter": (point(gains=np.where(abs(BEAMS) < 0.1, 100, 1)), False),
}


@pytest.mark.parametrize(("fitted", "expected"), ENVELOPE_CASES.values(), ids=ENVELOPE_CASES)
def test_only_the_main_lobes_envelope_speaks_against_a_point_in_a_sidelobe(fitted, expected):
    assert uncompiled(ground.fills_the_main_lobe)(fitted) == expected


@pytest.mark.parametrize(
    ("fitted", "expected"),
    [
        (point(101), True),
        (point(99), False),
        (point(101, single=False), False),
        (point(101, envelope=pattern(BEAMS)), False),
    ],
    ids=["better than the looks", "worse", "fading too fast", "filling the main lobe"],
)
def test_an_echo_is_plainly_a_point_if_a_single_one_beats_the_looks(fitted, expected):
    assert uncompiled(ground.is_plainly_a_point)(SimpleNamespace(direction=direction(100)), fitted) == expected


@pytest.mark.parametrize(("log_ratio", "margin"), [(0, 12), (100, 15), (1000, 42), (10_000, 50)])
def test_the_margin_against_a_point_grows_with_the_echo_up_to_a_bound(log_ratio, margin):
    assert uncompiled(ground.lead_over_point)(fit(log_odds=log_ratio + 60), point(log_ratio)) == 60 - margin


@pytest.mark.parametrize(
    ("changes", "envelope", "margin"),
    [
        ({}, pattern(BEAMS), 0),
        ({}, None, 15),
        ({"plain": False}, pattern(BEAMS), 15),
        ({"log_odds": 149}, pattern(BEAMS), 15),
        ({"coverage": 0.69}, pattern(BEAMS), 15),
    ],
    ids=["clear", "with a sidelobe's envelope", "free", "faint", "cut"],
)
def test_a_clearly_plain_vehicle_that_fills_the_main_lobe_needs_no_margin(changes, envelope, margin):
    estimate = fit(**{"plain": True, "log_odds": 151, "coverage": 0.71} | changes)
    assert (
        uncompiled(ground.lead_over_point)(estimate, point(100, envelope=envelope)) == estimate.log_odds - 100 - margin
    )


@pytest.mark.usefixtures("points_explain_their_blocks")
class TestSeveralPoints:
    @staticmethod
    def before_the_fit(looks, steady_snr, *by_view):
        candidate = SimpleNamespace(direction=direction(looks), echo=SimpleNamespace(values=echo_of(*by_view)))
        return uncompiled(ground.is_plainly_several_points)(candidate, list(range(len(by_view))), steady_snr)

    @staticmethod
    def after_the_fit(log_odds, on_track, beside=0.0, plain=False):
        """The fit has modelled the first block, and left over the second."""
        echo = SimpleNamespace(values=echo_of(on_track, beside))
        estimate = fit(plain=plain, log_odds=log_odds, echo=echo, model=echo_of(on_track))
        return uncompiled(ground.is_several_points)(estimate, slice(2))

    @pytest.mark.parametrize(("steady_snr", "least"), [(0, 105), (200, 180)], ids=["the looks", "a steady sum"])
    def test_before_the_fit_they_must_come_near_to(self, steady_snr, least):
        assert [self.before_the_fit(100, steady_snr, least + each) for each in (-1, 1)] == [False, True]

    def test_the_best_alias_counts(self):
        assert self.before_the_fit(100, 0, 106, 10) and not self.before_the_fit(100, 0, 60, 60)

    def test_a_strong_echo_is_always_fitted(self):
        assert [self.before_the_fit(each, 0, 1e4) for each in (499, 501)] == [True, False]

    @pytest.mark.parametrize(("log_odds", "margin"), [(100, 23), (1000, 50), (10_000, 70)])
    def test_a_fit_must_beat_them_by_a_margin_that_grows_up_to_a_bound(self, log_odds, margin):
        assert [self.after_the_fit(log_odds, log_odds - margin + each) for each in (-1, 1)] == [False, True]

    def test_points_beside_a_vehicle_do_not_count_against_it(self):
        assert not self.after_the_fit(100, 76, beside=500)

    def test_a_clearly_plain_vehicle_is_never_taken_for_them(self):
        assert not self.after_the_fit(200, 300, plain=True)
