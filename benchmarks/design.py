"""Time the search of all 118,755 schemes with n = 30 and m = 6: `python -m benchmarks.design`."""

import json
import math
import time
from typing import Any

SPEC = {"n": 30, "m": 6, "criterion": "determinant", "model": {"family": "weibull", "rate": 0.5, "shape": 1.5}}


def full_search(rounds: int = 5) -> dict[str, Any]:
    """The seconds of a first call of `design`, which compiles, and the least of `rounds` more."""
    from jaxsurv.designs.run import design

    seconds = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        result = design(SPEC)
        seconds.append(time.perf_counter() - start)
    if result.search != "exhaustive":
        raise RuntimeError(f"the search was {result.search}, so its time is not that of a full search")
    return {
        "schemes": math.comb(SPEC["n"] - 1, SPEC["m"] - 1),
        "first_seconds": seconds[0],
        "seconds": min(seconds[1:], default=seconds[0]),
        "best": result.table["removals"][0],
    }


if __name__ == "__main__":
    print(json.dumps(full_search()))
