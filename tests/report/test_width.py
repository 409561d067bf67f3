"""All output fits the terminal, and loses nothing by it."""

import os
import re
import shlex
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import load
from simstudy.cli.outcome import exit_code
from simstudy.core.display.width import command_lines, known_width
from simstudy.report.tables import terminal
from simstudy.report.tables.markdown import markdown_heading, markdown_paragraph, markdown_table
from simstudy.report.tables.text_table import TextTable


def widest(text):
    return max(map(len, text.splitlines()))


def test_lists_and_errors_fit_but_an_error_in_a_log_is_one_line(cli, monkeypatch):
    assert len(cli("list", "nothing").err.splitlines()) == 1
    monkeypatch.setenv("COLUMNS", "72")
    assert widest(cli("list", "nothing").err) <= 72
    assert widest(cli("list", "papers", "studies", "measures").out) <= 72


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_the_width_is_the_terminals_unless_columns_is_set(monkeypatch):
    import termios

    controller, device = os.openpty()
    with open(controller), open(device, "w") as stream:
        termios.tcsetwinsize(device, (24, 83))
        assert known_width(stream) == 83
        monkeypatch.setenv("COLUMNS", "140")
        assert known_width(stream) == 140


@pytest.mark.parametrize("width", [72, 140])
def test_a_printed_table_is_split_and_a_saved_one_is_not(cli, folder, monkeypatch, tmp_path, width):
    whole = cli("table", folder, "measures=all").out
    monkeypatch.setenv("COLUMNS", str(width))
    split = cli("table", folder, "measures=all").out
    assert width - 30 < widest(split) <= width
    number = r"-?[\d.]+ \([\d.]+\)"
    assert sorted(re.findall(number, split)) == sorted(re.findall(number, whole))
    cli("table", folder, "measures=all", "output=t.md")
    assert (tmp_path / "t.md").read_text(encoding="utf-8") == whole


def test_labels_that_leave_no_room_in_markdown_move_to_the_notes():
    keys = {"Scenario": ["a long name " * 4] * 2, "n": ["1", "2"]}
    text = markdown_table(TextTable("", keys, {("Bias",): ["0.1 (0.2)"] * 2}), 40)
    assert widest(text) <= 40
    assert "| 2   | 0.1 (0.2) |" in text
    assert "Row 2: Scenario a long name" in text


@pytest.mark.parametrize(("word", "start"), [("2.", r"2\."), ("-", r"\-"), ("2.5", "2.5")])
def test_a_wrapped_note_does_not_start_a_list(word, start):
    assert markdown_paragraph(f"{'a' * 29} {word} b", 30).splitlines()[1] == f"{start} b"


@given(st.lists(st.integers(1, 90), min_size=1, max_size=4), st.integers(60, 140))
def test_a_plain_table_fits_without_breaking_a_number(lengths, width):
    keys = {str(i): ["k" * length] for i, length in enumerate(lengths)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLUMNS", str(width))
        text = terminal.table(keys, {"bias": ["-0.123 (0.045)"]})
    assert widest(text) <= width
    assert text.count("k") == sum(lengths)
    assert "-0.123 (0.045)" in text


@pytest.mark.skipif(os.name != "posix", reason="other shells have no such continuation")
def test_a_long_command_is_continued_so_that_it_can_be_pasted(monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    words = ["simstudy", "replay", "my results", "scenario=a_long_name", "estimator=b", "n=1"]
    text = "\n".join(command_lines(words, sys.stderr))
    assert widest(text) <= 40
    assert shlex.split(text.replace("\\\n", "")) == words


@pytest.mark.parametrize(("level", "last"), [(1, "=" * 30), (2, "-" * 30), (3, "word**")])
def test_a_long_markdown_heading_is_wrapped_in_a_form_that_allows_it(level, last):
    title = " ".join(["word"] * 12)
    text = markdown_heading(title, level, 30)
    assert widest(text) <= 30
    assert text.count("word") == 12
    assert text.endswith(last)
    assert markdown_heading(title, level) == f"{'#' * level} {title}"


def test_the_error_after_a_run_fits_standard_error_when_the_output_is_piped(
    folder, monkeypatch, capsys
):
    def width_of(stream):
        return 40 if stream is sys.stderr else None

    monkeypatch.setattr("simstudy.core.display.width.known_width", width_of)
    assert exit_code(load(folder)) == 1
    assert widest(capsys.readouterr().err) <= 40
