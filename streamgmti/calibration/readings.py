"""Whether Doppler is read rightly: on the right alias, and with the right sign of phase.

Doppler is ambiguous and the ground's walk in range is not: R′ = −λ · f / 2 with the true f. So each other reading of
the Doppler cells, a *rival*, predicts another walk, and the contrast of two looks matches best under the right one.
A strip's *match* is its correlation coefficient, and a rival's *lead* is Student's t of how it improves the matches.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.drift import Comparison, Reading
from streamgmti.calibration.shift import best_lag, correlations
from streamgmti.model.plan import Plan

# The reading that the rest of the chain uses.
AS_IT_IS = Reading(1.0, 0.0)
# The centroid is tried at up to so many half PRFs to each side. Chosen: each rival costs a comparison in each test.
_HALF_PRFS = 4
# No beam is taken to point nearer to the velocity than this direction cosine, which is a squint of 53°.
_MOST_COSINE = 0.8
# Each strip's improvement is cut down to this many times the median size, so that the few strips that hold a vehicle
# cannot make a lead.
_IMPROVEMENT_LIMIT = 2.0
# A reading is wrong when a rival's mean lead is this high. On simulated ground with contrast the right reading leads by
# 2.5 to 10, and on even ground no rival's mean reaches 0.5.
_WRONG_LEAD = 2.0
# That mean is over at least so many tests. Chosen: with fewer, one chance lead would name a fault.
_LEAST_TESTS = 3
# It is over the latest tests, up to so many. Chosen: with more, a change of the reading would be named later.
_KEPT_TESTS = 5
# Once the reading is settled, it is tested again this often. Chosen: a test costs up to nine more comparisons.
_RETESTING_S = 10.0
# It is tested at once when the mean match falls to this share of its last value, or rises as much. Chosen: nearer to 1,
# every change of the ground would cost a test.
_SUSPECT_SHARE = 0.8
# This stands in for a last mean match that was not positive, as a divisor.
_LEAST_MATCH = 1e-9


class Rival(NamedTuple):
    """Another reading: with the phase's sign `mirrored`, or with the centroid so many `half_prfs` higher."""

    mirrored: bool = False
    half_prfs: int = 0


_RIVALS = (Rival(mirrored=True), *(Rival(half_prfs=n) for n in range(-_HALF_PRFS, _HALF_PRFS + 1) if n))


class _Test(NamedTuple):
    """The outcome of trying the rivals on one pair of looks. Both arrays are (rival), and zero for an untried one.

    leads: each rival's lead over the reading as it is.
    improvements: by how much it raises the strips' mean match.
    """

    leads: np.ndarray
    improvements: np.ndarray


class ReadingCheck:
    """The running verdict on the reading of Doppler.

    text: the warning that says what is wrong, or None.
    in_doubt: whether a rival leads, in the latest test or in the mean.
    lasted_s: for how long that has been so.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tests: deque[_Test] = deque(maxlen=_KEPT_TESTS)
        # The time of the last test, and the mean match under the reading as it is then.
        self._tested_s = -math.inf
        self._tested_match = 0.0
        # The index of the rival whose turn it is to be tried, however clearly it has been beaten.
        self._turn = 0
        self.text: str | None = None
        self.in_doubt = False
        self.lasted_s = 0.0

    def watch(
        self,
        time_s: float,
        cosine: float,
        cells_per_cosine: float,
        own: Comparison,
        compare_under: Callable[[Reading], Comparison],
    ) -> None:
        """Try the rivals on a pair of looks, if a test is due.

        `cosine` is the axis's as it is read now, which gives the comparison `own`. `compare_under` compares the same
        looks under another reading.
        """
        matches = _best_matches(own)
        match = float(matches.mean())
        unchanged = _SUSPECT_SHARE < match / max(self._tested_match, _LEAST_MATCH) < 1 / _SUSPECT_SHARE
        settled = len(self._tests) >= _LEAST_TESTS and self.in_doubt == (self.text is not None)
        if settled and unchanged and time_s < self._tested_s + _RETESTING_S:
            return
        self.lasted_s = self.lasted_s + time_s - self._tested_s if self.in_doubt else 0.0
        self._tested_s = time_s
        self._tested_match = match

        readings = [self._reading(rival, cosine * cells_per_cosine, cells_per_cosine) for rival in _RIVALS]
        cosines = [each.sign * cosine + each.offset_cells / cells_per_cosine for each in readings]
        self._turn = (self._turn + 1) % len(_RIVALS)
        test = self._new_test(unchanged)
        for n, reading in enumerate(readings):
            beaten = test.leads[n] < -_WRONG_LEAD and n != self._turn
            if abs(cosines[n]) < _MOST_COSINE and not beaten:
                improvements = _best_matches(compare_under(reading)) - matches
                test.leads[n] = _lead(improvements)
                test.improvements[n] = improvements.mean()
        self._tests.append(test)
        self._judge(cosines)

    def _new_test(self, unchanged: bool) -> _Test:
        """A test to fill in. While nothing changes it starts as the last one, so beaten rivals keep their result."""
        if self._tests and unchanged and not self.in_doubt:
            last = self._tests[-1]
            return _Test(last.leads.copy(), last.improvements.copy())
        return _Test(np.zeros(len(_RIVALS)), np.zeros(len(_RIVALS)))

    def _judge(self, cosines: list[float]) -> None:
        """Set `in_doubt` and `text` from the tests. `cosines` are the axis's under each rival."""
        mean = _Test(*np.mean(self._tests, axis=0))
        leading = mean.leads > _WRONG_LEAD
        self.in_doubt = bool(leading.any() or self._tests[-1].leads.max() > _WRONG_LEAD)
        self.text = None
        if leading.any() and len(self._tests) >= _LEAST_TESTS:
            best = int(np.where(leading, mean.improvements, -np.inf).argmax())
            self.text = self._warning(_RIVALS[best], cosines[best])

    def _reading(self, rival: Rival, centroid_cell: float, cells_per_cosine: float) -> Reading:
        """How a rival reads the Doppler cells. A mirrored centroid is taken on the alias nearest the nominal squint."""
        rows = self._plan.segment_pulses
        if not rival.mirrored:
            return Reading(1.0, rival.half_prfs * rows / 2)
        nominal_cell = self._plan.squint_sine * cells_per_cosine
        return Reading(-1.0, float(rows * round((nominal_cell + centroid_cell) / rows)))

    def _warning(self, rival: Rival, cosine: float) -> str:
        """The cause and the remedy, for a rival that has been found right and gives the axis this cosine."""
        if rival.mirrored:
            seen = "the ground drifts and walks in range against its Doppler, so the phase sign seems reversed"
            return f"{seen}; change recording.conjugate, or the sender's sign"
        seen = (
            f"the ground's walk in range puts its Doppler centroid {rival.half_prfs * self._plan.prf_hz / 2:+.0f} Hz "
            "from where the pulses' phase has it"
        )
        if rival.half_prfs % 2:
            return f"{seen}, off by half a PRF; every second pulse seems inverted, so undo the recorder's sign changes"
        squint_deg = math.degrees(math.asin(cosine))
        remedy = f"the beam is not where it is declared, so set radar.squint_deg near {squint_deg:.0f}"
        return f"{seen}, on another ambiguity; {remedy}"


def _best_matches(comparison: Comparison) -> np.ndarray:
    """Each strip's correlation coefficient, at the lag that is best for all."""
    coefficients = correlations(comparison)
    return np.asarray(coefficients[:, best_lag(coefficients)])


def _lead(improvements: np.ndarray) -> float:
    """Student's t of the (strip) improvements, mean · √(count − 1) / standard deviation, with outliers cut down."""
    limit = _IMPROVEMENT_LIMIT * np.median(np.abs(improvements))
    clipped = np.clip(improvements, -limit, limit)
    # Few strips may happen to improve alike, so their spread is taken as no less than half of their median size.
    spread = max(clipped.std(), limit / (2 * _IMPROVEMENT_LIMIT))
    return float(clipped.mean() * np.sqrt(len(clipped) - 1) / spread) if spread else 0.0
