"""The facts of a recording, and what looks wrong anywhere in it."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from streamgmti.formats.recordings.recording import Recording
from streamgmti.model.maps import Maps
from streamgmti.model.plan import Plan
from streamgmti.pipeline.engine import Engine
from streamgmti.records import Record, Segment, Status
from streamgmti.support.decibels import power_db
from streamgmti.support.units import MIB

# Channels that differ in power by more than this suggest a faulty receiver.
_IMBALANCE_DB = 10.0
# Ground that cancels by less than this is faint, or is read along the wrong axes.
_POOR_CANCELLATION_DB = 10.0
_MENDED = {
    "pulses_offset": "a DC offset in {} pulses",
    "pulses_interfered": "narrow-band interference in {} pulses",
    "channel_steps": "steps in a channel's phase, gain or range ({})",
}


class _Pass(NamedTuple):
    """What calibrating on the whole recording has shown. `flagged` gives each flag's count of segments and first time.

    `levels_db` are the channels' median powers. `smoothed` and `speed_corrected` are as in `Flight`.
    """

    status: Status
    flagged: dict[str, tuple[int, float]]
    levels_db: np.ndarray
    smoothed: bool
    speed_corrected: bool


def _look_through(recording: Recording, maps: Maps, advance: Callable[[int], None]) -> _Pass:
    """Mend and calibrate on every pulse, without searching for vehicles."""
    engine = Engine(recording.config, maps, searching=False)
    powers = []
    counts: Counter[str] = Counter()
    firsts_s: dict[str, float] = {}

    def note(records: Iterator[Record]) -> None:
        for record in records:
            for flag in record.flags if isinstance(record, Segment) else ():
                counts[flag] += 1
                firsts_s.setdefault(flag, record.time_s)

    for block in recording.blocks():
        note(engine.feed(block, recording.stream))
        # One pulse of each block is enough for a median.
        powers.append(np.square(block.samples[0], dtype=float).sum(axis=2).mean(axis=1))
        advance(len(block.samples))
    flight = engine.chain.flight if engine.chain else None
    mended = (flight.smoothed, flight.speed_corrected) if flight else (False, False)
    *_, status = engine.flush()
    assert isinstance(status, Status)
    levels_db = power_db(np.median(np.nan_to_num(powers), axis=0) + np.finfo(float).tiny)
    return _Pass(status, {flag: (count, firsts_s[flag]) for flag, count in counts.items()}, levels_db, *mended)


def inspect_recording(
    recording: Recording, maps: Maps, advance: Callable[[int], None]
) -> tuple[dict[str, str], list[str]]:
    """The recording's facts by their names, and what looks wrong. `advance` is told how many pulses each block had."""
    plan = Plan.of(recording.config, recording.pulses.bins)
    seen = _look_through(recording, maps, advance)
    facts = _facts(recording, plan, seen)
    if mended := _mended(seen):
        facts["mended"] = "; ".join(mended)
    if recording.changes:
        facts["changes"] = f"{len(recording.changes)} of window, PRF or carrier; measured figures are from after them"
    if maps.heights:
        facts["terrain"] = f"every {maps.heights.spacing_m:.0f} m, at {maps.heights.extent}"
    if maps.roads:
        facts["roads"] = f"{len(maps.roads.ids)}, at {maps.roads.extent}"
    return facts, _problems(recording, plan, seen)


def _facts(recording: Recording, plan: Plan, seen: _Pass) -> dict[str, str]:
    """The facts that every recording has."""
    pulses = recording.pulses
    figures = seen.status.calibration
    speed_mps = plan.config.platform.speed_mps
    missing = len(recording.span) - pulses.count
    # The ATI phase of the first baseline makes a whole turn at this radial velocity.
    turn_mps = plan.wavelength_m * speed_mps / 2 / plan.baselines_m[1]

    def measured(name: str, form: str) -> str:
        return form.format(figures[name]) if name in figures else "not measurable"

    return {
        "layout": pulses.layout,
        "size": f"{pulses.count} pulses, {pulses.channels} channels, {pulses.bins} range bins",
        "duration": f"{recording.duration_s:.2f} s, with {missing} pulses missing",
        "slant range": f"{plan.range_m(0):.0f} to {plan.range_m(plan.bins - 1):.0f} m",
        "navigation": f"{len(recording.navigation)} fixes"
        if recording.navigation
        else "none: straight and level flight",
        "channel powers": ", ".join(f"{level:.1f} dB" for level in seen.levels_db),
        "coherence": measured("coherence", "{:.4f}"),
        "cancellation": measured("cancellation_db", "{:.1f} dB"),
        "channel lag": measured("channel_lag_pulses", "{:.2f} pulses")
        + f"; the settings give {plan.baselines_m[-1] / speed_mps * plan.prf_hz:.2f}",
        "Doppler centroid": measured("doppler_centroid_hz", "{:.1f} Hz"),
        "blind speeds": f"radial, every {plan.alias_mps:.1f} m/s (PRF) and {turn_mps:.1f} m/s (first baseline)",
        "segments": f"{plan.segment_pulses} pulses, every {plan.hop_pulses}",
        "detection": f"{plan.config.detection.method} at {plan.config.detection.false_alarm_rate:g} per cell",
        "passage": f"{plan.mid_dwell_s:.1f} s in the beam; {plan.history_bytes // MIB} MB of history",
    }


def _mended(seen: _Pass) -> list[str]:
    """The faults that the processor has put right, in words."""
    counters = seen.status.counters
    figures = seen.status.calibration
    mended = [form.format(counters[name]) for name, form in _MENDED.items() if counters[name]]
    if seen.smoothed:
        mended.append("rounded, noisy or sparse fixes, by smoothing")
    # After a change of mode, the new calibration may have no figures yet.
    if seen.speed_corrected and "speed_mps" in figures:
        mended.append(f"the speed, which the ground shows to be {figures['speed_mps']:.1f} m/s")
    if figures.get("missed_sway_mps2"):
        mended.append(f"a sway of {figures['missed_sway_mps2']:.3f} m/s² rms, by the ground's drift")
    return mended


def _problems(recording: Recording, plan: Plan, seen: _Pass) -> list[str]:
    """The processor's warnings and flags, and what else would explain a poor result."""
    problems = list(seen.status.warnings)
    for flag, (count, first_s) in seen.flagged.items():
        subject = "1 segment is" if count == 1 else f"{count} segments are"
        problems.append(f"{subject} flagged {flag}, the first at {first_s:.2f} s")
    if recording.pulses.count < plan.mid_dwell_s * plan.prf_hz / 2:
        problems.append("the recording is shorter than one passage, so expect detections and no targets")
    if (imbalance_db := np.ptp(seen.levels_db)) > _IMBALANCE_DB:
        problems.append(f"the channels differ in power by {imbalance_db:.0f} dB; check the receivers")
    if seen.status.calibration.get("cancellation_db", np.inf) < _POOR_CANCELLATION_DB:
        problems.append("the ground hardly cancels; check recording.axes, or it is faint")
    # The Doppler width 2 · v · θ / λ exceeds the PRF when v · θ exceeds λ · PRF / 2.
    if plan.config.platform.speed_mps * plan.beamwidth_rad > plan.alias_mps:
        problems.append("the PRF is under the beam's Doppler width, so ground fills every row")
    return problems
