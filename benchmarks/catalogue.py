"""What is measured: the workloads with their targets, and a study of each built-in family.

jaxsurv is imported only where it is needed, since a child's peak memory counts its parent's.
"""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

FOLDER = Path(__file__).resolve().parent / "workloads"
STUDIES = FOLDER.with_name("studies")  # specs with no yardstick of their own


class Workload(NamedTuple):
    """A spec in `FOLDER`, and what it is held against.

    Attributes:
        floor: the least throughput on one core, over the yardstick's.
        aim: the throughput that is hoped for, if one is stated.
        yardstick: the module that has it in Numba.
        same_as: its name there, if that differs.
        plugin: the file in `FOLDER` that defines its family.
        starts_as_fast: whether its first table must take no longer than Numba's.
        first_table: the replications of that table; by default as many as most papers run.
        failures_by_length: the failures simulated for each `m` of the part `length`, if any.
        sizes_for_memory: further numbers of replications for the part `memory`.
    """

    floor: float
    yardstick: str = "yardstick"
    same_as: str | None = None
    plugin: str | None = None
    starts_as_fast: bool = False
    failures_by_length: int = 0
    sizes_for_memory: tuple[int, ...] = ()
    aim: float | None = None
    first_table: int = 1000


_WITHOUT_A_RATE = Workload(
    2.0,
    "yardstick_field",
    starts_as_fast=True,
    failures_by_length=4_096_000,
    sizes_for_memory=(10**7,),
)
WORKLOADS = {
    "weibull-mle": Workload(1.5, failures_by_length=20_480_000, sizes_for_memory=(10**6, 10**8)),
    "ebayes-competing": Workload(1.0),
    "ebayes-survival": Workload(2.5),
    "bootstrap": Workload(1.0),
    "mcmc": Workload(2.5),
    "formula-mle": _WITHOUT_A_RATE._replace(plugin="families.py"),
    "exponentiated-mle": _WITHOUT_A_RATE,
    "printed-exponentiated-mle": Workload(
        1.0, "yardstick_field", same_as="exponentiated-mle", plugin="printed_exponentiated.py"
    ),
    "paper-mcmc": Workload(3.0, "yardstick_field", starts_as_fast=True, aim=10.0, first_table=100),
}

_USUAL_VALUE = 1.5  # of a parameter: not 1, at which many families become a simpler one
_OTHER_VALUES: dict[str, dict[str, Any]] = {
    "competing_weibull": {"rate": [0.5, 0.8], "shape": [0.9, 2.2]},
    "weibull3": {"shape": 2.5},  # nearer to 1, many samples have no interior maximum
}


def read_spec(workload: str) -> dict[str, Any]:
    return tomllib.loads((FOLDER / f"{workload}.toml").read_text())


def read_study(name: str) -> dict[str, Any]:
    return tomllib.loads((STUDIES / f"{name}.toml").read_text())


def plugins(workload: str) -> list[Path]:
    plugin = WORKLOADS[workload].plugin
    return [FOLDER / plugin] if plugin else []


def _true_values(family: str) -> dict[str, Any]:
    from jaxsurv.model.families.base import FAMILIES

    if family == "competing_weibull":  # its arguments are lists, and not its parameters
        return _OTHER_VALUES[family]
    usual = dict.fromkeys(FAMILIES.built_in[family].parameters, _USUAL_VALUE)
    return usual | _OTHER_VALUES.get(family, {})


def example(family: str) -> Any:
    """The true model of a built-in family's study."""
    from jaxsurv.model.families.base import FAMILIES

    return FAMILIES.built_in[family](**_true_values(family))


def family_spec(family: str) -> dict[str, Any]:
    """`formula-mle` for a built-in family: its parameters, and its curves at the median."""
    model = example(family)
    median = f"{float(model.quantile(0.5)):.3g}"
    return read_spec("formula-mle") | {
        "models": [{"family": family, **_true_values(family)}],
        "targets": [*model.parameters, f"survival({median})", f"hazard({median})"],
    }
