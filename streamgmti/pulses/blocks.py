"""The blocks of pulses that files, sockets and the simulator hand to the processor."""

from dataclasses import dataclass

import numpy as np

from streamgmti.model.modes import Mode
from streamgmti.model.navigation import Fix

# Larger indices are refused. This one lasts for 89 years at a PRF of 100 kHz, and a float64 still holds it exactly.
MAX_PULSE_INDEX = 1 << 48


@dataclass(frozen=True)
class Block:
    """Consecutive pulses, the first of which has the index `first_pulse` in its stream.

    `samples` are complex (pulse, channel, range), or real with a fourth axis of I and Q. `navigation` has the fixes
    that came with them. `mode` is how the radar was set for all of these pulses. Without it, the radar is set as for
    the pulses before, or as the settings say.
    """

    first_pulse: int
    samples: np.ndarray
    navigation: tuple[Fix, ...] = ()
    mode: Mode | None = None

    @property
    def stop_pulse(self) -> int:
        """The index after that of the last pulse."""
        return self.first_pulse + len(self.samples)
