"""`python -m tests.dense [bayes|mcmc|coverage] [FAMILY|CASE ...]`: by default, everything.

Prints each case's worst error as a multiple of what is allowed, and every figure that is beyond
that. Exits with 1 if there is any.
"""

import sys
import time
from functools import partial

import jax

from tests.dense import cases
from tests.dense.agreement import Miss, bayes_misses, mcmc_misses, too_large
from tests.dense.calibration import EXPERIMENTS, coverage_misses

CHECKS = {
    "bayes": {name: partial(bayes_misses, case) for name, case in cases().items()},
    "mcmc": {name: partial(mcmc_misses, case) for name, case in cases().items()},
    "coverage": {name: partial(coverage_misses, name) for name in EXPERIMENTS},
}


def _is_named(case, name):
    return f"{case}-".startswith(f"{name}-")


def _run(label, check):
    """Whether all is within what is allowed."""
    started = time.process_time()
    try:
        misses = list(check())
    except Exception as error:
        misses = [Miss(float("inf"), f"{type(error).__name__}: {str(error)[:300]}")]
    worst = max(misses)
    verdict = "right" if worst.size <= 1 else "WRONG"
    seconds = time.process_time() - started
    line = f"{verdict} {seconds:4.1f}s {label}: {worst.size:.2g}; {worst.description}"
    print(line, *too_large(misses)[1:], sep="\n    ", flush=True)
    return worst.size <= 1


def main(arguments):
    kinds = [word for word in arguments if word in CHECKS] or list(CHECKS)
    names = [word for word in arguments if word not in CHECKS]
    for name in names:
        if not any(_is_named(case, name) for kind in kinds for case in CHECKS[kind]):
            sys.exit(f"{' or '.join(kinds)} has no case of {name}")
    verdicts = []
    last_family = None
    for kind in kinds:
        for case, check in CHECKS[kind].items():
            if names and not any(_is_named(case, name) for name in names):
                continue
            family = case.split("-")[0]
            if family != last_family:
                jax.clear_caches()  # a hundred compiled programs would fill the memory
            last_family = family
            verdicts.append(_run(f"{kind} {case}", check))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
