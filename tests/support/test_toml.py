import pytest

from streamgmti.errors import InputError
from streamgmti.support.toml import read_toml


@pytest.fixture
def read(tmp_path):
    def of_text(text):
        (tmp_path / "radar.toml").write_text(text, "utf-8")
        return read_toml(tmp_path / "radar.toml")

    return of_text


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("0,27", 0.27),
        ("5,3e9; # carrier", 5.3e9),
        ("0,125", 0.125),
        ("[0; -0,27]", [0, -0.27]),
        ("[1,2]", [1, 2]),
        ("True", True),
        ("Left", "left"),
        ("“left”", "left"),
    ],
)
def test_a_value_is_read_as_it_was_meant(typed, value, read):
    assert read(f"key = {typed}") == {"key": value}


def test_a_title_and_markdown_fences_are_skipped(read):
    assert read("My radar\n```toml\n[radar]\nprf_hz = 657\n```") == {"radar": {"prf_hz": 657}}


def test_keys_and_keywords_lose_their_case_and_names_keep_it(read):
    tables = read('[Map]\nSIDE = " Left"\nTerrain = ["Hills.TIF"]')
    assert tables == {"map": {"side": "left", "terrain": ["Hills.TIF"]}}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Title\nrange_m = 4,000", "line 2: 4,000 could have a decimal or a thousands comma"),
        ("a = 1\nA = 2", "a is given twice"),
        ("Title\na = 1\nb = = 2", "not valid TOML.*line 3"),
    ],
)
def test_what_is_not_plain_is_refused(text, words, read):
    with pytest.raises(InputError, match=words):
        read(text)
