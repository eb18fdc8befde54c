"""The real data sets of the papers that define the methods, in the canonical layout."""

import io
from importlib import resources

import pandas as pd

from jaxsurv.errors import InputError, unknown_name

_FIBRES = (
    "Kundu and Gupta (2006), IEEE Transactions on Reliability 55, 270-280; as printed by "
    "Shojaee, Zarei and Naruei (2024), Statistics, Optimization and Information Computing 12"
)
_FLUID = "Lawless (2003), Statistical Models and Methods for Lifetime Data, 2nd edition"
_FLUID_SAMPLES = (
    f"{_FLUID}; sample of Mahmoud et al., as printed by Okasha, Nassar and Dobbah (2021), AIMS "
    "Mathematics, with 2.78 for the printed 2.87 and the removals completed"
)
_GASTRIC = (
    "Bekker, Roux and Mosteit (2000), Communications in Statistics - Theory and Methods 29, "
    "1419-1433; sample of Eliwa et al. (2022), Symmetry 14, 2395, with the removals completed"
)
_HOEL = "Hoel (1972), Biometrics 28, 475-488"
_ASHOUR = (
    f"{_HOEL}; sample of Ashour and Nassar (2014), Pakistan Journal of Statistics and Operation "
    "Research 10"
)
_OKASHA = f"{_HOEL}; sample of Okasha and Mustafa (2020), Entropy 22, 903"
_MICE = (
    "Days to death of 77 irradiated mice (cause 1: reticulum cell sarcoma, 2: other); adaptive1 "
    "sample ended at"
)
_BREAKDOWN = "Times to breakdown of 19 specimens of insulating fluid at 34 kV"

CATALOGUE = {
    "fibre10mm": (
        "Strengths (GPa) of 63 single carbon fibres of gauge length 10 mm; complete",
        _FIBRES,
    ),
    "fibre20mm": (
        "Strengths (GPa) of 69 single carbon fibres of gauge length 20 mm; complete",
        _FIBRES,
    ),
    "fluid": (f"{_BREAKDOWN}; complete", _FLUID),
    "fluid_t6": (
        f"{_BREAKDOWN}; progressive sample of 10 failures, drawn with time limit 6",
        _FLUID_SAMPLES,
    ),
    "fluid_t9": (
        f"{_BREAKDOWN}; progressive sample of 10 failures, drawn with time limit 9",
        _FLUID_SAMPLES,
    ),
    "gastric": (
        "Survival (years) of 46 gastric cancer patients in 23 pairs; progressive first-failure "
        "sample of 16. Needs group_size = 2",
        _GASTRIC,
    ),
    "mice_t630": (f"{_MICE} 630", _ASHOUR),
    "mice_tau600": (f"{_MICE} 600", _OKASHA),
    "mice_tau650": (f"{_MICE} 650", _OKASHA),
}


def dataset_bytes(name: str) -> bytes:
    if not isinstance(name, str) or name not in CATALOGUE:
        raise InputError(unknown_name("data set", name, CATALOGUE))
    return resources.files(__name__).joinpath(f"{name}.csv").read_bytes()


def load_dataset(name: str) -> pd.DataFrame:
    """One of the data sets that come with the package. `fit` also takes their names directly.

    Args:
        name: one of those that `list_datasets()` gives.

    Returns:
        A row for each time, in the layout that `fit` reads: the column `time`, and those of
        `event`, `cause`, `count` and `removed` that the data need.

    Example:
        >>> import jaxsurv as js
        >>> js.load_dataset("fluid_t6").head(2)
           time  removed
        0  0.19        3
        1  0.78        0
    """
    return pd.read_csv(io.BytesIO(dataset_bytes(name)), dtype={"time": float, "cause": "Int64"})


def list_datasets() -> pd.DataFrame:
    """The data sets that come with the package.

    Returns:
        A row for each, with the columns `name`, `description` and `source`.

    Example:
        >>> import jaxsurv as js
        >>> js.list_datasets()["name"].tolist()[:3]
        ['fibre10mm', 'fibre20mm', 'fluid']
    """
    rows = [(name, *entry) for name, entry in CATALOGUE.items()]
    return pd.DataFrame(rows, columns=["name", "description", "source"])
