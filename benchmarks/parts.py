"""The benchmark's tables. Each part measures what it needs and holds it against its target."""

import tempfile
import tomllib
from pathlib import Path
from typing import Any

from benchmarks.harness import CORES, STANDARD_ERRORS, WORKLOADS, Bench, run_python, table

FLOORS = {"weibull-mle": 1.5, "ebayes-competing": 1.0, "ebayes-survival": 2.5, "bootstrap": 1.0, "mcmc": 2.5}
"""The least throughput on one core, over the yardstick's."""

ALL = len(CORES)
_MEMORY_LIMIT = 1500  # MB


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.2f}x"


def _at_least(ratio: float, floor: float) -> list[str]:
    return [_times(ratio), f"≥ {floor:,g}x: {'met' if ratio >= floor else '**missed**'}"]


def _at_most(ratio: float, ceiling: float) -> list[str]:
    return [_times(ratio), f"≤ {ceiling:g}x: {'met' if ratio <= ceiling else '**missed**'}"]


def _ns(measured: dict[str, Any]) -> str:
    return f"{measured['ns']:,.0f}"


def _stated(name: str) -> int:
    return tomllib.loads((WORKLOADS / f"{name}.toml").read_text())["replications"]


def _workload(bench: Bench, name: str, cores: int, device: str = "cpu") -> dict[str, Any]:
    """A CPU runs a quarter of the spec's replications, a GPU all of them."""
    size = bench.size(_stated(name) // (4 if device == "cpu" else 1))
    measured = bench.measure(
        "study", cores, workload=name, replications=size, rounds=bench.rounds, cores_used=cores, device=device
    )
    bench.compare("jaxsurv" if device == "cpu" else f"jaxsurv on {device}", name, measured)
    return measured


def workloads(bench: Bench) -> str:
    single, several, other = [], [], []
    for name in bench.workloads:
        numba, one = bench.yardstick(name), _workload(bench, name, 1)
        ratio = _at_least(numba["ns"] / one["ns"], FLOORS[name])
        label, compiling = f"`{name}`", f"{one['compile_seconds']:.1f}"
        single.append([label, f"{one['replications']:,}", _ns(numba), _ns(one), *ratio, compiling])
        if ALL > 1:
            two, every = _workload(bench, name, 2), _workload(bench, name, ALL)
            gain = _at_least(one["ns"] / two["ns"], 1.7)
            several.append([label, _ns(every), _times(numba["ns"] / every["ns"]), *gain])
        if bench.device != "cpu":
            there = _workload(bench, name, ALL, bench.device)
            ratios = [_times(slower["ns"] / there["ns"]) for slower in (numba, one)]
            other.append([label, there["kind"], f"{there['ns']:,.1f}", *ratios, f"{there['compile_seconds']:.1f}"])
    tables = {
        "One core": (["replications", "Numba, ns", "jaxsurv, ns", "speed-up", "target", "compiling, s"], single),
        f"All {ALL} cores": (["jaxsurv, ns", "over Numba on one core", "two cores over one", "target"], several),
        f"On {bench.device}": (["device", "jaxsurv, ns", "over Numba", "over one core", "compiling, s"], other),
    }
    return "\n\n".join(table(title, ["workload", *header], rows) for title, (header, rows) in tables.items() if rows)


def memory(bench: Bench) -> str:
    runs = [(name, _workload(bench, name, ALL)) for name in bench.workloads]
    for size in (bench.size(10**6), bench.size(10**8)):
        measured = bench.measure("study", ALL, workload="weibull-mle", replications=size, rounds=0, cores_used=ALL)
        bench.compare(f"jaxsurv, {size:,} replications", "weibull-mle", measured)
        runs.append(("weibull-mle", measured))
    rows = []
    for name, run in runs:
        verdict = f"< {_MEMORY_LIMIT:,}: {'met' if run['peak_mb'] < _MEMORY_LIMIT else '**missed**'}"
        rows.append([f"`{name}`", f"{run['replications']:,}", f"{run['peak_mb']:,.0f}", verdict])
    return table(
        f"Peak memory on {ALL} cores, compilation included", ["workload", "replications", "MB", "target"], rows
    )


def peers(bench: Bench) -> str:
    ours, rows = _workload(bench, "weibull-mle", 1), []
    for library, size in (("NumPy", 400_000), ("lifelines", 60), ("surpyval", 60), ("SciPy", 60)):
        measured = bench.measure("peer", 1, library=library, replications=bench.size(size), rounds=bench.rounds)
        bench.compare(library, "weibull-mle", measured)
        ratio = measured["ns"] / ours["ns"]
        if library == "NumPy":
            rows.append(["NumPy, in blocks", _ns(measured), _times(ratio), ""])
        else:
            rows.append([f"a loop over {library}", _ns(measured), *_at_least(ratio, 10_000)])
    header = ["how", "ns", "jaxsurv's speed-up", "target"]
    return table("`weibull-mle` by other means, one core", header, [["jaxsurv", _ns(ours), "", ""], *rows])


def vmap(bench: Bench) -> str:
    numba, rows = bench.yardstick("weibull-mle"), []
    for batch in (bench.size(1000), bench.size(100_000)):
        measured = bench.measure("own_vmap", 1, batch=batch, replications=bench.size(300_000), rounds=bench.rounds)
        bench.compare(f"jit(vmap), {batch:,} keys", "weibull-mle", measured)
        rows.append([f"{batch:,}", _ns(measured), *_at_most(measured["ns"] / numba["ns"], 3)])
    header = ["keys in a call", "ns", "cost over Numba's", "target"]
    return table("Your own `jit(vmap(...))` over `js.simulate` and `js.mle`, one core", header, rows)


def formula(bench: Bench) -> str:
    ours = _workload(bench, "weibull-mle", 1)
    own = bench.measure(
        "study", 1, workload="weibull-mle", replications=bench.size(300_000), rounds=bench.rounds, own=True
    )
    bench.compare("js.family", "weibull-mle", own)
    row = [_ns(ours), _ns(own), *_at_most(own["ns"] / ours["ns"], 10), f"{own['compile_seconds']:.1f}"]
    header = ["built in, ns", "from the formula, ns", "cost", "target", "compiling, s"]
    return table("`weibull-mle` with the Weibull written through `js.family`, no hints, one core", header, [row])


def length(bench: Bench) -> str:
    rows, shorter = [], None
    for m in (20, 200, 2000):
        size = bench.size(20_480_000 // m)
        run = bench.measure("study", 1, workload="weibull-mle", replications=size, rounds=bench.rounds, m=m)
        growth = _at_most(run["ns"] / shorter["ns"], 12) if shorter else ["", ""]
        rows.append([f"{m:,}", _ns(run), *growth, f"{run['peak_mb']:,.0f}"])
        shorter = run
    return table("`weibull-mle` with longer tests, one core", ["m", "ns", "over the row above", "target", "MB"], rows)


def startup(bench: Bench) -> str:
    size = bench.size(10**6)
    study = ["study", str(WORKLOADS / "weibull-mle.toml"), "--replications", str(size)]
    commands = {
        '`python -c "import jax, pandas"`': ["-c", "import jax, pandas"],
        f"`jaxsurv study`, {size:,} replications of `weibull-mle`": ["-m", "jaxsurv", *study],
        "`jaxsurv fit gastric`": ["-m", "jaxsurv", "fit", "gastric"],
    }
    with tempfile.TemporaryDirectory() as cache:
        # The commands take turns, so that a slow spell of the machine falls on all of them.
        turns = [
            [run_python(arguments, ALL, {"JAXSURV_CACHE": cache})[1] for arguments in commands.values()]
            for _ in range(2 * bench.rounds)
        ]
    cold, warm = turns[0], [min(times) for times in zip(*turns[1:], strict=True)]
    rows = [
        [name, f"{cold[i]:.2f}", f"{warm[i]:.2f}", *(_at_most(warm[i] / warm[0], 3) if i else ["", ""])]
        for i, name in enumerate(commands)
    ]
    header = ["command", "empty cache, s", "warm cache, s", "warm, over the imports", "target"]
    return table(f"Whole commands on {ALL} cores", header, rows)


def rows(bench: Bench) -> str:
    lines, smaller = [], None
    with tempfile.TemporaryDirectory() as folder:
        for size in (bench.size(10**5), bench.size(10**6)):
            path = str(Path(folder) / f"{size}.csv")
            bench.measure("write_data", ALL, path=path, rows=size)
            run = bench.measure("fit_file", ALL, path=path, rounds=bench.rounds)
            growth = _at_most(run["seconds"] / smaller["seconds"], 12) if smaller else ["", ""]
            seconds = [f"{run[name]:.2f}" for name in ("first_seconds", "seconds")]
            lines.append([f"{size:,}", *seconds, *growth, f"{run['peak_mb']:,.0f}"])
            smaller = run
    header = ["rows", "first call, s", "once compiled, s", "over the row above", "target", "MB"]
    return table(f"`js.fit` of a Weibull to a CSV file, {ALL} cores", header, lines)


def design(bench: Bench) -> str:
    run = bench.measure("full_search", 1, rounds=bench.rounds)
    row = [f"{run['schemes']:,}", f"{run['first_seconds']:.2f}", f"{run['seconds']:.3f}"]
    return table("The best removals for n = 30, m = 6, one core", ["schemes", "first call, s", "later calls, s"], [row])


def float32(bench: Bench) -> str:
    lines = []
    for name in bench.workloads:
        size = bench.size(_stated(name) // 10)
        gap = bench.measure("single_precision", ALL, workload=name, replications=size)
        figures = [f"{gap['relative']:.0e}", f"{gap['standard_errors']:.1g}", f"{gap['used']:,}"]
        lines.append([f"`{name}`", f"{size:,}", *figures])
    header = ["workload", "replications", "relative (bias apart)", "in Monte Carlo errors", "in `used`"]
    return table("The largest difference that `float32` makes to any row", header, lines)


def agreement(bench: Bench) -> str:
    lines = [
        [
            f"{each.figure}: {each.who}",
            *(f"{mean:.5f} ± {error:.5f}" for mean, error in (each.ours, each.yardstick)),
            f"{each.distance:.1f}" + ("" if each.agrees else " **disagrees**"),
        ]
        for each in bench.comparisons
    ]
    header = ["figure", "value", "Numba's", f"standard errors apart (≤ {STANDARD_ERRORS})"]
    return table("Agreement", header, lines)


PARTS = {
    part.__name__: part for part in (workloads, memory, peers, vmap, formula, length, startup, rows, design, float32)
}
