"""Doppler aliases: range rates that differ by λ · PRF / 2 have the same Doppler, but not the same range walk."""

import numpy as np

from streamgmti.estimation.vehicle import Vehicle, outward_m, spread_s
from streamgmti.model.figures import Figures
from streamgmti.support.jit import kernel
from streamgmti.support.signals import squared


@kernel
def unresolved_aliases(figures: Figures, vehicle: Vehicle) -> np.ndarray:
    """The other Doppler aliases that a vehicle may be on, as rising steps from its own range rate, in m/s.

    An alias is ruled out if it walks more than a range bin from the vehicle within one standard deviation in time of
    the echo's power, or if it would need a speed of `max_speed_mps` or more.
    """
    fastest_mps = figures.max_speed_mps
    walk_limit_mps = figures.range_spacing_m / spread_s(vehicle)
    most_aliases = int(min(walk_limit_mps, 2 * fastest_mps) / figures.alias_mps)
    # A step in range rate is a step in the outward velocity that is larger by slant range over ground range.
    outward = outward_m(vehicle, vehicle.instant)
    velocity_per_rate = outward * (vehicle.range_m[vehicle.instant] / squared(outward))

    steps_mps = np.empty(2 * most_aliases)
    count = 0
    for alias in range(-most_aliases, most_aliases + 1):
        step_mps = alias * figures.alias_mps
        if alias != 0 and abs(vehicle.velocity[vehicle.instant] + step_mps * velocity_per_rate) < fastest_mps:
            steps_mps[count] = step_mps
            count += 1
    return steps_mps[:count]
