"""Doppler aliases: range rates that differ by λ · PRF / 2 have the same Doppler, but not the same range walk."""

from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.plan import Plan


def unresolved_aliases(plan: Plan, vehicle: Vehicle) -> list[float]:
    """The steps of range rate to the aliases that are not too fast, and walk under a bin in the echo's spread."""
    fastest_mps = plan.config.estimation.max_speed_mps
    most = int(min(plan.config.radar.range_spacing_m / vehicle.spread_s, 2 * fastest_mps) / plan.alias_mps)
    outward_m = vehicle.outward_m[vehicle.index]
    per_mps = outward_m * vehicle.range_m[vehicle.index] / abs(outward_m) ** 2
    steps_mps = [step * plan.alias_mps for step in range(-most, most + 1) if step]
    return [step for step in steps_mps if abs(vehicle.velocity[vehicle.index] + step * per_mps) < fastest_mps]
