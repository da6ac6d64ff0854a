"""Targets beside the truth, as text."""

import math
from collections.abc import Sequence

from streamgmti.cli.terminal import table
from streamgmti.simulation.evaluation import Match, summarize, true_state

_HEADER = ("time s", "along m", "true", "cross m", "true", "speed m/s", "true", "error m", "SNR dB", "")


def comparison(matches: Sequence[Match]) -> str:
    """A table of the targets beside their vehicles in order of time, and the score."""
    rows = sorted(map(_row, matches), key=lambda row: float(row[0]))
    figures = summarize(matches)
    lines = [
        table([_HEADER, *rows]),
        "",
        f"{figures['found']} of {figures['vehicles']} vehicles found, {figures['false']} false",
    ]
    if figures["found"]:
        lines.append(
            f"median error {figures['median_position_error_m']:.1f} m and "
            f"{figures['median_velocity_error_mps']:.2f} m/s; "
            f"{figures['share_within_two_sigma']:.0%} of errors within two sigma"
        )
    if "mapped_found" in figures:
        lines.append(
            f"{figures['on_right_road']} of {figures['mapped_found']} on mapped roads placed on the right one, "
            f"{figures['on_wrong_road']} on a wrong one"
        )
    return "\n".join(line.rstrip() for line in "\n".join(lines).splitlines())


def _row(each: Match) -> list[str]:
    """The cells under `_HEADER` for a target, a missed vehicle, or both."""
    target = each.target
    mover = each.mover
    time_s = target["time_s"] if target else (mover or {}).get("beam_center_time_s", 0.0)
    found = [f"{target[key]:.1f}" if target else "" for key in ("along_track_m", "cross_track_m", "speed_mps")]
    true = [""] * len(found)
    if mover:
        along, cross, *velocity = true_state(mover, time_s)
        true = [f"{value:.1f}" for value in (along, cross, math.hypot(*velocity))]
    error = f"{math.hypot(*each.error[:2]):.1f}" if target and mover else ""
    note = " ".join(target["flags"]) if target and mover else "false" if target else "missed"
    paired = [cell for pair in zip(found, true, strict=True) for cell in pair]
    return [f"{time_s:.1f}", *paired, error, f"{target['snr_db']:.0f}" if target else "", note]
