"""The blocks of pulses that files, sockets and the simulator hand to the processor."""

from dataclasses import dataclass

import numpy as np

from streamgmti.model.modes import Mode
from streamgmti.model.navigation import Fix

MAX_PULSE_INDEX = 1 << 48


@dataclass(frozen=True)
class Block:
    """`samples` are complex (pulse, channel, range), or real with a fourth axis of I and Q.

    `mode` is how the radar was set for all of them. Without it they are as the pulses before, or as the settings say.
    """

    first_pulse: int
    samples: np.ndarray
    navigation: tuple[Fix, ...] = ()
    mode: Mode | None = None

    @property
    def stop_pulse(self) -> int:
        return self.first_pulse + len(self.samples)
