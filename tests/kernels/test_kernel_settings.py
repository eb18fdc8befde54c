"""Kernels inside a user's strict JAX code.

The expected values are those under JAX's defaults, or closed forms.
"""

from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js

TIMES = np.array([0.4, 0.9, 1.3, 1.6, 2.2])
PLAN = js.Progressive("2 0*4")
PRIOR = {"rate": [1, 1], "shape": [2, 1]}
KNOWN = {"shape": 1.5}


@contextmanager
def strictly():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def sample(times):
    return js.Sample.from_data(times, removed=np.array([2, 0, 0, 0, 0]))


def model(times):
    return js.CompetingWeibull([times[0], 1], [times[1], 2])


QUICK = {
    "quantile": lambda t: model(t).quantile(t / 3),
    "simulate": lambda t: (
        js.simulate(jax.random.key(0), js.Weibull([t[0], 1], t[1]), PLAN, masking=0.2).time
    ),
    "log_posterior": lambda t: js.log_posterior(js.Weibull(t[0], 2), sample(t), PRIOR),
    "mle": lambda t: js.mle(js.Weibull, sample(t), targets=["shape"], intervals=["wald"]),
}
COSTLY = {
    "bayes": lambda t: js.bayes(
        js.Weibull, sample(t), prior=PRIOR, targets=["shape"], intervals=["hpd"]
    ),
    "ebayes": lambda t: js.ebayes(
        js.Weibull, sample(t), upper=2.0, known=KNOWN, targets=["survival(1)"]
    ),
    "lindley": lambda t: js.lindley(js.Weibull, sample(t), prior=PRIOR),
    "mcmc": lambda t: js.mcmc(
        jax.random.key(0), js.Weibull, sample(t), prior=PRIOR, draws=50, burn_in=10
    ),
    "bootstrap": lambda t: js.bootstrap(
        jax.random.key(0), js.Weibull, sample(t), PLAN, resamples=99
    ),
}


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in COSTLY)]
)
def test_a_kernel_is_traced_under_a_users_jit_vmap_and_grad(name):
    """The `jit` inside `grad` makes JAX run the derivative rules after the kernel has returned."""

    @jax.jit
    def total(times):
        leaves = jax.tree.leaves((QUICK | COSTLY)[name](times))
        return sum(jnp.sum(leaf) for leaf in leaves if jnp.result_type(leaf) == np.float64)

    with strictly():
        assert jax.eval_shape(jax.vmap(jax.grad(total)), np.stack([TIMES, TIMES])).shape == (2, 5)


@pytest.mark.slow
def test_an_intervals_end_is_differentiated_twice():
    lower = jax.jit(lambda t: COSTLY["bayes"](t).targets["shape"].intervals["hpd"].lower)
    with strictly():
        assert jax.eval_shape(jax.hessian(lower), TIMES).shape == (5, 5)


def test_eager_calls_give_the_closed_forms_and_leave_the_checks_on():
    with strictly(), jax.debug_nans(True), jax.debug_infs(True), jax.transfer_guard("disallow"):
        survival = js.Weibull(rate=0.5, shape=2).survival(TIMES)
        rate = js.mle(js.Exponential, sample(TIMES)).model.rate
        with pytest.raises(ValueError, match="rank_promotion"):
            jax.eval_shape(jnp.add, np.ones((2, 2)), np.ones(2))
    np.testing.assert_allclose(survival, np.exp(-0.5 * TIMES**2), rtol=1e-13)
    np.testing.assert_allclose(rate, 5 / (TIMES.sum() + 2 * TIMES[0]), rtol=1e-13)


def test_a_kernel_follows_disable_jit_and_single_precision():
    seen = []

    class Watched(js.Weibull):
        @staticmethod
        def log_baseline(log_time, shape):
            seen.append(jax.config.jax_disable_jit)
            return shape * log_time

    with strictly(), jax.disable_jit(), jax.enable_x64(False):
        assert Watched(rate=0.5, shape=2).survival(1.0).dtype == np.float32
    assert seen == [True]
