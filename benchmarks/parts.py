"""The benchmark's tables. Each part measures what it needs and holds it against its target."""

import tempfile
import tomllib
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.harness import STANDARD_ERRORS, WORKLOADS, Bench, table
from benchmarks.processes import CORES, Request, time_python

FLOORS = {
    "weibull-mle": 1.5,
    "ebayes-competing": 1.0,
    "ebayes-survival": 2.5,
    "bootstrap": 1.0,
    "mcmc": 2.5,
}
"""The least throughput on one core, over the yardstick's."""

ALL = len(CORES)
_MEMORY_LIMIT = 1500  # MB


Measured = dict[str, Any]


class Ratio(NamedTuple):
    """Of two measurements that took turns: the median over the rounds, and the range."""

    typical: float
    least: float
    most: float

    @classmethod
    def of(cls, numerators: list[float], denominators: list[float]) -> "Ratio":
        ratios = [a / b for a, b in zip(numerators, denominators, strict=True)]
        return cls(median(ratios), min(ratios), max(ratios))

    def __str__(self) -> str:
        digits = 0 if self.typical >= 100 else 2
        return (
            f"{self.typical:,.{digits}f}x ({self.least:,.{digits // 2}f} to "
            f"{self.most:,.{digits // 2}f})"
        )

    def at_least(self, floor: float) -> list[str]:
        return [str(self), f"≥ {floor:,g}x: {'met' if self.typical >= floor else '**missed**'}"]

    def at_most(self, ceiling: float) -> list[str]:
        return [str(self), f"≤ {ceiling:g}x: {'met' if self.typical <= ceiling else '**missed**'}"]


def _over(slower: Measured, faster: Measured) -> Ratio:
    return Ratio.of(slower["ns"], faster["ns"])


def _ns(measured: Measured) -> str:
    return f"{median(measured['ns']):,.0f}"


def _stated(name: str) -> int:
    return tomllib.loads((WORKLOADS / f"{name}.toml").read_text())["replications"]


def _study(bench: Bench, name: str, cores: int, device: str = "cpu") -> Request:
    """A CPU runs a quarter of the spec's replications, a GPU all of them."""
    size = bench.size(_stated(name) // (4 if device == "cpu" else 1))
    return Request(
        "study", cores, workload=name, replications=size, cores_used=cores, device=device
    )


def _side_by_side(bench: Bench, name: str) -> dict[int | str, Measured]:
    """The yardstick, and jaxsurv on each number of cores and on the device."""
    requests: dict[int | str, Request] = {"Numba": bench.yardstick(name)}
    requests |= {cores: _study(bench, name, cores) for cores in (1, min(2, ALL), ALL)}
    if bench.device != "cpu":
        requests[bench.device] = _study(bench, name, ALL, bench.device)
    return dict(zip(requests, bench.measure(*requests.values()), strict=True))


def workloads(bench: Bench) -> str:
    single, several, other = [], [], []
    for name in bench.workloads:
        runs = _side_by_side(bench, name)
        numba, one, label = runs["Numba"], runs[1], f"`{name}`"
        bench.compare("jaxsurv", name, one, numba)
        ratio, compiling = _over(numba, one).at_least(FLOORS[name]), f"{one['compile_seconds']:.1f}"
        single.append([label, f"{one['replications']:,}", _ns(numba), _ns(one), *ratio, compiling])
        if ALL > 1:
            every, gain = runs[ALL], _over(one, runs[2]).at_least(1.7)
            several.append(
                [
                    label,
                    _ns(every),
                    f"{median(every['busy_cores']):.2f}",
                    str(_over(numba, every)),
                    *gain,
                ]
            )
        if there := runs.get(bench.device):
            bench.compare(f"jaxsurv on {bench.device}", name, there, numba)
            ratios, ns = (
                [str(_over(slower, there)) for slower in (numba, one)],
                f"{median(there['ns']):,.1f}",
            )
            other.append([label, there["kind"], ns, *ratios, f"{there['compile_seconds']:.1f}"])
    tables = {
        "One core": (
            ["replications", "Numba, ns", "jaxsurv, ns", "speed-up", "target", "compiling, s"],
            single,
        ),
        f"All {ALL} cores": (
            ["jaxsurv, ns", "busy", "over Numba on one core", "two cores over one", "target"],
            several,
        ),
        f"On {bench.device}": (
            ["device", "jaxsurv, ns", "over Numba", "over one core", "compiling, s"],
            other,
        ),
    }
    return "\n\n".join(
        table(title, ["workload", *header], rows)
        for title, (header, rows) in tables.items()
        if rows
    )


def memory(bench: Bench) -> str:
    runs = [(name, _side_by_side(bench, name)[ALL]) for name in bench.workloads]
    (numba,) = bench.measure(bench.yardstick("weibull-mle"))
    for size in (bench.size(10**6), bench.size(10**8)):
        request = Request("study", ALL, workload="weibull-mle", replications=size, cores_used=ALL)
        (measured,) = bench.measure(request, rounds=0)
        bench.compare(f"jaxsurv, {size:,} replications", "weibull-mle", measured, numba)
        runs.append(("weibull-mle", measured))
    rows = []
    for name, run in runs:
        verdict = (
            f"< {_MEMORY_LIMIT:,}: {'met' if run['peak_mb'] < _MEMORY_LIMIT else '**missed**'}"
        )
        rows.append([f"`{name}`", f"{run['replications']:,}", f"{run['peak_mb']:,.0f}", verdict])
    return table(
        f"Peak memory on {ALL} cores, compilation included",
        ["workload", "replications", "MB", "target"],
        rows,
    )


def peers(bench: Bench) -> str:
    sizes = {"NumPy": 400_000, "lifelines": 60, "surpyval": 60, "SciPy": 60}
    requests = [
        Request("peer", 1, library=name, replications=bench.size(size))
        for name, size in sizes.items()
    ]
    ours, *others = bench.measure(
        _study(bench, "weibull-mle", 1), *requests, rounds=min(bench.rounds, 3)
    )
    (numba,), rows = bench.measure(bench.yardstick("weibull-mle")), []
    for library, measured in zip(sizes, others, strict=True):
        bench.compare(library, "weibull-mle", measured, numba)
        if library == "NumPy":
            rows.append(["NumPy, in blocks", _ns(measured), str(_over(measured, ours)), ""])
        else:
            rows.append(
                [f"a loop over {library}", _ns(measured), *_over(measured, ours).at_least(10_000)]
            )
    header = ["how", "ns", "jaxsurv's speed-up", "target"]
    return table(
        "`weibull-mle` by other means, one core", header, [["jaxsurv", _ns(ours), "", ""], *rows]
    )


def vmap(bench: Bench) -> str:
    batches, rows = (bench.size(1000), bench.size(100_000)), []
    requests = [
        Request("own_vmap", 1, batch=batch, replications=bench.size(300_000)) for batch in batches
    ]
    numba, *runs = bench.measure(bench.yardstick("weibull-mle"), *requests)
    for batch, measured in zip(batches, runs, strict=True):
        bench.compare(f"jit(vmap), {batch:,} keys", "weibull-mle", measured, numba)
        rows.append([f"{batch:,}", _ns(measured), *_over(measured, numba).at_most(3)])
    header = ["keys in a call", "ns", "cost over Numba's", "target"]
    return table(
        "Your own `jit(vmap(...))` over `js.simulate` and `js.mle`, one core", header, rows
    )


def formula(bench: Bench) -> str:
    request = Request(
        "study", 1, workload="weibull-mle", replications=bench.size(300_000), own=True
    )
    ours, own = bench.measure(_study(bench, "weibull-mle", 1), request)
    bench.compare("js.family", "weibull-mle", own, *bench.measure(bench.yardstick("weibull-mle")))
    row = [_ns(ours), _ns(own), *_over(own, ours).at_most(10), f"{own['compile_seconds']:.1f}"]
    header = ["built in, ns", "from the formula, ns", "cost", "target", "compiling, s"]
    return table(
        "`weibull-mle` with the Weibull written through `js.family`, no hints, one core",
        header,
        [row],
    )


def length(bench: Bench) -> str:
    sizes = {m: bench.size(20_480_000 // m) for m in (20, 200, 2000)}
    runs = bench.measure(
        *(
            Request("study", 1, workload="weibull-mle", replications=n, m=m)
            for m, n in sizes.items()
        )
    )
    rows = [
        [
            f"{m:,}",
            _ns(run),
            *(_over(run, shorter).at_most(12) if shorter else ["", ""]),
            f"{run['peak_mb']:,.0f}",
        ]
        for m, run, shorter in zip(sizes, runs, [None, *runs], strict=False)
    ]
    return table(
        "`weibull-mle` with longer tests, one core",
        ["m", "ns", "over the row above", "target", "MB"],
        rows,
    )


def startup(bench: Bench) -> str:
    size = bench.size(10**6)
    study = ["study", str(WORKLOADS / "weibull-mle.toml"), "--replications", str(size)]
    commands = {
        '`python -c "import jax, pandas"`': ["-c", "import jax, pandas"],
        f"`jaxsurv study`, {size:,} replications of `weibull-mle`": ["-m", "jaxsurv", *study],
        "`jaxsurv fit gastric`": ["-m", "jaxsurv", "fit", "gastric"],
    }
    with tempfile.TemporaryDirectory() as cache:
        cold, *turns = (
            [
                time_python(arguments, ALL, {"JAXSURV_CACHE": cache})
                for arguments in commands.values()
            ]
            for _ in range(1 + min(bench.rounds, 5))
        )
    warm = [list(times) for times in zip(*turns, strict=True)]
    rows = [
        [
            name,
            f"{cold[i]:.2f}",
            f"{median(warm[i]):.2f}",
            *(Ratio.of(warm[i], warm[0]).at_most(3) if i else ["", ""]),
        ]
        for i, name in enumerate(commands)
    ]
    header = ["command", "empty cache, s", "warm cache, s", "warm, over the imports", "target"]
    return table(f"Whole commands on {ALL} cores", header, rows)


def rows(bench: Bench) -> str:
    with tempfile.TemporaryDirectory() as folder:
        paths = {
            size: str(Path(folder) / f"{size}.csv")
            for size in (bench.size(10**5), bench.size(10**6))
        }
        bench.measure(
            *(Request("write_data", ALL, path=path, rows=size) for size, path in paths.items()),
            rounds=0,
        )
        runs = bench.measure(*(Request("fit_file", ALL, path=path) for path in paths.values()))
    lines = []
    for size, run, smaller in zip(paths, runs, [None, *runs], strict=False):
        growth = Ratio.of(run["seconds"], smaller["seconds"]).at_most(12) if smaller else ["", ""]
        seconds = [f"{run['first_seconds']:.2f}", f"{median(run['seconds']):.2f}"]
        lines.append([f"{size:,}", *seconds, *growth, f"{run['peak_mb']:,.0f}"])
    header = ["rows", "first call, s", "once compiled, s", "over the row above", "target", "MB"]
    return table(f"`js.fit` of a Weibull to a CSV file, {ALL} cores", header, lines)


def design(bench: Bench) -> str:
    (run,) = bench.measure(Request("full_search", 1, n=30, m=6))
    row = [f"{run['schemes']:,}", f"{run['first_seconds']:.2f}", f"{median(run['seconds']):.3f}"]
    return table(
        "The best removals for n = 30, m = 6, one core",
        ["schemes", "first call, s", "later calls, s"],
        [row],
    )


def float32(bench: Bench) -> str:
    lines = []
    for name in bench.workloads:
        size = bench.size(_stated(name) // 10)
        (gap,) = bench.measure(
            Request("single_precision", ALL, workload=name, replications=size), rounds=0
        )
        figures = [f"{gap['relative']:.0e}", f"{gap['standard_errors']:.1g}", f"{gap['used']:,}"]
        lines.append([f"`{name}`", f"{size:,}", *figures])
    header = [
        "workload",
        "replications",
        "relative (bias apart)",
        "in Monte Carlo errors",
        "in `used`",
    ]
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
    part.__name__: part
    for part in (workloads, memory, peers, vmap, formula, length, startup, rows, design, float32)
}
