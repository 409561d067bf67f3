import pytest

from simstudy.cli.dispatch import COMMANDS


@pytest.mark.parametrize("command", ["help", *COMMANDS])
@pytest.mark.parametrize("width", [56, 72])
def test_help_fits_and_keeps_every_word(cli, monkeypatch, command, width):
    words = cli(command, "--help").out.split()
    monkeypatch.setenv("COLUMNS", str(width))
    text = cli(command, "--help").out
    assert max(map(len, text.splitlines())) <= width
    assert text.replace(" \\\n", "\n").split() == words


def test_a_wrapped_description_stays_in_its_column_and_each_usage_on_its_line(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = cli("summarize", "--help").out
    assert "\n       simstudy summarize FILE truth=0.5 [key=value ...]\n" in text
    assert f"df, lower,\n{' ' * 29}upper, p_value, reject, truth, replicate,\n" in text
