"""Effective draws on the two MCMC workloads: jaxsurv's sampler against the yardstick's.

    python -m benchmarks.mixing [SAMPLES]

Speed per sweep would mean nothing if the sweeps were worth less. This exits with 1 if they are, for
any parameter.
"""

import sys
import time
from collections.abc import Callable

import jax
import numpy as np
from scipy import optimize

import jaxsurv as js
from benchmarks.catalogue import read_spec
from jaxsurv.model.families.base import find_family
from jaxsurv.numerics import chains

PLAN_OF = {"mcmc": js.Progressive, "paper-mcmc": js.Adaptive2}


def yardstick_draws(
    log_times: np.ndarray, weights: np.ndarray, draws: int, burn_in: int
) -> np.ndarray:
    """The sweep of `yardstick.mcmc`, which keeps no draws, for many samples at once:
    `(parameters, samples, draws)`.
    """
    rng, (samples, m) = np.random.default_rng(1), log_times.shape
    log_sum, beta, log_theta = log_times.sum(1), np.full(samples, 1.5), np.zeros(samples)

    def power_sum(beta: np.ndarray) -> np.ndarray:
        return (weights * np.exp(beta[:, None] * log_times)).sum(1)

    total, kept = power_sum(beta), []
    for _ in range(burn_in + draws):
        delta = rng.standard_gamma(m + 5.0, samples) / (5.0 + total * np.exp(-beta * log_theta))
        step = 0.35 * rng.standard_normal(samples)
        new = beta * np.exp(step)
        new_total = power_sum(new)
        gain = (m + 6) * step + (new - beta) * (log_sum - m * log_theta - 4)
        gain -= delta * (new_total * np.exp(-new * log_theta) - total * np.exp(-beta * log_theta))
        beta, total = np.where(
            gain > -rng.standard_exponential(samples), (new, new_total), (beta, total)
        )
        new = log_theta + 0.3 * rng.standard_normal(samples)
        gain = (6 - m * beta) * (new - log_theta) - 5 * (np.exp(new) - np.exp(log_theta))
        gain -= delta * total * (np.exp(-beta * new) - np.exp(-beta * log_theta))
        log_theta = np.where(gain > -rng.standard_exponential(samples), new, log_theta)
        kept.append((delta, beta, np.exp(log_theta)))
    return np.moveaxis(kept[burn_in:], 0, -1)


def paper_yardstick_draws(
    times: np.ndarray, removed: np.ndarray, draws: int, burn_in: int
) -> np.ndarray:
    """The walk of `yardstick_field.paper_mcmc` for many samples at once, as above."""
    rng = np.random.default_rng(1)

    def log_likelihood(logs: np.ndarray, times: np.ndarray, removed: np.ndarray) -> np.ndarray:
        scale, shape = np.exp(logs)[..., None]
        log_base = np.log(-np.expm1(-times / scale))
        log_density = np.log(shape / scale) - times / scale + (shape - 1) * log_base
        return (log_density + removed * np.log(-np.expm1(shape * log_base))).sum(-1)

    def mle_and_spread(*sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def minus(logs: np.ndarray) -> np.ndarray:
            return -log_likelihood(logs, *sample)

        mle = optimize.minimize(minus, [0.0, 0.5], method="Nelder-Mead").x
        information = optimize.approx_fprime(
            mle, lambda logs: optimize.approx_fprime(logs, minus, 1e-5), 1e-4
        )
        return mle, np.linalg.cholesky(np.linalg.inv(information))

    mles, spreads = map(np.array, zip(*map(mle_and_spread, times, removed), strict=True))
    logs, density, kept = mles.T, np.full(len(times), -np.inf), []
    for _ in range(burn_in + draws):
        new = logs + 1.7 * np.einsum("sij,js->is", spreads, rng.standard_normal(logs.shape))
        log_prior = 2 * new.sum(0) - 2 * np.exp(new[0]) - np.exp(new[1])
        new_density = log_likelihood(new, times, removed) + log_prior
        accepted = new_density - density > -rng.standard_exponential(len(times))
        logs, density = np.where(accepted, new, logs), np.where(accepted, new_density, density)
        kept.append(np.exp(logs))
    return np.moveaxis(kept[burn_in:], 0, -1)


def _their_draws(workload: str, sample: js.Sample, **sizes: int) -> np.ndarray:
    log_times, leaving = np.asarray(sample.log_time), np.asarray(sample.leaving)
    if workload == "mcmc":
        weights = leaving * np.asarray(sample.group_size)[:, None]
        return yardstick_draws(log_times, weights, **sizes)
    return paper_yardstick_draws(np.exp(log_times), leaving - 1, **sizes)


def ess_per_draw(workload: str, samples: int) -> dict[str, tuple[float, float]]:
    """For each parameter, jaxsurv's and the yardstick's effective sample size of the mean per draw,
    averaged over the same samples.
    """
    spec = read_spec(workload)
    (model,), (plan,), (method,) = spec["models"], spec["plans"], spec["estimators"]
    family = find_family(model["family"])
    names, sizes = family.parameters, {key: method[key] for key in ("draws", "burn_in")}
    truth = family(**{name: model[name] for name in names})
    test = PLAN_OF[workload](**{key: value for key, value in plan.items() if key != "scheme"})

    def run(key: jax.Array) -> tuple[js.Sample, list[jax.Array]]:
        sample_key, chain_key = jax.random.split(key)
        sample = js.simulate(sample_key, truth, test)
        result = js.mcmc(chain_key, family, sample, prior=method["prior"], chains=1, **sizes)
        return sample, [result.draws[name][0] for name in names]

    def share(draws: jax.Array) -> jax.Array:
        return chains.effective_size(chains.split(draws[None])) / len(draws)

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(spec["seed"]), samples)
        sample, ours = jax.jit(jax.vmap(run))(keys)
        theirs = _their_draws(workload, sample, **sizes)
        shares = jax.jit(jax.vmap(share))
        return {
            name: (float(shares(a).mean()), float(shares(b).mean()))
            for name, a, b in zip(names, ours, theirs, strict=True)
        }


def _seconds(run: Callable[[int], object], replications: int) -> float:
    """CPU time for each replication: the best of three runs, of which the first compiles."""
    times = []
    for _ in range(3):
        started = time.process_time()
        run(replications)
        times.append(time.process_time() - started)
    return min(times) / replications


def draws_per_second(workload: str) -> tuple[float, float]:
    """Jaxsurv's and the yardstick's on one core, with all else that a replication does."""
    from benchmarks import yardstick, yardstick_field  # only this needs Numba

    spec, rng = read_spec(workload), np.random.default_rng(1)
    kernel, _, arguments = (yardstick.workloads() | yardstick_field.workloads())[workload]
    ours = _seconds(lambda n: js.run_study(spec, replications=n, cores=1, progress=False), 1024)
    theirs = _seconds(lambda n: kernel(rng, n, *arguments), 100)
    draws = spec["estimators"][0]["draws"]
    return draws / ours, draws / theirs


def main(samples: int = 32) -> bool:
    """Whether jaxsurv's draws are worth less, for any parameter."""
    print("| workload | parameter | per draw | yardstick's | per second | yardstick's |")
    print("|---|---|---|---|---|---|")
    is_worse = False
    for workload in PLAN_OF:
        our_pace, their_pace = draws_per_second(workload)
        for name, (ours, theirs) in ess_per_draw(workload, samples).items():
            per_second = f"{ours * our_pace:,.0f} | {theirs * their_pace:,.0f}"
            print(f"| `{workload}` | `{name}` | {ours:.2f} | {theirs:.2f} | {per_second} |")
            is_worse |= not ours >= theirs
    return is_worse


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
