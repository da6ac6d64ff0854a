"""The manual's examples run, and its references are whole."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import streamgmti as package
from streamgmti.cli import app
from streamgmti.simulation.scene import Scene
from streamgmti.stream.intake import COUNTERS
from tests import scenes
from tests.commands import read_jsonl, streamgmti

ROOT = Path(__file__).parents[1]


def text(page):
    return (ROOT / "docs" / page).read_text()


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", text(page), re.S)


@pytest.mark.slow
def test_the_tutorial(traffic, tmp_path):
    np.save(tmp_path / "pulses.npy", scenes.pulses(traffic).transpose(2, 0, 1))
    (tmp_path / "radar.toml").write_text(blocks("tutorial.md", "toml")[0])
    lines = "".join(blocks("tutorial.md", "sh")).splitlines()
    shown = [streamgmti(*shlex.split(line)[1:], cwd=tmp_path).stdout for line in lines]
    assert shown[0].endswith("nothing looks wrong\n")
    scenes.assert_all_found(traffic, read_jsonl(tmp_path / "targets.jsonl"))
    assert read_jsonl(tmp_path / "again.jsonl") == read_jsonl(tmp_path / "targets.jsonl")
    assert all((tmp_path / name).stat().st_size for name in re.findall(r"--out (\S+\.\w+)", " ".join(lines)))


@pytest.mark.slow
def test_the_python_page(traffic, config_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("pulses.npy", scenes.pulses(traffic))
    exec("".join(blocks("python.md", "python")), {})
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 6 and lines[4:] == ["0 records missed", "50 70 1.0"]


def keys_of(model):
    for name, field in model.model_fields.items():
        inner = [
            each
            for each in (field.annotation, *getattr(field.annotation, "__args__", ()))
            if hasattr(each, "model_fields")
        ]
        yield from keys_of(inner[0]) if inner else [name]


@pytest.mark.slow
def test_every_setting_command_counter_and_public_name_is_documented(reference):
    settings = set(keys_of(package.Config))
    for page, names in (
        ("configuration.md", settings),
        ("simulation.md", set(keys_of(Scene)) - settings),
        ("commands.md", [command.callback.__name__.replace("_", "-") for command in app.registered_commands]),
        ("operations.md", [*COUNTERS, "pulses_unprocessed", *reference[-1]["counters"], *reference[-1]["calibration"]]),
        ("wire-format.md", {key for record in reference for key in record}),
        ("python.md", package.__all__),
    ):
        assert [name for name in names if not re.search(rf"`{name}\b", text(page))] == []


def test_every_module_that_a_page_names_exists():
    modules = [
        each.as_posix()
        for folder in ("streamgmti", "tests", "tools", "examples")
        for each in (ROOT / folder).rglob("*.py")
    ]
    named = {name for page in (ROOT / "docs").glob("*.md") for name in re.findall(r"`([\w/]+\.py)`", page.read_text())}
    assert named and [name for name in named if not any(each.endswith(f"/{name}") for each in modules)] == []


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not anchor or re.search(f"^#+ {anchor.replace('-', '[- ]')}$", target.read_text(), re.M | re.I), (
                page,
                anchor,
            )
