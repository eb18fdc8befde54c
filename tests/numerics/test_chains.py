import arviz
import jax
import numpy as np
import pytest
from scipy import signal

from jaxsurv.numerics import chains


@jax.jit
def diagnose(draws):
    halves = chains.split(draws)
    scores = chains.normal_scores(halves)
    return chains.r_hat(scores), chains.effective_size(scores), chains.effective_size(halves)


def autoregressive(correlation):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(1).normal(size=(4, 501)))


@pytest.mark.parametrize(
    "draws",
    [
        autoregressive(0),
        autoregressive(0.9),
        autoregressive(-0.5),
        np.round(autoregressive(0.5)),
        np.exp(3 * autoregressive(0.5)),
        autoregressive(0.5) + np.arange(4)[:, None],
    ],
    ids=["independent", "slow", "antithetic", "tied", "skewed", "apart"],
)
def test_diagnostics_are_those_of_arviz(draws):
    expected = (
        arviz.rhat(draws, method="z_scale"),
        arviz.ess(draws, method="bulk"),
        arviz.ess(draws, method="mean"),
    )
    np.testing.assert_allclose(diagnose(draws), expected, rtol=1e-9)


def test_a_chain_that_never_moves_has_no_effective_size():
    assert np.isnan(diagnose(np.ones((4, 501)))).all()
