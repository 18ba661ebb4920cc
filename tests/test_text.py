"""Text as users' editors and spreadsheets save it."""

import pytest

from spectjoint.text import decode

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        *("", "1", "ä", "# ü\n", "1\t2\n", "name: Läsion\n", "patient name := SØREN^Å\n"),
        "5 µm ± 1° – €\n",
        "# „Fuß“",  # in Windows-1252, its last two bytes are valid UTF-8
        pytest.param("1,2\n" * 100_000 + "# groß\n", id="an accent at the end of a long table"),
    ],
)
def test_western_text_in_every_encoding(text, encoding):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("text", ["1: 肝臓\n", "# " + "Печень" * 40])
def test_other_scripts(text, encoding):
    assert decode(text.encode(encoding)) == text


def test_line_ends_and_the_end_mark_of_dos():
    assert decode(b"a\r\nb\rc\r\r\nd\n\x1a") == "a\nb\nc\nd\n"


def test_a_header_is_read_though_binary_data_follow_it():
    assert decode(b"!INTERFILE :=\n" + bytes(500) + b"\x81\xff").startswith("!INTERFILE :=\n")
