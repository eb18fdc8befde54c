import shutil
from pathlib import Path

import pytest

from jaxsurv.cli import main


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(
        Path(__file__).parents[1] / "workflows/study/store/stored_format_1", tmp_path / "study"
    )


def report(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["report", *map(str, arguments)])
    return stopped.value.code


def test_files_go_into_the_study_folder_and_are_listed(folder, capsys):
    for _ in range(2):  # a report replaces an earlier one
        assert report(folder, "--no-figures") == 0
        listed = set(map(Path, capsys.readouterr().out.splitlines()))
        assert listed == {path for path in (folder / "report").rglob("*") if path.is_file()}
    assert folder / "report" / "report.html" in listed


def test_a_format_prints_and_writes_nothing(folder, capsys):
    assert report(folder, "--format", "markdown", "--measure", "bias", "--measure", "rmse") == 0
    assert "0.11 (0.53)" in capsys.readouterr().out
    assert not (folder / "report").exists()


def test_with_out_as_well_the_output_holds_only_results(folder, tmp_path, capsys):
    assert report(folder, "--format", "csv", "--out", tmp_path / "paper", "--no-figures") == 0
    assert capsys.readouterr().out == (folder / "results.csv").read_text()
    assert (tmp_path / "paper" / "report.tex").is_file()


def test_bad_input_exits_with_2(folder, capsys):
    assert report(folder / "results.csv") == 2
    assert "this is a file" in capsys.readouterr().err
    assert report(folder, "--out", folder / "run.json", "--no-figures") == 2
    assert "cannot write there" in capsys.readouterr().err
