"""What the front end gives the back end with each segment. Later segments change none of it."""

from collections.abc import Callable
from dataclasses import dataclass

from streamgmti.association.tracker import Evidence
from streamgmti.calibration.beam import Sensor
from streamgmti.model.faults import Spell
from streamgmti.model.flight import KnownFlight
from streamgmti.model.ground import Ground
from streamgmti.pulses.history import Pulses
from streamgmti.support.decibels import power_ratio

# Under overload, a candidate is shed unless it is this many dB over the weakest that could be reported. It is a
# function because it is asked only when the back end comes to the segment.
Margin = Callable[[], float]


def no_margin() -> float:
    """The margin when there is no overload."""
    return 0.0


@dataclass(frozen=True)
class Handover:
    """The front end's state at `now_s`, the end of a segment. `evidence` is None if that was not searched for tracks.

    With `closing` the leg ends, and all that is still in the beam is decided. `suspect` says that the ground
    contradicts the settings, and `faulty` are the times at which the data are at fault.
    """

    now_s: float
    evidence: Evidence | None
    closing: bool
    flight: KnownFlight
    ground: Ground
    sensor: Sensor
    pulses: Pulses
    suspect: bool
    margin_db: Margin = no_margin
    faulty: tuple[Spell, ...] = ()

    def margin(self) -> float:
        """The overload's margin as a power ratio, or zero while nothing is shed."""
        margin_db = self.margin_db()
        return float(power_ratio(margin_db)) if margin_db > 0 else 0.0
