import html
import itertools
import re
import shutil

import pytest

from simstudy import InputError, load

ADEMP = ["Aims", "Data-generating mechanisms", "Estimands", "Methods", "Performance measures"]


@pytest.mark.parametrize("columns", [50, 72, 140])
def test_the_summary_fits_the_terminal_and_uses_its_width(cli, folder, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    for text in (cli("summarize", folder, "show=all").out, repr(load(folder))):
        assert columns - 25 < max(map(len, text.splitlines())) <= columns


def test_results_show_their_findings_and_table_without_their_folder(folder, tmp_path):
    results = load(shutil.copytree(folder, tmp_path / "copy"))
    shutil.rmtree(results.path)
    text, page = repr(results), results._repr_html_()
    assert re.match(r"Results of 'study': 6 cells, in\s", text)
    assert text.index("- Failures: _$x^$ failed") < text.index("empirical_se")
    assert page.index("Failures:") < page.index("<table")
    assert "&lt;b&gt;too few" in page
    assert not re.search("<script|<b>|<body", page)


@pytest.mark.slow
def test_long_results_show_their_first_rows_and_the_findings_of_all(go, toy):
    def last_is_off(data):
        return {"mean": data["y"].mean() + 9 * (len(data["y"]) == 41)}

    results = go([toy.normal], [last_is_off], grid={"n": list(range(2, 42))}, replicates=30)
    for shown in (repr(results), results._repr_html_()):
        assert "Showing the first 30 of 40 rows." in shown
        assert "biased upwards at n=41" in shown


def test_the_same_cell_is_marked_in_a_terminal_a_notebook_and_the_report(go, toy, tmp_path):
    def off(data):
        return {"mean": data["y"].mean() + 2}

    results = go([toy.normal], [toy.noisy, off], replicates=50)
    report = results.report(tmp_path / "a.html").read_text(encoding="utf-8")
    (in_terminal,) = re.findall(r"(\S+) \S+\)‡", repr(results))
    assert float(in_terminal) == pytest.approx(2, abs=0.2)
    for page in (results._repr_html_(), report):
        assert re.findall(r'<td class="marked">(\S+)', page) == [in_terminal]


def test_unfinished_results_say_so(stopped):
    with pytest.warns(UserWarning, match="partial"):
        results = load(stopped)
    for shown in (repr(results), results._repr_html_()):
        assert shown.index("PARTIAL RESULTS") < shown.index("Failures:")


def test_results_without_a_replicate_say_so(unstarted):
    with pytest.warns(UserWarning, match="partial"):
        results = load(unstarted)
    assert "No replicate has finished." in repr(results)
    assert "No replicate has finished." in results._repr_html_()


def test_results_whose_summary_was_replaced_still_have_a_repr(folder):
    results = load(folder)
    results.summary = results.summary[["value"]]
    assert repr(results) == "<Results of 'study', complete: .summary, .replicates>"
    assert results._repr_html_() is None


@pytest.mark.slow
def test_results_without_a_folder_write_a_report_with_findings_and_ademp(go, toy, tmp_path):
    grid = {"n": list(range(2, 13)), "mean": [0, 1]}
    results = go([toy.normal], [toy.noisy], grid=grid, description="Is <x> right?")
    page = results.report(str(tmp_path / "new" / "a.html")).read_text(encoding="utf-8")
    assert re.findall("<h2.*>(.*)</h2>", page)[:2] == ["Findings", "Design"]
    assert re.findall("<h3>(.*)</h3>", page) == ADEMP
    assert "Is &lt;x&gt; right?" in page
    assert "To evaluate noisy, for the estimand mean, across values of n and mean." in page
    assert "The true values are the same at all values of n." in page
    with pytest.raises(InputError, match="these results have no folder"):
        results.report()
    with pytest.raises(InputError, match=r"path must be a file that ends in \.html"):
        results.report(tmp_path / "a.pdf")


def test_the_report_goes_to_the_results_folder_by_default(unstarted):
    with pytest.warns(UserWarning, match="partial"):
        results = load(unstarted)
    assert results.report() == unstarted / "report.html"
    assert "PARTIAL RESULTS" in (unstarted / "report.html").read_text(encoding="utf-8")


def test_the_terminal_and_the_notebook_have_the_same_decimals_down_a_column(go, toy):
    results = go([toy.normal], [toy.average], grid={"n": [5, 500], "mean": [50]}, replicates=50)
    number = r"\d+\.\d+ \(<?\d+\.\d+\)"
    rows = [re.findall(number, line) for line in repr(results).splitlines()]
    rows = list(filter(None, rows))
    for upper, lower in zip(rows[::2], rows[1::2], strict=True):
        for column in zip(upper, lower, strict=True):
            assert len(set(map(len, re.findall(r"\.\d+", " ".join(column))))) == 1
    in_notebook = re.findall(number, html.unescape(results._repr_html_()))
    assert sorted(itertools.chain(*rows)) == sorted(in_notebook)
    assert in_notebook.count("1.000 (0.000)") >= 2  # the power
