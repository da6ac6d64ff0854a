"""Whether Doppler is read rightly: on the right alias, and with the right sign of phase.

Doppler is ambiguous and the ground's walk in range is not: R′ = −λ · f / 2 with the true f. So each other reading of
the Doppler cells predicts another walk, and the contrast of two looks matches best under the right one.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.drift import Comparison, Reading
from streamgmti.calibration.shift import correlations
from streamgmti.model.plan import Plan

AS_IT_IS = Reading(1.0, 0.0)
# The centroid is tried at up to so many half PRFs to each side.
_HALF_PRFS = 4
# No beam is taken to point nearer to the velocity than this direction cosine.
_MOST_COSINE = 0.8
# A rival's lead is Student's t of its gain in correlation over the strips. Each gain is cut down to this many times the
# median size, so that the few strips that hold a vehicle cannot make a lead.
_GAIN_LIMIT = 2.0
# A reading is wrong when a rival's mean lead is this high. On simulated ground with contrast the right reading leads by
# 2.5 to 10, and on even ground no rival's mean reaches 0.5.
_WRONG_LEAD = 2.0
# That mean is over the latest tests.
_LEAST_TESTS = 3
_KEPT_TESTS = 5
# Once the reading is settled, it is tested again this often.
_RETESTING_S = 10.0
# It is tested at once when the correlation falls to this share of its last value, or rises as much.
_SUSPECT_SHARE = 0.8


class Rival(NamedTuple):
    """Another reading: with the phase's sign `mirrored`, or with the centroid so many `half_prfs` higher."""

    mirrored: bool = False
    half_prfs: int = 0


_RIVALS = (Rival(mirrored=True), *(Rival(half_prfs=n) for n in range(-_HALF_PRFS, _HALF_PRFS + 1) if n))


class _Test(NamedTuple):
    """By rival, its `_lead` over the reading as it is, and its mean gain in correlation. Both are 0 if untried."""

    leads: np.ndarray
    gains: np.ndarray


class Readings:
    """`text` says what is wrong, if anything. While `in_doubt`, a rival leads or has been found right.

    That has been so for `lasted_s`.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tests: deque[_Test] = deque(maxlen=_KEPT_TESTS)
        self._tested_s = -math.inf
        self._tested_match = 0.0
        # While nothing changes, rivals that have been clearly beaten keep their result, and are tested only in turn.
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
        read: Callable[[Reading], Comparison],
    ) -> None:
        """`cosine` is the axis's as it is read now, which gives the comparison `own`. `read` compares under another."""
        matches = _best_matches(own)
        settled = len(self._tests) >= _LEAST_TESTS and self.in_doubt == (self.text is not None)
        unchanged = _SUSPECT_SHARE < matches.mean() / max(self._tested_match, 1e-9) < 1 / _SUSPECT_SHARE
        if settled and unchanged and time_s < self._tested_s + _RETESTING_S:
            return
        self.lasted_s = self.lasted_s + time_s - self._tested_s if self.in_doubt else 0.0
        self._tested_s, self._tested_match = time_s, float(matches.mean())
        readings = [self._reading(rival, cosine * cells_per_cosine, cells_per_cosine) for rival in _RIVALS]
        cosines = [each.sign * cosine + each.offset_cells / cells_per_cosine for each in readings]
        calm = bool(self._tests) and unchanged and not self.in_doubt
        self._turn = (self._turn + 1) % len(_RIVALS)
        test = _Test(*(np.array(self._tests[-1]) if calm else np.zeros((len(_Test._fields), len(_RIVALS)))))
        for n, reading in enumerate(readings):
            beaten = test.leads[n] < -_WRONG_LEAD and n != self._turn
            if abs(cosines[n]) < _MOST_COSINE and not beaten:
                gains = _best_matches(read(reading)) - matches
                test.leads[n] = _lead(gains)
                test.gains[n] = gains.mean()
        self._tests.append(test)
        leads, gains = np.mean(self._tests, axis=0)
        leading = leads > _WRONG_LEAD
        self.in_doubt = bool(leading.any() or test.leads.max() > _WRONG_LEAD)
        self.text = None
        if leading.any() and len(self._tests) >= _LEAST_TESTS:
            best = int(np.where(leading, gains, -np.inf).argmax())
            self.text = self._about(_RIVALS[best], cosines[best])

    def _reading(self, rival: Rival, centroid_cell: float, cells_per_cosine: float) -> Reading:
        """A mirrored centroid is taken on the alias nearest the nominal squint."""
        rows = self._plan.segment_pulses
        if not rival.mirrored:
            return Reading(1.0, rival.half_prfs * rows / 2)
        nominal_cell = math.sin(math.radians(self._plan.config.radar.squint_deg)) * cells_per_cosine
        return Reading(-1.0, float(rows * round((nominal_cell + centroid_cell) / rows)))

    def _about(self, rival: Rival, cosine: float) -> str:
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
    """Each strip's correlation, at the lag that is best for all."""
    coefficients = correlations(comparison)
    return np.asarray(coefficients[:, coefficients.sum(axis=0).argmax()])


def _lead(gains: np.ndarray) -> float:
    limit = _GAIN_LIMIT * np.median(np.abs(gains))
    gains = np.clip(gains, -limit, limit)
    # Few strips may happen to gain alike, so their spread is taken as no less than half of their size.
    spread = max(gains.std(), limit / (2 * _GAIN_LIMIT))
    return float(gains.mean() * np.sqrt(len(gains) - 1) / spread) if spread else 0.0
