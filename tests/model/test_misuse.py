"""A kernel called wrongly says so while it is traced."""

import jax
import numpy as np
import pytest

import jaxsurv as js

MODEL, PLAN, KEY = js.Weibull(0.5, 1.5), js.Progressive("1 0 2"), np.zeros(2, np.uint32)


def drawn():
    return js.Sample(np.zeros(3), np.ones(3), np.zeros(3, int), np.ones(3), 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: js.Weibull(0, 1), "rate must be positive"),
        (lambda x: js.Weibull(1, "2"), "shape must be a number"),
        (lambda x: js.Weibull(1, x), "jax.vmap"),
        (lambda x: js.Weibull([], 1), "one for each"),
        (lambda x: js.Progressive(x), "cannot be traced"),
        (lambda x: js.Progressive(n=x[0]), "cannot be traced"),
        (lambda x: js.Hybrid1("1 0"), "needs a time_limit"),
        (lambda x: js.simulate(0, MODEL, PLAN), "must be a key"),
        (lambda x: js.simulate(MODEL, KEY, PLAN), "must be a key"),
        (lambda x: js.simulate(jax.random.split(jax.random.key(0)), MODEL, PLAN), "jax.vmap"),
        (lambda x: js.simulate(KEY, js.Weibull, PLAN), "not the class Weibull"),
        (lambda x: js.simulate(KEY, MODEL, "1 0 2"), "a plan such as"),
        (lambda x: js.simulate(KEY, MODEL, PLAN, masking=0.5), "list of rates"),
        (lambda x: js.simulate(KEY, js.Weibull.unchecked(x, x), PLAN), "jax.vmap"),
        (lambda x: js.mle(MODEL, drawn()), "the family itself"),
        (lambda x: js.mle(js.Weibull, x), "must be a Sample"),
        (
            lambda x: js.mle(js.Weibull, jax.tree.map(lambda leaf: np.stack([leaf] * 2), drawn())),
            "jax.vmap",
        ),
        (lambda x: js.mle(js.Weibull, drawn(), known=["shape"]), "a dict such as"),
        (lambda x: js.mle(js.Weibull, drawn(), level=x[0]), "cannot be traced"),
        (lambda x: js.mle(js.Weibull, drawn(), intervals=["exact"]), "unknown interval"),
        (lambda x: js.log_likelihood(js.Weibull([1, 2], 1), drawn()), "a rate for each"),
        (lambda x: js.Sample.from_data([]), "one entry for each row"),
        (lambda x: js.Sample.from_data([1, np.inf]), "position 2"),
        (lambda x: js.Sample.from_data([1, 2], [1, 2]), "event must be"),
        (lambda x: js.Sample.from_data([1, 2], ["F", "S"]), "event must be"),
        (lambda x: js.Sample.from_data([1, 2], [1]), "there are 2 times"),
        (lambda x: js.Sample.from_data([1, 2], count=[1, None]), "count must be"),
        (lambda x: js.Sample.from_data([1, 2], cause=["wear", "shock"]), "cause must be"),
        (lambda x: js.Sample.from_data([1, 2], cause=[0, np.nan]), "cause must be"),
        (lambda x: js.Sample.from_data(x, cause=x), "pass causes="),
    ],
)
def test_misuse_gets_a_message(call, message):
    with pytest.raises(js.InputError, match=message):
        jax.eval_shape(call, np.ones(3))


def test_models_and_plans_cannot_be_changed():
    for frozen, name in [(MODEL, "rate"), (PLAN, "m")]:
        with pytest.raises(AttributeError, match="make a new"):
            setattr(frozen, name, 1)
