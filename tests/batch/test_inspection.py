"""A fault gets the same words live, in `process`, in pieces and in `inspect`, however late it comes."""

from dataclasses import replace

import numpy as np
import pytest

from streamgmti.batch.inspection import inspect_recording
from streamgmti.batch.pieces import merge, process_piece, split
from streamgmti.formats.recordings.sources import open_campaign
from streamgmti.model.maps import NO_MAPS
from streamgmti.model.modes import Mode
from tests import scenes, spoiling
from tests.commands import end_frames, in_process, read_jsonl, stream_frames, through_run, write_settings

pytestmark = pytest.mark.slow

QUIET_S = 20


@pytest.fixture
def broken(samples, tmp_path):
    np.save(tmp_path / "broken.npy", np.concatenate([samples[:1700], samples[1750:]]))
    return tmp_path / "broken.npy"


def test_the_commands_agree(broken, config_file, tmp_path, capsys):
    in_process("process", broken, "--config", config_file, "--out", tmp_path / "out.jsonl")
    records = read_jsonl(tmp_path / "out.jsonl")
    spoiling.assert_named(records, "from 2.59 s on", "were lost")
    live, _ = through_run(config_file, [*stream_frames(np.load(broken)), end_frames()])
    assert live[-1]["warnings"] == records[-1]["warnings"] and scenes.results(live) == scenes.results(records)
    in_process("inspect", broken, "--config", config_file)
    shown = capsys.readouterr().out
    assert f"warning: {records[-1]['warnings'][0]}" in shown and "2 segments are flagged break, the first at" in shown


def test_inspect_looks_to_the_end_and_says_what_it_has_mended(samples, config_file, tmp_path, capsys):
    quiet = np.random.default_rng(0).normal(0, 100, (QUIET_S * 657, *samples.shape[1:])).astype(np.int16)
    late = np.concatenate([quiet, samples + np.int16(80)])
    late[-500:-490] = 0
    np.save(tmp_path / "late.npy", late)
    in_process("inspect", tmp_path / "late.npy", "--config", config_file)
    shown = capsys.readouterr().out
    assert "flagged zeros, the first at 24." in shown and "a DC offset in 3" in shown


def test_inspect_gives_a_corrected_speed_unless_a_later_mode_has_no_figures(tmp_path):
    samples, config = scenes.integers(spoiling.CALM), scenes.settings(spoiling.CALM, platform={"speed_mps": 124})
    # The last pulses are empty, so a mode that begins with them never finds the ground.
    np.save(tmp_path / "slow.npy", np.concatenate([samples, np.zeros_like(samples[:200])]))
    ((_, recording),) = open_campaign([tmp_path / "slow.npy"], write_settings(tmp_path / "slow.toml", config), None)
    mended = inspect_recording(recording, NO_MAPS, id)[0]["mended"]
    speed_mps = float(mended.removeprefix("the speed, which the ground shows to be ").split()[0])
    assert speed_mps == pytest.approx(128, abs=0.4)
    pulse = len(samples)
    moved = Mode.of(config.radar).changed({"near_range_m": config.radar.near_range_m + 40}, pulse)
    facts = inspect_recording(replace(recording, changes=((pulse, moved),)), NO_MAPS, id)[0]
    assert facts["cancellation"] == "not measurable" and facts["changes"].startswith("1 of window")


def test_pieces_that_do_not_see_a_break_still_flag_their_targets(tmp_path, config_file):
    described = scenes.scene(duration_s=15, vehicles=[scenes.vehicle(13.2, 3400, 9, 7)], ground={"patch_db": 0})
    np.save(tmp_path / "long.npy", np.delete(scenes.integers(described), np.arange(300, 305), axis=0))
    ((source, recording),) = open_campaign([tmp_path / "long.npy"], config_file, None)
    results = list(map(process_piece, split(source, recording, NO_MAPS, 12)))
    assert spoiling.suspects(results[1]) == [False]
    spoiling.assert_named(list(merge(recording, results)), "from 0.46 s on")
