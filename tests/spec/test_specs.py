import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsurv as js
from jaxsurv import limits
from jaxsurv.reading.sources import read_data
from jaxsurv.reading.specs import read_spec
from jaxsurv.spec.top import Analysis
from jaxsurv.workflows.fit.preparation import make_setting
from jaxsurv.workflows.study.cells import make_cells

MODEL = {"family": "weibull", "rate": [0.5, 1], "shape": 1.5, "known": ["shape"], "masking": 0.1}
PLAN = {
    "scheme": "hybrid1",
    "n": 6,
    "m": 3,
    "removals": "first",
    "time_limit": 1.0,
    "group_size": 2,
}
COMMON = {
    "seed": 1,
    "level": 0.9,
    "targets": ["cv"],
    "estimators": [{"method": "mle", "intervals": ["wald"]}],
}
STUDY = {
    "replications": 10,
    "models": [MODEL],
    "plans": [PLAN],
    "min_failures_per_cause": 0,
    **COMMON,
}
ANALYSIS = {
    "model": {"family": "weibull", "shape": 1.5, "known": ["shape"]},
    "plan": PLAN,
    **COMMON,
}


def cells(**changes):
    return make_cells(js.Study(**STUDY | changes))


def test_a_grid_varies_its_last_key_fastest_and_gives_each_scheme_its_own_keys():
    plan = {
        "scheme": ["progressive", "hybrid1"],
        "removals": ["1 0", [0, 0, 2]],
        "time_limit": [1, 2],
    }
    found = [
        (cell.plan.scheme, cell.removals, getattr(cell.plan, "time_limit", None))
        for cell in cells(plans=[plan])
    ]
    hybrid = [("hybrid1", removals, limit) for removals in ("1 0", "0*2 2") for limit in (1, 2)]
    assert found == [("progressive", "1 0", None), ("progressive", "0*2 2", None), *hybrid]


def test_objects_and_tables_make_the_same_cell():
    (objects,) = cells(
        models=[js.Weibull(np.array([0.5, 1]), 1.5)], plans=[js.Hybrid1([3, 0, 0], 1, group_size=2)]
    )
    (tables,) = cells(models=[MODEL | {"masking": 0}])
    assert objects.identity() == tables.identity()


def test_a_resolved_spec_reads_back(tmp_path):
    resolved = js.Study(**STUDY).to_dict()
    (tmp_path / "run.json").write_text(json.dumps({"spec": resolved}))
    assert js.Study(**read_spec(tmp_path / "run.json")[0]).to_dict() == resolved


def test_the_default_is_the_free_parameters_by_mle():
    study = js.Study(models=[MODEL], plans=[PLAN], replications=1e3)
    assert [method.method for method in study.estimators] == ["mle"]
    assert [target.name for target in make_cells(study)[0].setting.targets] == ["rate1", "rate2"]


def test_a_target_is_skipped_for_models_without_it():
    found = cells(models=[js.Exponential(1), js.Weibull(1, 2)], targets=["shape", "mean"])
    assert [[target.name for target in cell.setting.targets] for cell in found] == [
        ["mean"],
        ["shape", "mean"],
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replication": 5}, "unknown key 'replication'; did you mean 'replications'"),
        ({"replications": 0}, "replications: must be greater"),
        ({"replications": True}, "replications: must be a number"),
        ({"seed": -1}, "seed"),
        ({"level": 95}, "level: must be less than 1"),
        ({"format_version": 99}, "upgrade"),
        ({"targets": ["beta"]}, "targets: unknown target 'beta'"),
        ({"models": MODEL}, "double brackets"),
        ({"models": []}, "models"),
        (
            {"models": [{"family": "weibull", "rate": 1}]},
            "models entry 1: .* needs a value for shape",
        ),
        ({"models": [MODEL | {"family": "weibul"}]}, "did you mean 'weibull'"),
        (
            {"models": [MODEL | {"rate": [1, 0]}]},
            r"rate must be positive and finite, not 0 \(position 2\)",
        ),
        ({"models": [MODEL | {"rate": [1, True]}]}, "not true or false"),
        ({"models": [MODEL | {"rate": 0.5, "shape": [1, 2]}]}, "shape must be one number"),
        ({"models": [MODEL | {"rate": 1}]}, "masking .* needs a list of rates"),
        ({"models": [MODEL | {"masking": 2}]}, "probability"),
        ({"models": [MODEL | {"known": ["rate", "shape"]}]}, "nothing to estimate"),
        (
            {"plans": [PLAN, PLAN | {"removals": [1, 1, 2]}]},
            "plans entry 2: removals do not add up",
        ),
        (
            {"plans": [PLAN | {"scheme": "progressive"}]},
            "plans entry 1: the progressive scheme has no time_limit",
        ),
        ({"plans": [PLAN | {"time_limit": None}]}, "needs a time_limit"),
        ({"plans": [PLAN | {"time_limit": -1}]}, "time_limit must be positive"),
        ({"plans": [PLAN | {"n": []}]}, "empty list"),
        ({"plans": [PLAN | {"seed": 1}]}, "plans entry 1: seed belongs at the top level"),
        (
            {"estimators": [{"method": "mle", "replications": 1}]},
            "replications belongs at the top level",
        ),
        ({"estimators": [{"method": "ml"}]}, "did you mean 'mle'"),
        ({"estimators": [{"method": "mle", "intervals": ["walt"]}]}, "did you mean 'wald'"),
    ],
)
def test_a_bad_study_names_the_key_and_the_fix(changes, message):
    with pytest.raises(js.InputError, match=message):
        cells(**changes)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"plans": [{"n": 100_001}]}, "100,000"),
        ({"plans": [{"n": 16**5000}]}, "100,000"),
        ({"plans": [{"n": [*range(95_000, 100_002)]}]}, "100,000"),
        ({"plans": [{"n": range(1, 10**30)}]}, "100,000"),
        ({"plans": [{"removals": "0*999999999999"}]}, "100,000"),
        ({"plans": [{"removals": [10**18] * 20}]}, "100,000"),
        ({"plans": [{"removals": [0] * 100_001}]}, "100,000"),
        ({"plans": [{"removals": "0*0 " * 250_001}]}, "1,000,000 characters"),
        ({"plans": [{"n": 5, "group_size": 10**9 + 1}]}, "1,000,000,000"),
        (
            {"plans": [{key: range(1, 1001) for key in ("n", "m", "group_size")}]},
            "1,000,000,000 cells",
        ),
        ({"models": [MODEL] * 10_001}, "limit is 10,000"),
        ({"models": [MODEL] * 5_000, "plans": [PLAN] * 3}, "limit is 10,000"),
        ({"models": [MODEL | {"rate": [1] * 101}]}, "100 causes"),
        ({"replications": 10**15 + 1}, "1000000000000000"),
    ],
)
def test_a_study_past_a_limit_is_refused(changes, limit):
    with pytest.raises(js.InputError, match=limit):
        cells(**changes)


def test_the_limits_themselves_are_allowed():
    assert cells(plans=[{"removals": "0*100000"}])[0].plan.n == 100_000
    grid = {"scheme": ["progressive", "hybrid1"], "n": range(1, 101), "time_limit": range(1, 100)}
    assert len(js.Study(**STUDY | {"plans": [grid]}).plans[0]["n"]) == 100  # 100 + 100 * 99 cells


def test_an_oversized_spec_file_is_refused(tmp_path):
    (tmp_path / "big.toml").write_bytes(b"#" * (limits.SPEC_BYTES + 1))
    with pytest.raises(js.InputError, match="big.toml.*10"):
        read_spec(tmp_path / "big.toml")


def places(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


def changed(spec, place, value):
    spec = table = copy.deepcopy(spec)
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = value
    return spec


WORDS = st.sampled_from(
    ["weibull", "shape", "rate", "even", "2*3", "mle", "wald", "mean", "adaptive2", ""]
)
ATOMS = (
    st.integers(-1, 8)
    | st.sampled_from([10**20, 10**400])
    | st.floats()
    | st.booleans()
    | st.dates()
    | WORDS
)
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner), max_leaves=5
)


def one_line(error):
    return "\n" not in str(error) and len(str(error)) < 1000


@settings(max_examples=400)
@given(st.sampled_from(list(places(STUDY))), VALUES)
def test_any_value_anywhere_gives_a_study_or_one_line(place, value):
    try:
        study = js.Study(**changed(STUDY, place, value))
        found = make_cells(study)
    except js.InputError as error:
        assert one_line(error)
    else:
        again = make_cells(js.Study(**json.loads(json.dumps(study.to_dict()))))
        assert [cell.identity() for cell in again] == [cell.identity() for cell in found]


@settings(max_examples=200)
@given(st.sampled_from(list(places(ANALYSIS))), VALUES)
def test_any_value_anywhere_gives_an_analysis_or_one_line(place, value):
    try:
        setting = make_setting(Analysis(**changed(ANALYSIS, place, value)), read_data([1.0, 2.0]))
    except js.InputError as error:
        assert one_line(error)
    else:
        assert setting.targets
