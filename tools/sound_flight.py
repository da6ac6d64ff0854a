"""An hour of simulated flight without a fault, for docs/faults.md. It fails if that brings any warning or mending.

Simulating it takes about half an hour the first time. It is kept in the temporary folder.

The score that it prints is no measure of accuracy. A vehicle that is met again on a later leg counts as false, and the
fixes drift by tens of metres in the hour, which the settings do not declare.
"""

from collections import Counter

from streamgmti import Processor
from streamgmti.simulation.evaluation import match, summarize
from tools import scenes
from tools.pages import fill
from tools.workload import Job

FLIGHT_S = 3600
LEG_S = 300
TURN_S = 40
MENDINGS = ("pulses_offset", "pulses_interfered", "pulses_rejected", "channel_steps", "breaks", "fixes_dropped")


def flight():
    """Legs back and forth in rough air, over hills, fields, woods, bright points and a lake, with fading vehicles."""
    turns = [
        dict(start_s=start_s - TURN_S, duration_s=TURN_S, angle_deg=180 * (-1) ** n)
        for n, start_s in enumerate(range(LEG_S, FLIGHT_S, LEG_S))
    ]
    lake = dict(kind="water", outline_m=[[9000, 2000], [13000, 2000], [12000, 5000], [10000, 5000]])
    near = {"radar": {"near_range_m": 4000}, "platform": {"height_m": 2400}, "range_bins": 96, "duration_s": FLIGHT_S}
    # Vehicles that keep their velocity are many times quicker to simulate over so long a flight.
    steady = {"count": 600, "acceleration_mps2": [0, 0], "bend_radius_m": None, "weave_m": 0}
    own = {"ground": {"fields": True}, "traffic": steady, "flight": {"speed_wander_mps": 1, "turns": turns}}
    return scenes.scene("C", 0, scenes.ROUGH, scenes.REAL, scenes.EARTH, near, own, {"areas": [lake]})


def main():
    job = Job(flight())
    targets = []
    warnings = Counter()
    processor = Processor(job.settings())
    for block in job.blocks():
        records = processor.push(block.samples, navigation=block.navigation)
        targets += [each.to_dict() for each in records if each.type == "target"]
        warnings.update(processor.status().warnings)
    *records, status = processor.flush()
    targets += [each.to_dict() for each in records if each.type == "target"]
    mended = {name: status.counters[name] for name in MENDINGS if status.counters[name]}
    flagged = sum("suspect_data" in each["flags"] for each in targets)
    figures = summarize(match(job.movers, targets))
    print(figures, list(warnings)[-20:], mended, flagged)
    assert not (warnings or status.warnings or mended or flagged)
    fill(
        "faults.md",
        "sound",
        f"In {status.time_s / 60:.0f} minutes no status had a warning, no pulse was mended, and none of the "
        f"{len(targets)} targets was flagged.",
    )


if __name__ == "__main__":
    main()
