"""The report of one recording, as one HTML file."""

import math
from pathlib import Path
from typing import Any

from streamgmti.formats.recordings.recording import Recording
from streamgmti.imaging.focusing import Focuser
from streamgmti.model.geodesy import TrackFrame
from streamgmti.simulation.evaluation import match, summarize, true_state
from streamgmti.stream.road_view import drawn_roads
from streamgmti.view import figures
from streamgmti.view.ground_map import ground_map
from streamgmti.view.observer import MAX_IMAGED_S, MAX_TARGETS, Observer
from streamgmti.view.page import page


def write_report(path: Path, recording: Recording, observer: Observer, movers: list[dict[str, Any]] | None) -> None:
    """Write the page, from an observer that has watched the whole recording. `movers` is the truth, if any."""
    assert observer.status is not None
    status = observer.status
    survey = observer.survey
    snapshot = observer.snapshot
    steady = recording.before_changes()
    data: dict[str, Any] = {
        "status": status.to_dict() | {"stream": recording.stream},
        "duration_s": recording.duration_s,
        "settings": recording.config.model_dump(
            mode="json", include={"radar", "platform", "processing", "detection", "estimation"}
        ),
        "targets": observer.targets,
        "notes": [],
        "figures": {},
    }
    if status.counters["targets"] > MAX_TARGETS:
        data["notes"].append(f"The first {MAX_TARGETS} of {status.counters['targets']} targets are shown.")
    if recording.changes:
        data["notes"].append(
            f"The radar's window, PRF or carrier has changed by {recording.time_s(recording.changes[0][0]):.1f} s. "
            "The settings, the image and the figures are of the pulses before that, and the targets of all."
        )
    if survey and snapshot and steady and observer.first_pulse in (span := steady.span):
        plan = survey.plan
        lines = span[: round(MAX_IMAGED_S * survey.plan.prf_hz)]
        image = ground_map(Focuser(steady, survey, lines), survey, lines)
        data["map"] = {"image": figures.gray_image(image.levels_db), "extent": image.extent_m}
        data["map"] |= {"origin_deg": image.origin_deg, "swaths_deg": observer.coverage.outlines_deg, "roads": []}
        if image.origin_deg and (roads := survey.surroundings.maps.roads):
            data["map"]["roads"] = drawn_roads(roads, *image.origin_deg, math.sqrt(2) * max(map(abs, image.extent_m)))
        data["segment_time_s"] = snapshot.segment.time_s
        if lines != span:
            data["notes"].append(f"The image covers the first {MAX_IMAGED_S:.0f} s.")
        data["settings"]["processing"] |= {"segment_pulses": plan.segment_pulses, "hop_pulses": plan.hop_pulses}
        data["figures"] = {
            each.__name__: each(snapshot, plan)
            for each in (figures.range_doppler, figures.magnitude_phase, figures.responses)
        }
        data["figures"]["range_time"] = figures.range_time(observer, plan)
    if movers is not None:
        data |= _truth(
            movers, observer.targets, status.counters["targets"] <= MAX_TARGETS, survey.frame if survey else None
        )
    path.write_text(page("report", "streamgmti report", data), "utf-8")


def _truth(
    movers: list[dict[str, Any]], targets: list[dict[str, Any]], complete: bool, frame: TrackFrame | None
) -> dict[str, Any]:
    """Each vehicle where it was at its target's time, or if it was missed, when it crossed the beam."""
    matches = match(movers, targets)
    places = []
    for each in matches:
        if each.mover and (each.target or (complete and "beam_center_time_s" in each.mover)):
            time_s = each.target["time_s"] if each.target else each.mover["beam_center_time_s"]
            state = true_state(each.mover, time_s).tolist()
            place_deg = frame and frame.to_geodetic(*state[:2])
            places.append({"id": each.target and each.target["id"], "state": state, "place_deg": place_deg})
    return {"truth": places[: 2 * MAX_TARGETS], "score": summarize(matches) if complete else None}
