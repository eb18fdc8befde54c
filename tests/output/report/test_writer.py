import base64
import math
import re
import shutil
import subprocess
import sys
import tomllib
from xml.etree import ElementTree

import openpyxl
import pytest

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.output.report.documents import toml_text

LABEL = "=1+1 <b>&_%#{}\\ é"


def test_a_whole_report(study_result, tmp_path):
    result = study_result(n=[30], priors=[LABEL], intervals=(), targets=["survival(0.5)"])
    paths = result.report(tmp_path)
    assert set(paths) == {path for path in tmp_path.rglob("*") if path.is_file()}
    assert {"tables/mean-mse-survival-0p5.tex", "figures/mse-survival-0p5.pdf", "report.xlsx"} <= {
        path.relative_to(tmp_path).as_posix() for path in paths
    }

    page = ElementTree.fromstring((tmp_path / "report.html").read_text(encoding="utf-8"))
    sources = [element.get("src") for element in page.iter() if element.get("src")]
    assert {
        base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources
    } == {
        (tmp_path / "figures" / f"{measure}-survival-0p5.png").read_bytes()
        for measure in ("bias", "mse")
    }
    assert not {element.tag for element in page.iter()} & {"script", "link", "b"}
    assert LABEL in "".join(page.itertext())
    assert tomllib.loads(next(page.iter("pre")).text) == result.run["spec"]

    read = re.findall(r"\{((?:tables|figures)/[^}]+)\}", (tmp_path / "report.tex").read_text())
    read += re.findall(r"\]\((figures/.+)\)", (tmp_path / "report.md").read_text(encoding="utf-8"))
    assert {tmp_path / (name if "." in name else f"{name}.tex") for name in read} == set(paths[4:])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_within_the_page(study_result, tmp_path):
    result = study_result(
        priors=[LABEL, "[x] λ 中 ~^|", "*", "long label " * 12, *"abcd"],
        removals=["first", "1 " * 90],
    )
    table = result.table
    table.loc[table["cell"] == 1, "value"] = math.inf
    table.loc[(table["cell"] == 2) & (table["estimator"] == "mle"), ["value", "used"]] = [
        math.nan,
        0,
    ]
    table.loc[table["cell"] == 3, ["value", "mcse"]] *= [-1e-12, 1e-12]
    result.report(tmp_path, figures=False)
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "report"], cwd=tmp_path, capture_output=True, input=b""
    )
    if b"booktabs.sty' not found" in run.stdout:
        pytest.skip("needs booktabs")
    assert run.returncode == 0, run.stdout[-1000:]
    assert b"Overfull" not in run.stdout


def test_the_workbook_keeps_numbers_unrounded_and_labels_as_text(study_result, tmp_path):
    result = study_result(priors=["=1+1", "#N/A"])
    result.table.loc[(result.table["cell"] == 4) & (result.table["measure"] == "mse"), "value"] = (
        math.inf
    )
    result.report(tmp_path, figures=False)
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {"=1+1", "#N/A", "(inf)", "inf"} <= {cell.value for cell in cells}
    row = next(row for row in book["2 mean-mse-rate"].iter_rows() if row[0].value == 2)
    assert [cell.value for cell in row] == pytest.approx(
        [2, 30, 20, 0.55, 1 / 600, 0.55, 2 / 600, 0.55, 3 / 600], 1e-15
    )
    assert [cell.number_format for cell in row[3:5]] == ["0.000", r"\(0.00000\)"]
    assert book["results"].max_row == len(result.table) + 1


def test_missing_extras_skip_their_part(study_result, tmp_path, monkeypatch):
    for module in ("matplotlib", "matplotlib.figure", "openpyxl"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.warns(ResultWarning) as caught:
        paths = study_result().report(tmp_path)
    assert [re.search(r"\[(\w+)\] extra", str(warning.message))[1] for warning in caught] == [
        "plot",
        "xlsx",
    ]
    assert {path.suffix for path in paths} == {".html", ".tex", ".md"}
    with pytest.raises(InputError, match=r"\[plot\] extra"):
        study_result().plot()


def test_a_crowded_figure_is_skipped_with_a_warning(study_result, tmp_path):
    result = study_result(n=[30], removals=[f"{k} 0" for k in range(37)], priors=(), intervals=())
    with pytest.warns(ResultWarning, match="37 panels"):
        assert tmp_path / "report.html" in result.report(tmp_path)


def test_nothing_is_written_when_refused(study_result, tmp_path):
    with pytest.raises(InputError, match="unknown numeric setting"):
        study_result().report(tmp_path / "out", x="size")
    (tmp_path / "report.tex").write_text("my paper")
    with pytest.raises(InputError, match="not written by jaxsurv"):
        study_result().report(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my paper"]


def test_the_spec_is_written_as_toml():
    spec = {
        "estimators": [
            {"prior": {"rate": [1e-7, 2]}, "label": 'a "b"\n\\ λ😀'},
            {"method": "mle", "intervals": []},
        ],
        "exact": False,
        "odd key": math.inf,
    }
    assert tomllib.loads(toml_text(spec | {"seed": None})) == spec
