"""Tables for a manuscript, from fixed estimates whose measures can be worked out by hand."""

import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from simstudy import InputError, Study, load, run
from simstudy.aggregate import NEEDS, measure_names
from simstudy.report.groups import filtered, select_all
from simstudy.report.pages.tabulate import table_text
from simstudy.report.tables.arrange import Arrangement, summary_tables
from simstudy.report.tables.latex import latex_tables
from simstudy.report.tables.markdown import markdown_table
from simstudy.report.tables.text_table import TextTable


def cells(markdown):
    lines = [line for line in markdown.splitlines() if line.startswith("|")]
    return [[part.strip() for part in line.split("|")[1:-1]] for line in lines]


@pytest.fixture
def known(cli, tmp_path):
    """Four replicates each, with an SE of 1. `a` misses the truth once, and `b` twice."""
    lines = ["method,gamma,replicate,estimate,se"]
    for gamma in (1, 1.5):
        for method, estimates in {"a": [0, 0, 0, 4], "b": [0, 0, 4, 4]}.items():
            lines += [f"{method},{gamma},{i},{value},1" for i, value in enumerate(estimates)]
    (tmp_path / "fits.csv").write_text("\n".join(lines))
    options = ["truth=0", "columns.estimator=method", "by=[gamma]", "reference=a", "output=out"]
    assert cli("summarize", "fits.csv", *options).code == 0
    return tmp_path / "out"


def test_headings_are_words_with_units_and_repeated_labels_are_blank(known):
    measures = ["bias", "coverage", "coverage_difference"]
    text = table_text(known, measures=measures, percent=True, labels={"gamma": "γ", "a": "Cox"})
    heading, _, *rows = cells(text)
    assert heading == ["γ", "Estimator", "Bias", "Coverage (%)", "Coverage difference (% points)"]
    # The MCSEs are 2/√4, √(16/3)/√4, √(0.75 × 0.25/4), √(0.5 × 0.5/4) and 0.5/√4.
    assert rows[:2] == [
        ["1", "Cox", "1.0 (1.0)", "75 (22)", ""],
        ["", "b", "2.0 (1.2)", "50 (25)", "-25 (25)"],
    ]
    assert text.startswith("**Performance of each estimator, from 4 replicates**")
    assert "compared with Cox, on the same data sets" in text
    assert "compared with" not in table_text(known, measures="bias")


def test_a_measure_that_is_a_percentage_already_is_not_scaled_again(known):
    plain = table_text(known, measures="model_se_error")
    assert cells(plain)[0][-1] == "Error in model SE (%)"
    assert cells(plain)[2][-1].startswith("-50 ")  # the model SE is 1, and the empirical SE 2
    assert table_text(known, measures="model_se_error", percent=True) == plain


def test_csv_keeps_its_names_and_digits(cli, known):
    done = cli("table", known, "format=csv", "percent=true", "labels.bias=B", "caption=C")
    assert done.out == table_text(known, format="csv")
    assert ",coverage,coverage_mcse," in done.out
    assert "no effect" in done.err


def test_a_caption_does_not_hide_the_measure_or_its_unit(known):
    text = table_text(known, measures="coverage", rows="gamma", percent=True, caption="Mine")
    assert text.startswith("**Mine**")
    assert "Coverage (%) of each estimator" in text


@pytest.mark.parametrize(
    "labels",
    [
        ["labels.gamma=γ", "labels.a=Cox, adjusted"],
        ["labels={gamma:γ}", "labels.estimator.a='Cox, adjusted'"],
        ["labels={gamma:'γ',a:'Cox, adjusted'}"],
    ],
)
def test_the_command_takes_text_literally_and_agrees_with_python(cli, known, labels):
    caption = "Morris's design [1], 95% intervals"
    words = {"gamma": "γ", "a": "Cox, adjusted"}
    expected = table_text(load(known), labels=words, caption=caption, gamma=1.5)
    assert cli("table", known, *labels, f"caption={caption}", "gamma=1.5").out == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"gama": "γ"}}, "unknown name in labels: 'gama'. Did you mean 'gamma'"),
        ({"labels": {"a": "b"}}, "both 'a' and 'b' as 'b'"),
        ({"labels": {"mse": "Bias"}}, "both 'bias' and 'mse' as 'Bias'"),
        ({"labels": {"a": ""}}, "the label of a must be text"),
        ({"labels": ["a"]}, "labels must be a mapping"),
        ({"percent": "yes"}, "percent must be true or false"),
        ({"marks": 0}, "marks must be true or false"),
        ({"caption": 3}, "caption must be text"),
        ({"label": "a}b"}, "label must be a key for LaTeX"),
        ({"where": 3}, "where must be a mapping"),
        ({"percents": True}, "unknown key 'percents'. Did you mean 'percent'"),
    ],
)
def test_invalid_wording_is_refused(known, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        table_text(known, **options)


def clashing(rng, *, percent=1, label="u", labels=1, caption=1, marked=False, Measure=1):
    return rng.normal(size=3), {"mean": 0.0}


def mean(data):
    return {"mean": data.mean()}


@pytest.fixture(scope="module")
def clash(tmp_path_factory):
    grid = {"percent": [10, 20], "label": ["u", "v"], "labels": [1, 2], "caption": [1, 2]}
    grid |= {"marked": [False, True], "Measure": [1, 2]}
    path = tmp_path_factory.mktemp("clash") / "out"
    run(Study([clashing], [mean], grid=grid, replicates=3), path, n_jobs=1, progress=False)
    return path


def test_a_parameter_named_like_an_option_still_filters(cli, clash):
    filters = {"percent": 20, "label": "v", "labels": 2, "caption": 1}
    text = cli("table", clash, *(f"{key}={value}" for key, value in filters.items())).out
    assert "with percent = 20, label = v, labels = 2, caption = 1," in text
    assert len(cells(text)) == 2 + 4
    assert "‡" not in text
    assert table_text(clash, **filters) == text
    assert "unknown value of label: 'w'" in cli("table", clash, "label=w").err
    both = cli("table", clash, "percent=true", "percent=10", "labels.percent=Dose").out
    assert "with Dose = 10" in both


def test_the_users_names_win_over_a_measures_and_no_column_is_lost(clash):
    text = table_text(clash, labels={"mean": "Average"}, measures="mean")
    assert "of Average for the estimand Average" in text
    assert cells(text)[0][-1] == "Mean"
    rows = ["measure", "Measure"]
    assert cells(table_text(clash, rows=rows, columns="label"))[0][:2] == rows


def test_results_without_a_folder_have_a_table(go, toy, tmp_path):
    results = go([toy.normal], [toy.average])
    text = table_text(results, format="latex", output=tmp_path / "t.tex")
    assert "Empirical SE" in text
    assert (tmp_path / "t.tex").read_text() == text


def test_a_parameter_that_does_not_apply_is_not_read_as_a_repeat():
    keys = {"cut": ["1", "1", "", ""], "Estimator": ["a", "b", "c", "d"]}
    table = TextTable("", keys, {("x",): list("1234")}, blank_repeats=True)
    assert [row[0] for row in table.rows] == ["1", "", "–", ""]


def test_only_the_marked_result_is_marked(known):
    whole = select_all(known)
    (group,) = filtered(whole, {"estimator": "b", "gamma": 1.5}).groups
    marked = {(group.key(whole.names), "bias")}
    (table,) = summary_tables(whole, Arrangement(measures=["mean", "bias"]), marked)
    assert [row[3] for row in table.rows] == ["1.0 (1.0)", "2.0 (1.2)", "1.0 (1.0)", "2.0 (1.2)‡"]
    assert markdown_table(table).count("‡") == 2  # with the note
    assert latex_tables([table]).count(r"\ddagger") == 2


def test_marks_can_be_turned_off(go, toy):
    def off(data):
        return {"mean": data["y"].mean() + 2}

    results = go([toy.normal], [off], replicates=50)
    assert "‡" in results.table()
    assert "‡" not in results.table(marks=False)


def test_a_continued_latex_table_repeats_its_row_labels_but_not_its_label():
    keys = {"Scenario": ["only"] * 60, "n": list(map(str, range(60)))}
    table = TextTable("T", keys, {("x",): ["1"] * 60}, blank_repeats=True)
    text = latex_tables([table, table], "tab:t")
    assert text.count(r"\begin{table}") == text.count("only &") == 4
    assert re.findall(r"\\label\{(.*)\}", text) == ["tab:t", "tab:t-2"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_greek_and_special_characters_compile(cli, known, tmp_path, monkeypatch):
    greek = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
    caption = rf"{greek} 95% a_b & #1 {{x}} \input ~^ ± × ≤ µ é e{chr(0x301)} -- –"
    labels = ["labels.gamma=θ̂", "labels.a=β₁²", "labels.b=[x̄]"]
    monkeypatch.setenv("COLUMNS", "60")
    text = cli("table", known, "format=latex", f"caption={caption}", "label=t:a_b", *labels).out
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{text}\end{{document}}",
        encoding="utf-8",
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert r"\newlabel{t:a_b}{{1}" in (tmp_path / "paper.aux").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "form"), [("t.tex", "latex"), ("t.CSV", "csv"), ("t", "markdown")]
)
def test_the_suffix_chooses_the_format_unless_one_is_given(cli, known, tmp_path, name, form):
    cli("table", known, f"output={name}")
    assert (tmp_path / name).read_text() == table_text(known, format=form)
    cli("table", known, f"output={name}", "format=markdown")
    assert (tmp_path / name).read_text().startswith("**Performance")


def test_a_suffix_of_another_format_gives_a_warning(known, tmp_path):
    with pytest.warns(UserWarning, match=r"t\.docx contains markdown text"):
        load(known).table(output=tmp_path / "t.docx")


def test_csv_keeps_its_columns_and_says_how_to_add_a_filtered_one(cli, known):
    options = ["table", known, "gamma=1.5", "measures=[bias]", "format=csv"]
    printed = cli(*options)
    assert printed.out.startswith("scenario,estimator,estimand,bias,bias_mcse\n")
    kept = cli(*options, printed.err.split()[-1].rstrip("."))
    assert kept.out.startswith("scenario,gamma,estimator,estimand,bias,bias_mcse\nfits,1.5,a,")
    assert not kept.err


def test_a_table_is_a_string_that_a_notebook_renders(known):
    text = load(known).table()
    assert isinstance(text, str)
    assert text._repr_markdown_() == text
    latex = load(known).table(format="latex")
    assert not hasattr(latex, "_repr_markdown_")
    shown = []
    latex._repr_pretty_(SimpleNamespace(text=shown.append), False)
    assert shown == [latex]


@pytest.fixture
def wide():
    """Three measures of three estimators, of which about five columns fit across a page."""
    values = {}
    for measure in ("Bias", "Coverage", "Power"):
        for estimator in "abc":
            values[measure, estimator] = ["0.123456 (0.001234)"] * 30
    return TextTable("Results", {"n": list(map(str, range(30)))}, values)


def test_panels_are_cut_between_upper_headings_unless_one_is_too_wide(wide):
    def sizes(limit):
        return [len(panel.values) for panel in wide.panels(lambda part: len(part.values) <= limit)]

    assert (sizes(5), sizes(7), sizes(2)) == ([3, 3, 3], [6, 3], [2, 1] * 3)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
def test_a_continued_table_keeps_its_number(wide, tmp_path):
    body = latex_tables([wide, wide], "tab:a")
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "m.tex").write_text(f"{start}\n{body}\n\\end{{document}}")
    command = ["pdflatex", "-interaction=batchmode", "m"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    numbers = (tmp_path / "m.aux").read_text()
    assert body.count("(continued)") == 4
    assert r"\newlabel{tab:a-2}{{2}" in numbers
    assert numbers.count(r"\contentsline") == 2


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("empse", "empirical_se"),
        ("modelse", "model_se"),
        ("cover", "coverage"),
        ("becover", "bias_eliminated_coverage"),
        ("relprec", "relative_precision"),
        ("relerror", "model_se_error"),
    ],
)
def test_a_measure_named_as_in_rsimsum_gets_our_name(cli, known, theirs, ours):
    for command, key in (("table", "measures"), ("plot", "measure"), ("summarize", "show")):
        assert f"Did you mean {ours!r}? Valid" in cli(command, known, f"{key}={theirs}").err


def test_a_measure_that_was_not_computed_is_not_called_unknown(cli, known):
    reason = "relative_bias was not computed for these results: it needs estimates and a true value"
    assert reason in cli("table", known, "measures=relative_bias").err
    assert reason in cli("table", known, "labels.relative_bias=RB").err
    assert reason in cli("plot", known, "measure=relative_bias").err
    assert reason in cli("summarize", known, "show=[bias,relative_bias]").out
    assert list(NEEDS) == measure_names()
