"""The benchmark: jaxsurv beside Numba, NumPy and other libraries, as Markdown tables.

Exits with 1 if results disagree or a measurement fails. A missed target shows in its table.
docs/performance.md gives the method.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.catalogue import WORKLOADS
from benchmarks.harness import Bench, hardware
from benchmarks.parts import PARTS, agreement
from benchmarks.processes import MeasurementError


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=PARTS, default=list(PARTS), help="all, by default"
    )
    parser.add_argument(
        "--workloads",
        nargs="+",
        choices=WORKLOADS,
        default=list(WORKLOADS),
        help="all, by default",
    )
    parser.add_argument(
        "--families", nargs="+", default=[], help="of the part `families`; all, by default"
    )
    parser.add_argument(
        "--device", default="cpu", help="also measure the workloads on this device, such as gpu"
    )
    parser.add_argument(
        "--rounds", type=int, default=9, help="of each measurement; more give a steadier median"
    )
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes: shows that it runs, and measures nothing"
    )
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    rounds = 1 if options.quick else options.rounds
    bench = Bench(options.workloads, options.device, options.quick, rounds, options.families)
    failures = 0
    print(hardware(), end="\n\n", flush=True)
    if options.quick:
        print("**A quick run: the sizes are too small for the figures to mean anything.**\n")
    for name in options.parts:
        try:
            print(PARTS[name](bench), end="\n\n", flush=True)
        except MeasurementError as error:
            failures += 1
            print(f"{name} failed: {error}", file=sys.stderr)
    if bench.comparisons:
        print(agreement(bench))
    disagreeing = [comparison for comparison in bench.comparisons if not comparison.agrees]
    for comparison in disagreeing:
        print(
            f"{comparison.who} disagrees with the yardstick on {comparison.figure}", file=sys.stderr
        )
    return int(bool(failures or disagreeing))


if __name__ == "__main__":
    sys.exit(main())
