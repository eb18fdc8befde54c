"""The measurements: `python -m benchmarks.measure FUNCTION JSON-ARGUMENTS` prints one as JSON.

Each imports only what it times, makes a first call, and then times one round for each line of
standard input. `ns` is each round's wall time per replication; `means` maps the yardstick's names
for its figures to (mean, Monte Carlo error).
"""

import importlib
import json
import math
import resource
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.catalogue import WORKLOADS, example, family_spec, plugins, read_spec
from benchmarks.processes import WAITING

# The row of jaxsurv's table for each figure that the yardstick reports.
_UNIFORM = {"estimator": "ebayes", "prior": "uniform"}
_SURVIVAL = {
    "survival mean": {"target": "survival(0.5)"},
    "survival coverage": {"target": "survival(0.5)", "measure": "coverage"},
}
FIGURES: dict[str, dict[str, dict[str, str]]] = {
    "weibull-mle": {
        "shape mean": {"target": "shape"},
        "survival mean": {"target": "survival(0.3)"},
        "shape coverage": {"target": "shape", "measure": "coverage"},
    },
    "ebayes-competing": {
        "rate1 mle mean": {"target": "rate1", "estimator": "mle"},
        "rate1 ebayes se uniform mean": {"target": "rate1", "loss": "se", **_UNIFORM},
    },
    "ebayes-survival": {
        "se uniform mean": {"loss": "se", **_UNIFORM},
        "linex uniform mean": {"loss": "linex(0.5)", **_UNIFORM},
        "ge uniform mean": {"loss": "ge(1.2)", **_UNIFORM},
    },
    "bootstrap": {
        f"rate1 boot_p {measure}": {"target": "rate1", "interval": "boot_p", "measure": measure}
        for measure in ("length", "coverage")
    },
    "mcmc": {f"{name} mean": {"target": name} for name in ("delta", "beta", "theta")},
    "formula-mle": {"second mean": {"target": "alpha"}, **_SURVIVAL},
    "exponentiated-mle": {"second mean": {"target": "shape"}, **_SURVIVAL},
    "printed-exponentiated-mle": {"second mean": {"target": "shape"}, **_SURVIVAL},
    "paper-mcmc": {
        "second mean": {"target": "shape", "loss": "se"},
        "survival mean": {"target": "survival(0.5)", "loss": "se"},
        "second hpd length": {"target": "shape", "interval": "hpd", "measure": "length"},
    },
}


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def _rounds(work: Callable[[], Any]) -> tuple[float, list[float], Any]:
    """The seconds of a first call, those of each round after it, and the result."""
    (first, result), seconds = _timed(work), []
    print(WAITING, flush=True)
    for _ in sys.stdin:
        seconds.append(_timed(work)[0])
        print(WAITING, flush=True)
    return first, seconds, result


def _ns(seconds: list[float], replications: int) -> list[float]:
    return [each / replications * 1e9 for each in seconds]


def _mean(values: Any) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def _numba(workload: str) -> tuple[Callable[..., Any], int, tuple[Any, ...]]:
    """The yardstick's kernel, its stated replications and its other arguments."""
    entry = WORKLOADS[workload]
    module = importlib.import_module(f"benchmarks.{entry.yardstick}")
    return module.workloads()[entry.same_as or workload]


def yardstick(workload: str, fraction: float) -> dict[str, Any]:
    """The kernels give no error, so it comes from the spread of the batches, ten to a round."""
    kernel, stated, arguments = _numba(workload)
    rng, size = np.random.default_rng(1), max(int(stated * fraction) // 10, 1)
    batches: list[dict[str, float]] = []
    _, seconds, _ = _rounds(
        lambda: batches.extend(kernel(rng, size, *arguments) for _ in range(10))
    )
    return {
        "ns": _ns(seconds, 10 * size),
        "means": {name: _mean([batch[name] for batch in batches]) for name in batches[0]},
    }


def study(
    workload: str,
    replications: int,
    cores_used: int = 1,
    device: str = "cpu",
    m: int | None = None,
    own: bool = False,
) -> dict[str, Any]:
    """The whole of `run_study`, from the spec's keys to the table.

    The first call compiles, and the others do not.
    """
    import jaxsurv as js

    spec = read_spec(workload)
    if own:
        spec["models"][0]["family"] = js.family(
            lambda t, rate, shape: rate * t**shape, name="own_weibull"
        ).name
    if m is not None:
        spec["plans"][0] |= {"n": m * 3 // 2, "m": m}
    cpu_seconds = []

    def run() -> Any:
        started = time.process_time()
        result = js.run_study(
            spec,
            replications=replications,
            cores=cores_used,
            device=device,
            plugins=plugins(workload),
            progress=False,
        )
        cpu_seconds.append(time.process_time() - started)
        return result

    _, seconds, result = _rounds(run)
    means = {}
    for name, wanted in FIGURES[workload].items():
        rows = result.table
        for column, value in {"measure": "mean", **wanted}.items():
            rows = rows[rows[column] == value]
        means[name] = (rows["value"].item(), rows["mcse"].item())
    return {
        "ns": _ns(seconds, replications),
        "busy_cores": [cpu / wall for cpu, wall in zip(cpu_seconds[1:], seconds, strict=True)],
        "replications": replications,
        "compile_seconds": result.run["timings"]["compile_seconds"],
        "kind": result.run["device"]["kind"],
        "means": means,
    }


def first_spec(
    spec: dict[str, Any], cores_used: int = 1, plugin_files: Sequence[Path] = ()
) -> dict[str, Any]:
    """From a new process to its first table. Defining a plugin's family is part of the work."""
    importing, run_study = _timed(lambda: importlib.import_module("jaxsurv").run_study)
    _require_no_cache()
    options = {"cores": cores_used, "device": "cpu", "progress": False}
    seconds, result = _timed(lambda: run_study(spec, plugins=plugin_files, **options))
    tabulating, _ = _timed(lambda: result.table)
    return {
        "seconds": seconds + tabulating,
        "with_imports": importing + seconds + tabulating,
        "compile_seconds": result.run["timings"]["compile_seconds"],
    }


def first_study(workload: str, replications: int) -> dict[str, Any]:
    spec = read_spec(workload) | {"replications": replications}
    return first_spec(spec, plugin_files=plugins(workload))


def _require_no_cache() -> None:
    import jax

    from jaxsurv.runtime import cache

    if cache.folder() or jax.config.jax_compilation_cache_dir:
        raise RuntimeError("a compilation cache is on, so a first run would not be timed in full")


def spec_study(spec: dict[str, Any]) -> dict[str, Any]:
    """A study of one cell that has no yardstick. A row that is withheld would cost too little."""
    import jaxsurv as js

    results = []
    _, seconds, _ = _rounds(
        lambda: results.append(js.run_study(spec, cores=1, device="cpu", progress=False))
    )
    return {
        "ns": _ns(seconds, spec["replications"]),
        "compile_seconds": results[0].run["timings"]["compile_seconds"],
        "share_used": int(results[0].table["used"].min()) / spec["replications"],
    }


def first_yardstick(workload: str, replications: int) -> dict[str, Any]:
    importing, (kernel, _, arguments) = _timed(lambda: _numba(workload))
    seconds, _ = _timed(lambda: kernel(np.random.default_rng(1), replications, *arguments))
    return {"seconds": seconds, "with_imports": importing + seconds}


def built_in_families() -> dict[str, Any]:
    """How many numbers each one's study estimates."""
    from jaxsurv.model.families.base import FAMILIES

    return {"parameters": {name: len(example(name).parameters) for name in FAMILIES.built_in}}


def family_study(family: str, least: int, seconds: float) -> dict[str, Any]:
    """Costs differ a hundredfold, so the replications double until a round takes `seconds`."""
    import jaxsurv as js

    spec, size = family_spec(family), least

    def run() -> Any:
        return js.run_study(spec, replications=size, cores=1, device="cpu", progress=False)

    first = run()
    while _timed(run)[0] < seconds:
        size *= 2
    _, rounds, result = _rounds(run)
    survival = result.table.query("target.str.startswith('survival') and measure == 'mean'")
    return {
        "ns": _ns(rounds, size),
        "compile_seconds": first.run["timings"]["compile_seconds"],
        "share_used": survival["used"].item() / size,
    }


def single_precision(workload: str, replications: int) -> dict[str, Any]:
    """How far the float32 table is from the float64 one, on the same random numbers."""
    import jaxsurv as js

    spec = read_spec(workload) | {"replications": replications}
    double, single = (
        js.run_study(spec | {"precision": name}, plugins=plugins(workload)).table
        for name in ("float64", "float32")
    )
    gap = (single["value"] - double["value"]).abs()
    return {
        "relative": (gap / double["value"].abs())[double["measure"] != "bias"].max(),
        "standard_errors": (gap / double["mcse"])[double["mcse"] > 0].max(),
        "used": int((single["used"] - double["used"]).abs().max()),
    }


def peer(library: str, replications: int) -> dict[str, Any]:
    from benchmarks import peers

    if library == "NumPy":
        _, seconds, means = _rounds(lambda: peers.numpy_study(replications))
        return {"ns": _ns(seconds, replications), "means": means}
    log_times = peers.simulate(np.random.default_rng(2), replications)
    fit = peers.FITS[library]
    _, seconds, shapes = _rounds(lambda: [fit(times) for times in np.exp(log_times.T)])
    # So few replications make a loose Monte Carlo check, so each fit is compared with NumPy's too.
    np.testing.assert_allclose(shapes, peers.numpy_fit(log_times)[0][1], rtol=1e-2)
    return {"ns": _ns(seconds, replications), "means": {"shape mean": _mean(shapes)}}


def own_vmap(batch: int, replications: int) -> dict[str, Any]:
    """What a user would write, with JAX's default compiler options.

    Splitting the keys is timed too.
    """
    import jax

    import jaxsurv as js

    jax.config.update("jax_enable_x64", True)
    model, plan = js.Weibull(rate=0.5, shape=1.5), js.Progressive("10 0*19")
    fit_many = jax.jit(jax.vmap(lambda key: js.mle(js.Weibull, js.simulate(key, model, plan))))
    keys = list(jax.random.split(jax.random.key(3), max(replications // batch, 1)))
    _, seconds, results = _rounds(
        lambda: jax.block_until_ready([fit_many(jax.random.split(key, batch)) for key in keys])
    )
    shapes = np.concatenate([result.model.shape for result in results])
    return {"ns": _ns(seconds, len(shapes)), "means": {"shape mean": _mean(shapes)}}


def write_data(path: str, rows: int) -> dict[str, Any]:
    """Weibull lifetimes of shape 1.5, censored at random."""
    rng = np.random.default_rng(4)
    life, end = 1000 * rng.weibull(1.5, rows), rng.uniform(0, 3000, rows)
    columns = np.column_stack([np.minimum(life, end), life <= end])
    np.savetxt(path, columns, fmt=["%.8g", "%d"], delimiter=",", header="time,event", comments="")
    return {}


def fit_file(path: str) -> dict[str, Any]:
    from jaxsurv import fit

    first, seconds, result = _rounds(lambda: fit(path, "weibull"))
    shape = result.table.query("target == 'shape'").set_index("measure")["value"]
    np.testing.assert_allclose(shape["estimate"], 1.5, atol=5 * shape["se"])
    return {"first_seconds": first, "seconds": seconds}


def full_search(n: int, m: int) -> dict[str, Any]:
    from jaxsurv import design

    spec = {
        "n": n,
        "m": m,
        "criterion": "determinant",
        "model": {"family": "weibull", "rate": 0.5, "shape": 1.5},
    }
    first, seconds, result = _rounds(lambda: design(spec))
    if result.search != "exhaustive":
        raise RuntimeError(
            f"the search was {result.search}, so its time is not that of a full search"
        )
    return {"schemes": math.comb(n - 1, m - 1), "first_seconds": first, "seconds": seconds}


if __name__ == "__main__":
    measured = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(json.dumps({**measured, "peak_mb": peak / 1e6}))
