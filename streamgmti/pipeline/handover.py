"""What the front end gives the back end with each segment. Later segments change none of it."""

from collections.abc import Callable
from dataclasses import dataclass

from streamgmti.association.tracker import Evidence
from streamgmti.calibration.beam import Sensor
from streamgmti.model.faults import Spell
from streamgmti.model.flight import KnownFlight
from streamgmti.model.ground import Ground
from streamgmti.pulses.history import Pulses

# Asked when the back end comes to a segment: by how many dB over the weakest a candidate must be, or else is shed.
Margin = Callable[[], float]


def no_margin() -> float:
    return 0.0


@dataclass(frozen=True)
class Handover:
    """`now_s` is the end of the segment. `evidence` is None if it was not searched for tracks.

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
        """As a power ratio, or zero while nothing is shed."""
        margin_db = self.margin_db()
        return float(10 ** (margin_db / 10)) if margin_db > 0 else 0.0
