"""Whole jobs under a user's strict JAX settings, against their values under JAX's defaults."""

import io
import subprocess
import sys
from contextlib import contextmanager

import dask
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import LocalCluster

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.runtime import compiling
from tests.tiny_study import ENVIRONMENT, SPEC, assert_same, reference, write_spec

STRICT = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_disable_jit": True,
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_transfer_guard_host_to_device": "disallow_explicit",
    "jax_check_tracer_leaks": True,
    "jax_no_tracing": True,
    "jax_default_prng_impl": "rbg",
    "jax_default_matmul_precision": "BF16_BF16_F32",
}
STRICT_VARIABLES = {name.upper(): str(value) for name, value in STRICT.items()}


@contextmanager
def strictly():
    """For every thread, as environment variables would set them.

    Checks that nothing in the block changes them.
    """
    before = {name: getattr(jax.config, name) for name in STRICT}
    compiling._kernel.cache_clear()
    try:
        for name, value in STRICT.items():
            jax.config.update(name, value)
        yield
        assert {name: getattr(jax.config, name) for name in STRICT} == STRICT
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def own_family():
    def two_terms(t, rate, shape):
        return rate * (t ** jnp.array([1, 2]) * shape ** jnp.arange(2)).sum()

    information = js.family(two_terms, rate="rate").information
    del FAMILIES["two_terms"]
    return information


def exact_study():
    def slanted(a, b):
        return a * b + jnp.arange(2).sum()

    estimators = [{"method": "ebayes", "upper": 2, "hyperpriors": [slanted]}]
    spec = {
        "exact": True,
        "models": [js.Exponential(rate=1)],
        "plans": [js.Progressive("4 0*5")],
        "targets": ["rate"],
    }
    return js.run_study({**spec, "estimators": estimators}).table["value"]


def fit_check_and_plot():
    result = js.fit("fluid", "weibull")
    figure = result.plot("survival")
    figure.savefig(io.BytesIO())
    drawn = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
    return [*result.table["value"], result.aic, *result.goodness_of_fit(49)["p_value"], *drawn]


def bayesian_fit():
    prior = {"rate": [1, 1], "shape": [2, 1]}
    estimators = [{"method": method, "prior": prior} for method in ("bayes", "lindley")]
    return js.fit("fluid_t6", "weibull", estimators=estimators).table["value"]


def design():
    return js.design(
        {"n": 9, "m": 3, "criterion": "variance(shape)", "model": js.Weibull(0.7, 2)}
    ).table["value"]


def replay():
    return js.replay(SPEC, cell=2, replication=3).table["value"]


def compare():
    return js.compare("fluid", ["exponential", "rayleigh"])["aic"]


def test_a_study_in_threads():
    expected = reference()
    with strictly():
        result = js.run_study(SPEC, cores=2)
    assert result.run["timings"]["compilations"] == 1
    assert_same(result, expected)


COSTLY = [exact_study, fit_check_and_plot, bayesian_fit, replay, compare]


@pytest.mark.parametrize(
    "job", [own_family, design, *(pytest.param(job, marks=pytest.mark.slow) for job in COSTLY)]
)
def test_a_job_gives_the_same_numbers(job):
    with strictly():
        found = job()
    compiling._kernel.cache_clear()
    np.testing.assert_array_equal(found, job())


def test_a_refusal_leaves_the_settings_as_they_were():
    with strictly(), pytest.raises(js.InputError, match="it must be 0 at t = 0"):
        js.family(lambda t, rate: rate + t, name="shifted")


@pytest.mark.slow
def test_the_command_line_and_its_workers_under_environment_variables(tmp_path):
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        LocalCluster(
            n_workers=1, threads_per_worker=2, env=STRICT_VARIABLES, **addresses
        ) as cluster,
    ):
        arguments = [
            "study",
            write_spec(tmp_path),
            "--out",
            tmp_path / "out",
            "--scheduler",
            cluster.scheduler_address,
        ]
        command = [sys.executable, "-m", "jaxsurv", *arguments]
        ran = subprocess.run(
            command, env=ENVIRONMENT | STRICT_VARIABLES, capture_output=True, text=True
        )
    assert ran.returncode == 0, ran.stderr
    assert_same(js.load_study(tmp_path / "out"), reference())
