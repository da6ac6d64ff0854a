import pytest

from streamgmti.errors import InputError
from streamgmti.support.text import printable, read_lines, read_text, read_verbatim


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.txt"


def lines_of(path, **options):
    return [line for batch in read_lines(path, **options) for line in batch]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_and_newline_gives_the_same_text(encoding, path):
    path.write_bytes("a = 3°\r\nb\rc\n".encode(encoding))
    assert read_text(path, 100) == "a = 3°\nb\nc\n"
    assert lines_of(path) == ["a = 3°", "b", "c"]


def test_typeset_spaces_and_minus_signs_are_made_plain_unless_the_text_is_wanted_verbatim(path):
    path.write_bytes("a\xa0= −1\x1a".encode())
    assert read_text(path, 100) == "a = -1"
    assert read_verbatim(path, 100) == "a\xa0= −1\x1a"


def test_a_guessed_code_page_is_logged_only_for_a_file_with_names(path, caplog):
    path.write_bytes("Straße".encode("cp1252"))
    read_verbatim(path, 100)
    assert not caplog.text
    assert read_verbatim(path, 100, has_names=True) == "Straße"
    assert "Windows-1252" in caplog.text


def test_an_unfinished_last_line_can_be_left_out(path):
    path.write_text("1\n2")
    assert (lines_of(path), lines_of(path, whole_only=True)) == (["1", "2"], ["1"])


def test_a_line_across_two_batches_stays_whole(path):
    lines = ["x" * 999] * 1100
    path.write_text("\n".join(lines))
    assert lines_of(path) == lines


@pytest.mark.parametrize("read", [lambda path: read_text(path, 100), lines_of])
def test_a_missing_or_binary_file_is_refused(read, path):
    with pytest.raises(InputError, match="No such file"):
        read(path)
    path.write_bytes(b"abc\0def")
    with pytest.raises(InputError, match="not a text file"):
        read(path)


def test_a_file_over_the_limit_is_refused(path):
    path.write_bytes(b"x" * (2**20 + 1))
    with pytest.raises(InputError, match="larger than the 1 MiB allowed"):
        read_text(path, 2**20)


def test_control_characters_are_not_printed():
    assert printable("é\x1b[2J\n") == "é?[2J?"
