"""The facts of a recording, measured on its first seconds."""

from collections import Counter

import numpy as np

from streamgmti.formats.recordings.recording import Recording
from streamgmti.model.maps import Maps
from streamgmti.model.plan import Plan
from streamgmti.pipeline.chain import Chain
from streamgmti.records import Segment

_MEASURED_S = 12.0
_IMBALANCE_DB, _POOR_CANCELLATION_DB = 10.0, 10.0


def inspect_recording(recording: Recording, maps: Maps) -> tuple[dict[str, str], list[str]]:
    """What it is, and what looks wrong."""
    plan, pulses = Plan.of(recording.config, recording.pulses.bins), recording.pulses
    chain, flags, powers = Chain(plan, maps, Counter(), searching=False), Counter[str](), []
    for block in recording.blocks(0, recording.span.start + _MEASURED_S * plan.prf_hz):
        chain.flight.add(block.navigation)
        powers.append(np.square(block.samples, dtype=float).sum(axis=3).mean(axis=2))
        for record, _ in chain.take(block.samples, block.first_pulse, False):
            flags.update(record.flags if isinstance(record, Segment) else ())
    levels = 10 * np.log10(np.median(np.nan_to_num(np.concatenate(powers)), axis=0) + 1e-300)
    figures = chain.calibration_figures()
    speed = plan.config.platform.speed_mps
    missing = len(recording.span) - pulses.count
    dwell_s, aliases_mps = plan.dwell_s(plan.range_m(plan.bins / 2)), plan.alias_mps
    turn_mps = plan.wavelength_m * speed / 2 / plan.baselines_m[1]

    def measured(name: str, form: str) -> str:
        return form.format(figures[name]) if name in figures else "not measurable"

    facts = {
        "layout": pulses.layout,
        "size": f"{pulses.count} pulses, {pulses.channels} channels, {pulses.bins} range bins",
        "duration": f"{len(recording.span) / plan.prf_hz:.2f} s, with {missing} pulses missing",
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
    if maps.heights:
        facts["terrain"] = f"every {maps.heights.spacing_m:.0f} m, at {maps.heights.extent}"
    if maps.roads:
        facts["roads"] = f"{len(maps.roads.ids)}, at {maps.roads.extent}"
    problems = [*chain.warnings(), *(f"{count} segments are flagged {flag}" for flag, count in flags.items())]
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
