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

_IMBALANCE_DB = 10.0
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
    levels_db = 10 * np.log10(np.median(np.nan_to_num(powers), axis=0) + np.finfo(float).tiny)
    return _Pass(status, {flag: (count, firsts_s[flag]) for flag, count in counts.items()}, levels_db, *mended)


def inspect_recording(
    recording: Recording, maps: Maps, advance: Callable[[int], None]
) -> tuple[dict[str, str], list[str]]:
    """What it is, and what looks wrong. `advance` is told how many pulses each block had."""
    plan = Plan.of(recording.config, recording.pulses.bins)
    pulses = recording.pulses
    status, flagged, levels, smoothed, speed_corrected = _look_through(recording, maps, advance)
    figures = status.calibration
    speed = plan.config.platform.speed_mps
    missing = len(recording.span) - pulses.count
    dwell_s = plan.dwell_s(plan.range_m(plan.bins / 2))
    aliases_mps = plan.alias_mps
    turn_mps = plan.wavelength_m * speed / 2 / plan.baselines_m[1]

    def measured(name: str, form: str) -> str:
        return form.format(figures[name]) if name in figures else "not measurable"

    facts = {
        "layout": pulses.layout,
        "size": f"{pulses.count} pulses, {pulses.channels} channels, {pulses.bins} range bins",
        "duration": f"{recording.duration_s:.2f} s, with {missing} pulses missing",
        "slant range": f"{plan.range_m(0):.0f} to {plan.range_m(plan.bins - 1):.0f} m",
        "navigation": f"{len(recording.navigation)} fixes"
        if recording.navigation
        else "none: straight and level flight",
        "channel powers": ", ".join(f"{level:.1f} dB" for level in levels),
        "coherence": measured("coherence", "{:.4f}"),
        "cancellation": measured("cancellation_db", "{:.1f} dB"),
        "channel lag": measured("channel_lag_pulses", "{:.2f} pulses")
        + f"; the settings give {plan.baselines_m[-1] / speed * plan.prf_hz:.2f}",
        "Doppler centroid": measured("doppler_centroid_hz", "{:.1f} Hz"),
        "blind speeds": f"radial, every {aliases_mps:.1f} m/s (PRF) and {turn_mps:.1f} m/s (first baseline)",
        "segments": f"{plan.segment_pulses} pulses, every {plan.hop_pulses}",
        "detection": f"{plan.config.detection.method} at {plan.config.detection.false_alarm_rate:g} per cell",
        "passage": f"{dwell_s:.1f} s in the beam; {plan.history_bytes >> 20} MB of history",
    }
    mended = [form.format(status.counters[name]) for name, form in _MENDED.items() if status.counters[name]]
    if smoothed:
        mended.append("rounded, noisy or sparse fixes, by smoothing")
    # After a change of mode, the new calibration may have no figures yet.
    if speed_corrected and "speed_mps" in figures:
        mended.append(f"the speed, which the ground shows to be {figures['speed_mps']:.1f} m/s")
    if figures.get("missed_sway_mps2"):
        mended.append(f"a sway of {figures['missed_sway_mps2']:.3f} m/s² rms, by the ground's drift")
    if mended:
        facts["mended"] = "; ".join(mended)
    if recording.changes:
        facts["changes"] = f"{len(recording.changes)} of window, PRF or carrier; measured figures are from after them"
    if maps.heights:
        facts["terrain"] = f"every {maps.heights.spacing_m:.0f} m, at {maps.heights.extent}"
    if maps.roads:
        facts["roads"] = f"{len(maps.roads.ids)}, at {maps.roads.extent}"
    problems = list(status.warnings)
    for flag, (count, first_s) in flagged.items():
        problems.append(f"{count} segments are flagged {flag}, the first at {first_s:.2f} s")
    checks = {
        "the recording is shorter than one passage, so expect detections and no targets": pulses.count
        < dwell_s * plan.prf_hz / 2,
        f"the channels differ in power by {np.ptp(levels):.0f} dB; check the receivers": np.ptp(levels) > _IMBALANCE_DB,
        "the ground hardly cancels; check recording.axes, or it is faint": figures.get("cancellation_db", np.inf)
        < _POOR_CANCELLATION_DB,
        "the PRF is under the beam's Doppler width, so ground fills every row": 2 * speed * plan.beamwidth_rad
        > 2 * aliases_mps,
    }
    return facts, problems + [text for text, failed in checks.items() if failed]
