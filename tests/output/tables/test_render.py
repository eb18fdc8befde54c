import math
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from rich.cells import cell_len

import jaxsurv
from jaxsurv.errors import InputError
from jaxsurv.output.tables import render
from jaxsurv.output.tables.latex import escape_latex

WIDE_FORMATS = ["table", "markdown", "latex", "html"]
AWKWARD = ["<script>a&b</script>", "a|b *c* _d_ `e`", "[x](y) $z$ ~~s~~", "\\input{x} 5% #1"]


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def html_rows(fragment):
    """The rows of every table, as a parser sees them."""
    rows = ElementTree.fromstring(f"<root>{fragment}</root>").iter("tr")
    return [[" ".join("".join(cell.itertext()).split()) for cell in row] for row in rows]


def markdown_rows(text):
    return html_rows(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text))


def test_a_row_per_cell_and_a_column_per_estimator(study_table):
    table = study_table()
    lines = words(render(table, "table"))
    assert "Settings: weibull, progressive, removals = first, rate = 0.5, shape = 1.5." in lines
    assert "rate = 0.5: mean (MSE)" in lines
    assert "2 30 20 0.550 (0.00167) 0.550 (0.00333)" in lines
    assert "3 50 10 0.940 (0.40)" in lines
    row = ["2", "30", "20", "0.550 (0.00167)", "0.550 (0.00333)"]
    assert row in html_rows(render(table, "html"))
    assert row in markdown_rows(render(table, "markdown"))
    assert r"$2$ & $30$ & $20$ & $0.550\ (0.00167)$ & $0.550\ (0.00333)$ \\" in render(
        table, "latex"
    )


@pytest.mark.parametrize("format", WIDE_FORMATS)
def test_every_format_explains_its_digits(study_table, format):
    assert "Digits follow the Monte Carlo error" in render(study_table(), format)


def test_other_measures(study_table):
    assert "2 30 20 0.050 (0.00167) 0.050 (0.00333)" in words(
        render(study_table(), "table", measures=["bias", "mse"])
    )
    for measures, message in [
        (["mes"], "unknown measure"),
        (["mse"] * 3, "one or two"),
        (["mse", "length"], "share"),
    ]:
        with pytest.raises(InputError, match=message):
            render(study_table(), "table", measures=measures)


@pytest.mark.parametrize("width", [60, 100])
def test_a_large_study_fits_the_width_and_loses_nothing(study_table, width):
    priors = [f"prior {k}" for k in range(17)] + ["a very long label " * 8, "中文" * 30]
    table = study_table(
        n=range(30, 90, 10), m=(5, 10, 15, 20), removals=("first", "1 2 " * 200), priors=priors
    )
    text = render(table, "table", width)
    assert max(map(cell_len, text.splitlines())) <= width
    shown = re.findall(r"\((0\.\d{5})\)", text)
    assert sorted(shown) == sorted(
        f"{value:.5f}" for value in table.query("measure == 'mse'")["value"]
    )


def test_fewer_replications_are_marked_and_counted(study_table):
    table = study_table()
    table.loc[(table["cell"] == 2) & (table["estimator"] == "mle"), "used"] = 987
    table.loc[table["cell"] == 3, "used"] = 640
    table.loc[(table["cell"] == 4) & (table["estimator"] == "bayes"), ["value", "mcse", "used"]] = [
        math.nan
    ] * 2 + [0]
    lines = words(render(table, "table"))
    assert "2 30 20 1000 0.550 (0.00167)* 0.550 (0.00333)" in lines
    assert "3 50 10 640 0.600 (0.00200) 0.600 (0.00400)" in lines
    assert "4 50 20 1000 0.550 (0.00100) n/a*" in lines
    assert {"2 30 20 1000 987 1000", "4 50 20 1000 1000 0"} <= set(lines)


def test_an_open_interval_is_left_out_of_the_length_only(study_result):
    result = study_result(
        left_out=[
            (2, "rate", "mle", "", "", "wald", "unbounded interval", 448),
            (3, "rate", "mle", "", "", "wald", "no failures", 10),
        ]
    )
    table = result.table
    table.loc[(table["cell"] == 2) & (table["measure"] == "length"), "used"] = 552
    table.loc[(table["cell"] == 3) & (table["interval"] == "wald"), "used"] = 990
    lines = words(result.render(width=200))
    assert {"1 30 10 1000", "2 30 20 1000 (552)", "3 50 10 990"} <= set(lines)
    assert lines[-2:] == [
        "Left out of the length, but not the coverage, of mle wald for rate: "
        "448 replications in cell 2 (unbounded interval).",
        "Left out of mle wald for rate: 10 replications in cell 3 (no failures).",
    ]


def test_exact_and_infinite_results(study_table):
    table = study_table().assign(mcse=0.0, used=math.nan)
    table.loc[
        (table["cell"] == 2) & (table["estimator"] == "mle") & (table["measure"] == "mse"), "value"
    ] = math.inf
    text = render(table, "table")
    assert "2 30 20 0.55 (inf) 0.55 (0.00333333)" in words(text)
    assert "Exact results in each of 4 cells." in text
    assert r"(\infty)" in render(table, "latex")


def test_an_unknown_error_is_admitted(study_table):
    table = study_table()
    assert "unknown" not in render(table)
    table.loc[0, "mcse"] = math.inf
    assert "Some errors are unknown or infinite" in render(table)


def test_a_truth_that_varies_gets_a_column(study_table):
    table = study_table(targets=("rate", "mean"))
    table.loc[table["target"] == "mean", "truth"] = table["n"] / 4
    assert "2 30 20 0.550 (0.00167) 0.550 (0.00333) 7.5 0.550 (0.00167) 0.550 (0.00333)" in words(
        render(table)
    )


def test_one_cell_has_a_row_per_target_or_per_estimator(study_table):
    few = words(render(study_table(n=[30], m=[20], targets=("rate", "shape"))))
    assert {"Mean failures 20.", "shape 0.5 0.550 (0.00167) 0.550 (0.00333)"} <= set(few)
    assert "bayes e se 0.550 (0.01000)" in words(
        render(study_table(n=[30], m=[20], priors="abcde"))
    )


def test_estimators_with_one_name_are_both_shown(study_table):
    assert "2 30 20 0.550 (0.00167) 0.550 (0.00333) 0.550 (0.00500)" in words(
        render(study_table(priors=["", ""]))
    )


def test_joined_studies_with_clashing_cells_are_refused(study_table):
    with pytest.raises(InputError, match="cell 1 has two sets of settings"):
        render(pd.concat([study_table(), study_table(n=[99])]))


def test_labels_stay_text(study_table):
    table = study_table(priors=AWKWARD)
    assert set(AWKWARD) <= {cell for row in html_rows(render(table, "html")) for cell in row}
    headings = {cell for row in markdown_rows(render(table, "markdown")) for cell in row}
    assert {f"bayes {label} se" for label in AWKWARD} <= headings
    assert r"\textbackslash{}input\{x\} 5\% \#1" in render(table, "latex")
    assert "\x1b" not in render(study_table(priors=["\x1b[2J"]), "table")


def test_latex_is_ascii():
    assert escape_latex("[λ] é_ß--中") == r"{[}$\lambda${]} \'{e}\_\ss{}-{}-{[}U+4E2D{]}"


def test_a_long_latex_table_is_cut_into_floats_that_fit_a_page(study_table):
    text = render(study_table(n=range(30, 90), priors=(), intervals=()), "latex")
    heights = [
        body.count("\\\\\n") for body in re.findall(r"\\midrule(.*?)\\bottomrule", text, re.DOTALL)
    ]
    assert max(heights) <= 48
    assert sum(heights) == 2 * 120  # the cells and the estimates


@pytest.fixture
def fit_table():
    rows = [
        ("rate", "mle", "", "", "", "estimate", 0.123456789, "ok"),
        ("rate", "mle", "", "", "", "se", 0.05, "ok"),
        ("rate", "mle", "", "", "wald", "lower", 0.025, "ok"),
        ("rate", "mle", "", "", "wald", "upper", 0.22, "ok"),
        ("rate", "bayes", "ge(3)", "flat", "", "estimate", math.nan, "the moment is infinite"),
    ]
    return pd.DataFrame(
        rows,
        columns=["target", "estimator", "loss", "prior", "interval", "measure", "value", "status"],
    )


def test_a_fit_has_a_column_per_measure(fit_table):
    lines = words(render(fit_table))
    assert {
        "rate mle 0.123457 0.05",
        "rate mle wald 0.025 0.22",
        "rate bayes flat ge(3) n/a [1]",
    } <= set(lines)
    assert "[1] the moment is infinite" in lines
    families = pd.concat([fit_table.assign(family=name) for name in ("weibull", "burr12")])
    assert {"weibull rate mle 0.123457 0.05", "burr12 rate mle 0.123457 0.05"} <= set(
        words(render(families))
    )


@pytest.mark.parametrize("format", WIDE_FORMATS)
def test_a_fit_gives_its_reasons_in_every_format(fit_table, format):
    assert "the moment is infinite" in render(fit_table, format)
    assert "target" in render(fit_table.head(0), format)


def test_any_other_table_is_shown_as_it_is():
    table = pd.DataFrame(
        {"removals": ["10 0*4", "0*4 10"], "value": [0.25, math.nan], "best": [True, False]}
    )
    expected = [["removals", "value", "best"], ["10 0*4", "0.25", "True"], ["0*4 10", "", "False"]]
    assert markdown_rows(render(table, "markdown")) == html_rows(render(table, "html")) == expected
    with pytest.raises(InputError, match="did you mean 'latex'"):
        render(table, "tex")


def test_reading_results_imports_neither_jax_nor_matplotlib():
    code = "import sys, jaxsurv.workflows.study.result\n"
    code += "sys.exit(bool({'jax', 'matplotlib'} & set(sys.modules)))"
    assert (
        subprocess.run(
            [sys.executable, "-c", code], cwd=Path(jaxsurv.__file__).parents[1]
        ).returncode
        == 0
    )
