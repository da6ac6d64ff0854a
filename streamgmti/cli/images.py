"""Commands that make focused images and search them."""

import cmath
import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from streamgmti.cli import options, terminal
from streamgmti.cli.maps import MapOptions
from streamgmti.errors import InputError

# Velocities are estimated for this many of the strongest detections.
_MAX_ESTIMATES = 1000


def image(
    recording: options.RecordingPath,
    out: Annotated[Path, typer.Option(metavar="FILE.npy", help="The image to write.")],
    config: options.ConfigFile = None,
    navigation: options.NavigationFile = None,
    overwrite: options.Overwrite = False,
    terrain: options.TerrainFiles = None,
    geoid: options.Geoid = None,
) -> None:
    """Focus a recording into balanced, co-registered images."""
    from streamgmti.batch.local import survey_recording
    from streamgmti.formats.guard import check_new, check_writable
    from streamgmti.formats.maps.files import open_maps
    from streamgmti.formats.outputs.images import grid_path, write_image
    from streamgmti.formats.recordings.sources import open_recording
    from streamgmti.imaging.focusing import Focuser

    source = MapOptions(terrain, geoid).over_recording(open_recording(recording, config, navigation))
    if out.suffix != ".npy" or not out.parent.is_dir():
        raise InputError(f"{out}: images are written as .npy, into a folder that exists; change --out")
    if len(source.span) > 2 * source.pulses.count:
        raise InputError(f"{recording}: more of it is gaps than pulses; image a recording without long gaps")
    maps = open_maps(source.config.map.model_copy(update={"roads": None}))
    check_writable(written := [out, grid_path(out)], [config, *source.files, *maps.files])
    check_new(written, overwrite)
    with terminal.progress("focusing", source.pulses.count + len(source.span)) as advance:
        survey = survey_recording(source, maps, advance)
        write_image(out, source, Focuser(source, survey, source.span), advance)
    for warning in survey.surroundings.warnings(0.0):
        terminal.say(f"warning: {warning}")
    terminal.say(f"wrote {out}: {len(source.span)} lines, {source.pulses.channels} channels, {source.pulses.bins} bins")


def detect_image(
    images: Annotated[list[Path], typer.Argument(metavar="IMAGE [AFT_IMAGE]", help="A pair in one file, or in two.")],
    method: Annotated[str | None, typer.Option(metavar="NAME", help="Replaces detection.method.")] = None,
    false_alarm_rate: Annotated[float | None, typer.Option(metavar="RATE", help="Per pixel.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings; [detection] alone is enough.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.jsonl", help="Instead of standard output.")] = None,
) -> None:
    """Find movers in a co-registered pair of focused complex images."""
    from streamgmti.config import Config
    from streamgmti.formats.drafts import drafted
    from streamgmti.formats.guard import check_writable
    from streamgmti.formats.outputs.images import grid_path, read_grid, read_images
    from streamgmti.formats.recordings.sources import read_variables
    from streamgmti.imaging import detect
    from streamgmti.imaging.chips import radial_velocity
    from streamgmti.support.settings import merged, validate
    from streamgmti.support.toml import read_toml

    if out and out.suffix != ".jsonl":
        raise InputError(f"{out}: detections are written as .jsonl; change --out")
    linked = [file for path in images for each in read_variables(path) for file in each.files] if out else []
    check_writable([out] if out else [], [config, *images, *linked, grid_path(images[0])])
    given = {
        key: value for key, value in (("method", method), ("false_alarm_rate", false_alarm_rate)) if value is not None
    }
    pixels = read_images(images)
    grid = read_grid(images[0])
    carried = {name: grid[name] for name in ("radar", "platform")} if grid else {}
    tables = merged(merged(carried, read_toml(config) if config else {}), {"detection": given})
    settings = validate(Config, tables, config or images[0]) if set(tables) != {"detection"} else None
    if settings and len(settings.radar.phase_centers_m) != pixels.shape[1]:
        raise InputError(f"{images[0]}: has {pixels.shape[1]} channels; list as many in radar.phase_centers_m")
    findings = detect.detect_image(pixels[:, 0], pixels[:, 1], **tables["detection"])
    lines = []
    pixels[:, 1] *= cmath.exp(1j * findings.phase_rad)
    for index, each in enumerate(findings.detections):
        fields = asdict(each)
        if grid:
            fields["image_along_track_m"] = grid["first_along_track_m"] + each.row * grid["along_track_spacing_m"]
            fields["slant_range_m"] = grid["near_range_m"] + each.column * grid["range_spacing_m"]
        if settings and index < _MAX_ESTIMATES:
            fields |= radial_velocity(pixels, each.row, each.column, settings, grid["beam_cosine"] if grid else 0.0)
        lines.append(json.dumps(fields) + "\n")
    if out:
        with drafted(out) as draft:
            draft.write_text("".join(lines))
    else:
        print("".join(lines), end="")
    terminal.say(
        f"{len(lines)} detections; {findings.over_threshold.sum()} of {findings.cells_tested} pixels over; "
        f"clutter coherence {findings.coherence:.4f} with {findings.looks:.1f} looks"
    )
