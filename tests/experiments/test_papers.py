"""The papers' folders: every printed number is accounted for, and those that should
reproduce do.
"""

import functools
import itertools

import pytest

import jaxsurv as js
from experiments.reproduction.command import counts, reproduce
from experiments.reproduction.matching import FIGURE, Figure, figure_of, is_cell_of
from experiments.reproduction.paper import PAPERS, ROOT, Paper, Run
from experiments.reproduction.verdicts import compare
from jaxsurv.spec.plans import expand
from jaxsurv.spec.top import Analysis


@functools.cache
def promised(run):
    """The cells and figures that a spec asks for, by docs/spec.md, without running it."""
    keys = run.keys()
    spec = Analysis(**keys) if run.data else js.Study(**keys)
    estimates = (
        ["estimate", "risk", "posterior_mse"] if run.data else ["mean", "bias", "mse", "rmse"]
    )
    estimates += keys.get("extra_measures", [])
    ends = ["lower", "upper", "length"] if run.data else ["coverage", "length"]
    summaries = (
        {"mle": ["variance"], "mcmc": ["median", "mode", "sd", "skewness"]} if run.data else {}
    )
    figures = {Figure("failures", "", "", "", "", "mean")}
    for target, method in itertools.product(spec.targets, spec.estimators):
        for prior in getattr(method, "hyperpriors", [getattr(method, "label", "")]):
            rows = [
                (loss, "", measure)
                for loss in getattr(method, "losses", [""])
                for measure in estimates
            ]
            rows += [
                ("", interval, measure)
                for interval in getattr(method, "intervals", [])
                for measure in ends
            ]
            rows += [("", "", measure) for measure in summaries.get(method.method, [])]
            figures |= {Figure(target, method.method, loss, prior, *rest) for loss, *rest in rows}
    cells = []
    for model, entry in itertools.product(keys.get("models", []), keys.get("plans", [])):
        rates = model.get("rate")
        truth = (
            {"rate1": rates[0], "rate2": rates[1]} if isinstance(rates, list) else {"rate": rates}
        )
        for plan, removals in expand(entry):
            sizes = {
                name: getattr(plan, name, None) for name in ("n", "m", "group_size", "time_limit")
            }
            cells.append(truth | sizes | {"removals": removals})
    return cells, figures


@pytest.mark.parametrize("name", PAPERS)
def test_every_printed_number_has_a_row_of_a_spec_or_a_reason(name):
    paper = Paper.load(name)
    for row in paper.printed:
        if not (run := paper.run_of(row)):
            assert paper.obstacle(row), row
            continue
        cells, figures = promised(run)
        read = paper.read(row)
        assert figure_of(read) in figures, row
        assert run.data or sum(is_cell_of(read, cell) for cell in cells) == 1, row
    specs = {run.spec for run in map(paper.run_of, paper.printed) if run}
    assert specs == set((ROOT / name).glob("*.toml")) - {ROOT / name / "paper.toml"}


@pytest.fixture
def judged(tmp_path, monkeypatch):
    """Judges some printed rows.

    Their specs keep only those rows' targets, as each one adds to a compilation.
    """

    def judge(name, wanted):
        paper, keys = Paper.load(name), Run.keys
        rows = [row for row in paper.printed if wanted(row)]
        targets = sorted({figure_of(row).target for row in rows})
        monkeypatch.setattr(Run, "keys", lambda run: keys(run) | {"targets": targets})
        return reproduce(paper, rows, tmp_path)

    return judge


def verdicts(table, query):
    return table.query(query)["verdict"].value_counts().to_dict()


def test_okasha2020s_mice(judged):
    table = judged("okasha2020", lambda row: row["dataset"])
    assert verdicts(table, "measure == 'estimate'") == {"agrees": 44}
    assert verdicts(
        table, "measure != 'estimate' and table == '1' and estimator == 'ebayes' and loss == 'se'"
    ) == {"agrees": 6}
    assert verdicts(table, "measure != 'estimate' and loss == 'linex(1.5)'") == {"differs": 20}


@pytest.mark.slow
def test_shojaee2024s_simulation_tables_agree_except_survival_under_linex():
    paper = Paper.load("shojaee2024")
    rows = [row for row in paper.printed if not row["dataset"]]
    exact = js.run_study(paper.run_of(rows[0]).spec).table.query("target != 'failures'")
    # The spread of one replication, as if the estimates were normal: this saves the simulation that
    # would measure it.
    labels = ["cell", *FIGURE[:-1]]
    moments = exact[labels].join(
        exact.pivot(index=labels, columns="measure", values="value"), on=labels
    )
    variance = moments["mse"] - moments["bias"] ** 2
    of_squares = 2 * variance**2 + 4 * variance * moments["bias"] ** 2
    spread = variance.where(exact["measure"] == "mean", of_squares) ** 0.5
    table = compare(paper, rows, {paper.run_of(rows[0]): exact.assign(spread=spread, status="ok")})
    assert (table["mcse"] == 0).all()
    wrong = "target == 'survival' and loss == 'linex(0.25)'"
    assert verdicts(table, wrong) == {"differs": 72}
    assert verdicts(table, f"not ({wrong})") == {"agrees": 567}
    assert counts(table).loc["3"].to_dict() == {"agrees": 143, "differs": 72, "not_comparable": 0}


def test_shojaee2024s_fibres(judged):
    table = judged(
        "shojaee2024", lambda row: row["dataset"] == "fibre20mm" and row["target"] != "survival"
    )
    assert verdicts(table, "m == '69'") == {"agrees": 18}
    assert verdicts(table, "m != '69'") == {"not_comparable": 38}


def test_ashour2014s_mice(judged):
    table = judged("ashour2014", lambda row: row["dataset"] and "boot" not in row["estimator"])
    assert verdicts(table, "estimator != 'wald'") == {"agrees": 12}
    assert verdicts(table, "estimator == 'wald'") == {"differs": 4}


def test_okasha2021s_fluid(judged):
    table = judged("okasha2021", lambda row: row["dataset"] and row["at"] in ("", "10"))
    second_mle = "dataset == 'fluid_t9' and estimator == 'mle'"
    assert verdicts(table, f"table == '5' and not ({second_mle})") == {"agrees": 34}
    survival = table.query("table == '6'")
    assert list(survival["computed"]) == pytest.approx(
        list(survival["value"].astype(float)), rel=0.0013
    )


def test_eliwa2022s_gastric(judged):
    methods = ("mle", "wald", "logit", "arcsine")
    table = judged("eliwa2022", lambda row: row["dataset"] and row["estimator"] in methods)
    assert verdicts(table, "estimator in ('mle', 'wald') and target not in ('delta', 'theta')") == {
        "agrees": 16
    }
    assert verdicts(table, "estimator == 'arcsine' and target == 'survival'") == {"agrees": 3}
    assert verdicts(table, "estimator == 'logit' and target == 'survival'") == {"differs": 3}
    assert verdicts(table, "target in ('delta', 'theta')") == {"not_comparable": 8}
