"""Effective sample size per draw on workloads/mcmc.toml: jaxsurv's sampler against the yardstick's.

    python -m benchmarks.mixing [SAMPLES]

Speed per sweep would mean nothing if the sweeps were worth less. This exits with 1 if they are, for
any parameter.
"""

import sys
import tomllib
from pathlib import Path

import jax
import numpy as np

import jaxsurv as js
from jaxsurv.numerics import chains

WORKLOAD = Path(__file__).parent / "workloads" / "mcmc.toml"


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


def ess_per_draw(samples: int = 32) -> dict[str, dict[str, float]]:
    """For each parameter, both samplers' effective sample size of the mean per draw, averaged over
    the same samples.
    """
    spec = tomllib.loads(WORKLOAD.read_text())
    (model,), (plan,), (method,) = spec["models"], spec["plans"], spec["estimators"]
    names, sizes = spec["targets"], {key: method[key] for key in ("draws", "burn_in")}
    truth = js.WeibullPareto(**{name: model[name] for name in names})
    test = js.Progressive(**{key: value for key, value in plan.items() if key != "scheme"})

    def run(key: jax.Array) -> tuple[js.Sample, list[jax.Array]]:
        sample = js.simulate(jax.random.fold_in(key, 0), truth, test)
        result = js.mcmc(
            jax.random.fold_in(key, 1),
            js.WeibullPareto,
            sample,
            prior=method["prior"],
            chains=1,
            **sizes,
        )
        return sample, [result.draws[name][0] for name in names]

    with jax.enable_x64(True):
        sample, ours = jax.jit(jax.vmap(run))(
            jax.random.split(jax.random.key(spec["seed"]), samples)
        )
        theirs = yardstick_draws(
            np.asarray(sample.log_time), np.asarray(sample.leaving) * plan["group_size"], **sizes
        )
        size = jax.jit(
            jax.vmap(lambda draws: chains.effective_size(chains.split(draws[None])) / len(draws))
        )
        return {
            name: {"jaxsurv": float(size(a).mean()), "yardstick": float(size(b).mean())}
            for name, a, b in zip(names, ours, theirs, strict=True)
        }


if __name__ == "__main__":
    found = ess_per_draw(*map(int, sys.argv[1:]))
    print("| parameter | jaxsurv | yardstick |\n|---|---|---|")
    for name, row in found.items():
        print(f"| `{name}` | {row['jaxsurv']:.2f} | {row['yardstick']:.2f} |")
    sys.exit(any(not row["jaxsurv"] >= row["yardstick"] for row in found.values()))
