import pytest

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.workflows.plugins import load_plugins


def test_a_file_runs_once_until_it_is_edited(tmp_path, capsys):
    path = tmp_path / "mine.py"
    for word in ("é", "é", "b", "é"):
        source = (
            "import dataclasses\r\n@dataclasses.dataclass\r\n"
            f"class A:\r\n    x: 'int'\r\nprint('{word}')"
        )
        path.write_bytes(source.encode("utf-8-sig"))
        assert len(load_plugins([path, str(path)])) == 1
    assert capsys.readouterr().out.split() == ["é", "b"]


def test_a_name_means_the_family_of_the_plugin_loaded_last(tmp_path, monkeypatch):
    monkeypatch.setitem(FAMILIES, "mine", None)
    for name in ("Weibull", "Burr12"):
        source = (
            "import jaxsurv; from jaxsurv.model.families.base import FAMILIES; "
            f"FAMILIES['mine'] = jaxsurv.{name}"
        )
        (tmp_path / f"{name}.py").write_text(source)
    for name in ("Weibull", "Burr12", "Weibull"):
        load_plugins(tmp_path / f"{name}.py")
        assert FAMILIES["mine"] is getattr(js, name)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (b"x = 1\ndef f(:", r"mine.py, line 2: not valid Python"),
        (b"def f():\n    return 1 / 0\nf()", r"mine.py, line 2: ZeroDivisionError"),
        (b"import jaxsurv\njaxsurv.Exponential(-1)", r"mine.py, line 2: rate must be"),
        (b"raise SystemExit(3)", r"mine.py, line 1: SystemExit"),
        (b"x = '\xff'", r"mine.py: not Python source"),
        (None, r"mine.py: No such file"),
    ],
)
def test_a_bad_file_is_reported_every_time(tmp_path, source, message):
    if source is not None:
        (tmp_path / "mine.py").write_bytes(source)
    for _ in range(2):
        with pytest.raises(js.InputError, match=message):
            load_plugins(tmp_path / "mine.py")


@pytest.mark.parametrize("paths", [3, [None], js.Weibull])
def test_only_paths_are_plugins(paths):
    with pytest.raises(js.InputError, match="the path of a Python file"):
        load_plugins(paths)
