"""The benchmark's tables. Each part measures what it needs and holds it against its target."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.bayesian import lindley, paper, quadrature
from benchmarks.catalogue import FOLDER, WORKLOADS, read_spec
from benchmarks.harness import STANDARD_ERRORS, Bench, table
from benchmarks.processes import CORES, MeasurementError, Request, time_python
from benchmarks.ratios import Measured, Ratio, nanoseconds, over

ALL = len(CORES)
_MEMORY_LIMIT = 1500  # MB
_FAMILY_ROUND = 0.5  # seconds at least, beside which a study's fixed cost is small
_FAMILY_LEAST = 2**16  # replications: a study of half as many is compiled without optimising
_FAMILIES_AT_ONCE = 6  # each waits for its turn in a process of some 400 MB
_WITH_SPECIAL_FUNCTIONS = ("gamma", "lognormal", "normal")


def _stated(name: str) -> int:
    return read_spec(name)["replications"]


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
        ratio = over(numba, one).at_least(WORKLOADS[name].floor, WORKLOADS[name].aim)
        compiling = f"{one['compile_seconds']:.1f}"
        single.append(
            [
                label,
                f"{one['replications']:,}",
                nanoseconds(numba),
                nanoseconds(one),
                *ratio,
                compiling,
            ]
        )
        if ALL > 1:
            every, gain = runs[ALL], over(one, runs[2]).at_least(1.7)
            several.append(
                [
                    label,
                    nanoseconds(every),
                    f"{median(every['busy_cores']):.2f}",
                    str(over(numba, every)),
                    *gain,
                ]
            )
        if there := runs.get(bench.device):
            bench.compare(f"jaxsurv on {bench.device}", name, there, numba)
            ratios, ns = (
                [str(over(slower, there)) for slower in (numba, one)],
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


def _peak(run: Measured) -> list[str]:
    verdict = "met" if run["peak_mb"] < _MEMORY_LIMIT else "**missed**"
    return [f"{run['peak_mb']:,.0f}", f"< {_MEMORY_LIMIT:,}: {verdict}"]


def memory(bench: Bench) -> str:
    runs = [(name, _side_by_side(bench, name)[ALL]) for name in bench.workloads]
    for name in bench.workloads:
        for size in map(bench.size, WORKLOADS[name].sizes_for_memory):
            (numba,) = bench.measure(bench.yardstick(name))
            request = Request("study", ALL, workload=name, replications=size, cores_used=ALL)
            (measured,) = bench.measure(request, rounds=0)
            bench.compare(f"jaxsurv, {size:,} replications", name, measured, numba)
            runs.append((name, measured))
    return table(
        f"Peak memory on {ALL} cores, compilation included",
        ["workload", "replications", "MB", "target"],
        [[f"`{name}`", f"{run['replications']:,}", *_peak(run)] for name, run in runs],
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
            rows.append(["NumPy, in blocks", nanoseconds(measured), str(over(measured, ours)), ""])
        else:
            rows.append(
                [
                    f"a loop over {library}",
                    nanoseconds(measured),
                    *over(measured, ours).at_least(10_000),
                ]
            )
    header = ["how", "ns", "jaxsurv's speed-up", "target"]
    return table(
        "`weibull-mle` by other means, one core",
        header,
        [["jaxsurv", nanoseconds(ours), "", ""], *rows],
    )


def vmap(bench: Bench) -> str:
    batches, rows = (bench.size(1000), bench.size(100_000)), []
    requests = [
        Request("own_vmap", 1, batch=batch, replications=bench.size(300_000)) for batch in batches
    ]
    numba, *runs = bench.measure(bench.yardstick("weibull-mle"), *requests)
    for batch, measured in zip(batches, runs, strict=True):
        bench.compare(f"jit(vmap), {batch:,} keys", "weibull-mle", measured, numba)
        rows.append([f"{batch:,}", nanoseconds(measured), *over(measured, numba).at_most(3)])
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
    row = [
        nanoseconds(ours),
        nanoseconds(own),
        *over(own, ours).at_most(10),
        f"{own['compile_seconds']:.1f}",
    ]
    header = ["built in, ns", "from the formula, ns", "cost", "target", "compiling, s"]
    return table(
        "`weibull-mle` with the Weibull written through `js.family`, no hints, one core",
        header,
        [row],
    )


def length(bench: Bench) -> str:
    lines = []
    for name in bench.workloads:
        if not (failures := WORKLOADS[name].failures_by_length):
            continue
        sizes = {m: bench.size(failures // m) for m in (20, 200, 2000)}
        runs = bench.measure(
            *(Request("study", 1, workload=name, replications=n, m=m) for m, n in sizes.items())
        )
        for m, run, shorter in zip(sizes, runs, [None, *runs], strict=False):
            growth = over(run, shorter).at_most(12) if shorter else ["", ""]
            lines.append([f"`{name}`", f"{m:,}", nanoseconds(run), *growth, *_peak(run)])
    header = ["workload", "m", "ns", "over the row above", "target", "MB", "target"]
    return table("Longer tests, one core", header, lines)


def families(bench: Bench) -> str:
    (registry,) = bench.measure(Request("built_in_families", 1), rounds=0)
    sizes = registry["parameters"]
    if unknown := [name for name in bench.families if name not in sizes]:
        raise MeasurementError(f"no built-in family {unknown[0]}; there are {', '.join(sizes)}")
    others = [name for name in bench.families or sizes if name != "weibull"]
    size = {"least": bench.size(_FAMILY_LEAST), "seconds": 0 if bench.quick else _FAMILY_ROUND}
    lines = {}
    for first in range(0, max(len(others), 1), _FAMILIES_AT_ONCE):
        names = ["weibull", *others[first : first + _FAMILIES_AT_ONCE]]
        requests = [Request("family_study", 1, family=name, **size) for name in names]
        runs = bench.measure(*requests, rounds=min(bench.rounds, 5))
        for name, run in zip(names, runs, strict=True):
            cost = over(run, runs[0])
            has_target = sizes[name] == 2 and name not in _WITH_SPECIAL_FUNCTIONS
            lines[name] = [
                f"`{name}`",
                str(sizes[name]),
                nanoseconds(run),
                *(cost.at_most(10) if has_target else [str(cost), ""]),
                f"{run['compile_seconds']:.1f}",
                f"{run['share_used']:.1%}",
            ]
    header = ["family", "parameters", "ns", "over the Weibull", "target", "compiling, s", "used"]
    return table(
        "Each built-in family under the plan and estimator of `formula-mle`, one core",
        header,
        list(lines.values()),
    )


def first_table(bench: Bench) -> str:
    lines = []
    for name in bench.workloads:
        size = bench.size(WORKLOADS[name].first_table)
        pair = [
            Request(function, 1, workload=name, replications=size)
            for function in ("first_yardstick", "first_study")
        ]
        # A process has only one first call, so each round is a new pair of them.
        runs = bench.measure(*pair * min(bench.rounds, 3), rounds=0)
        for imports, key in {"left out": "seconds", "included": "with_imports"}.items():
            numba, ours = ([run[key] for run in runs[side::2]] for side in (0, 1))
            cost = Ratio.of(ours, numba)
            verdict = cost.at_most(1) if WORKLOADS[name].starts_as_fast else [str(cost), ""]
            seconds = [f"{median(side):.2f}" for side in (numba, ours)]
            lines.append([f"`{name}`", f"{size:,}", imports, *seconds, *verdict])
    return table(
        "A first table, with no cache, one core",
        ["workload", "replications", "imports", "Numba, s", "jaxsurv, s", "over Numba", "target"],
        lines,
    )


def startup(bench: Bench) -> str:
    size = bench.size(10**6)
    study = ["study", str(FOLDER / "weibull-mle.toml"), "--replications", str(size)]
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
    for part in (
        workloads,
        memory,
        peers,
        vmap,
        formula,
        families,
        length,
        first_table,
        paper,
        quadrature,
        lindley,
        startup,
        rows,
        design,
        float32,
    )
}
