"""Doppler aliases: range rates that differ by λ · PRF / 2 have the same Doppler, but not the same range walk."""

import numpy as np

from streamgmti.estimation.vehicle import Vehicle, outward_m, spread_s
from streamgmti.model.figures import Figures
from streamgmti.support.jit import kernel
from streamgmti.support.signals import squared


@kernel
def unresolved_aliases(figures: Figures, vehicle: Vehicle) -> np.ndarray:
    """The steps of range rate to the aliases that are not too fast, and walk under a bin in the echo's spread."""
    fastest_mps = figures.max_speed_mps
    outward = outward_m(vehicle, vehicle.instant)
    most = int(min(figures.range_spacing_m / spread_s(vehicle), 2 * fastest_mps) / figures.alias_mps)
    per_mps = outward * (vehicle.range_m[vehicle.instant] / squared(outward))
    steps_mps = np.empty(2 * most)
    count = 0
    for step in range(-most, most + 1):
        if step and abs(vehicle.velocity[vehicle.instant] + step * figures.alias_mps * per_mps) < fastest_mps:
            steps_mps[count] = step * figures.alias_mps
            count += 1
    return steps_mps[:count]
