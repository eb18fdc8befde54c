"""The parts that hold whole Bayesian studies against the samplers written in Numba."""

from statistics import median

from benchmarks.catalogue import read_study
from benchmarks.harness import Bench, table
from benchmarks.processes import CORES, Request
from benchmarks.ratios import Measured, Ratio, nanoseconds, over

_PAPER_CORES = min(2, len(CORES))
_PAPER_CELLS = 12
_LINDLEY_REPLICATIONS = 2**16


def paper(bench: Bench) -> str:
    """The yardstick's cost is steady, so a hundred of its replications stand for them all."""
    replications = bench.size(read_study("paper")["replications"])
    whole = Request(
        "first_spec",
        _PAPER_CORES,
        spec=read_study("paper") | {"replications": replications},
        cores_used=_PAPER_CORES,
    )
    # A process has only one first call, so each round is a new one, with the yardstick before it.
    runs = [bench.afresh(bench.yardstick("paper-mcmc"), whole) for _ in range(min(bench.rounds, 3))]
    total = _PAPER_CELLS * replications
    numba = [median(yardstick["ns"]) * total / 1e9 for yardstick, _ in runs]
    ours = [run["with_imports"] for _, run in runs]
    compiling = median(run["compile_seconds"] for _, run in runs)
    seconds = [f"{each:.1f}" for each in (median(numba), median(ours), compiling)]
    return table(
        f"`paper.toml` on {_PAPER_CORES} cores with no cache, imports included, against "
        f"{total:,} replications of the `paper-mcmc` yardstick on one",
        ["Numba, s", "jaxsurv, s", "of which compiling", "over Numba", "target"],
        [[*seconds, *Ratio.of(ours, numba).at_most(0.5)]],
    )


def _row(name: str, run: Measured) -> list[str]:
    return [name, nanoseconds(run), f"{run['compile_seconds']:.1f}", f"{run['share_used']:.1%}"]


def quadrature(bench: Bench) -> str:
    spec = read_study("burr-bayes")
    spec["replications"] = bench.size(spec["replications"])
    numba, ours = bench.measure(bench.yardstick("mcmc"), Request("spec_study", 1, spec=spec))
    return table(
        "`bayes` on a Burr XII with a free shape, three targets and both intervals, one core",
        ["method", "ns", "compiling, s", "used", "`mcmc` yardstick, ns", "over that", "target"],
        [[*_row("`bayes`", ours), nanoseconds(numba), *over(ours, numba).at_most(0.2)]],
    )


def lindley(bench: Bench) -> str:
    spec = read_study("paper") | {"replications": bench.size(_LINDLEY_REPLICATIONS)}
    spec["plans"][0] |= {"m": 30, "removals": "first", "time_limit": 1.5}
    by_method = {estimator["method"]: estimator for estimator in spec["estimators"]}
    mle, expansion = bench.measure(
        *(
            Request("spec_study", 1, spec=spec | {"estimators": [by_method[method]]})
            for method in ("mle", "lindley")
        )
    )
    return table(
        "One cell of `paper.toml` with one estimator, one core",
        ["method", "ns", "compiling, s", "used", "over the MLE"],
        [[*_row("`mle`", mle), ""], [*_row("`lindley`", expansion), str(over(expansion, mle))]],
    )
