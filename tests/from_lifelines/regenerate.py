"""Recompute the `values` of each JSON file here from its `inputs`, with lifelines. Nothing here
imports jaxsurv.

lifelines holds pandas below the version that users get, so the tests do not install it. Give it an
environment apart:

    python3 -m venv .venv-lifelines && .venv-lifelines/bin/pip install lifelines
    .venv-lifelines/bin/python tests/from_lifelines/regenerate.py

To add a case, add it to a file's `inputs` and run this again. A new file needs a function of its
name in `RECIPES`.
"""

import json
import re
from pathlib import Path

import lifelines
import numpy as np


def kaplan_meier(time, failed, censored, level=0.95):
    """The fit to rows that each count the units that failed, and that were censored, at
    one time.
    """
    failure_times = np.repeat(time, failed)
    censoring_times = np.repeat(time, censored)
    durations = np.r_[failure_times, censoring_times]
    observed = np.arange(len(durations)) < len(failure_times)
    return lifelines.KaplanMeierFitter(alpha=1 - level).fit(durations, observed)


def survival_curves(cases):
    curves = {}
    for name, rows in cases.items():
        censored = np.subtract(rows["leaving"], rows["failures"])
        survival = kaplan_meier(rows["time"], rows["failures"], censored).survival_function_.iloc[
            :, 0
        ]
        curves[name] = {"time": survival.index, "survival": survival}
    return curves


def tied_rows(inputs):
    rows = inputs["rows"]
    failed = np.multiply(rows["count"], rows["event"])
    censored = np.add(rows["count"], rows["removed"]) - failed
    fitted = kaplan_meier(rows["time"], failed, censored, inputs["level"])
    return {
        "time": fitted.event_table.index,
        "at_risk": fitted.event_table["at_risk"],
        "observed": fitted.event_table["observed"],
        "censored": fitted.event_table["censored"],
        "survival": fitted.survival_function_.iloc[:, 0],
        "lower": fitted.confidence_interval_.iloc[:, 0],
        "upper": fitted.confidence_interval_.iloc[:, 1],
    }


def incidence(rows):
    """Aalen and Johansen's estimate for each cause. An empty cause marks a censored unit."""
    causes = ["", "a", "b", "?"]
    codes = np.array([causes.index(cause) for cause in rows["cause"]])
    curves = {}
    for code, cause in enumerate(causes[1:], start=1):
        fitted = lifelines.AalenJohansenFitter().fit(
            np.array(rows["time"]), codes, event_of_interest=code
        )
        curve = fitted.cumulative_density_.iloc[:, 0]
        curves[cause] = {
            "time": curve.index,
            "incidence": curve,
            "variance": fitted.variance_.loc[curve.index],
        }
    return curves


def weighted_fits(inputs):
    fitters = {
        "weibull": (lifelines.WeibullFitter, {"scale": "lambda_", "shape": "rho_"}),
        "exponential": (lifelines.ExponentialFitter, {"scale": "lambda_"}),
    }
    columns = {
        "estimate": "coef",
        "se": "se(coef)",
        "lower": "coef lower 95%",
        "upper": "coef upper 95%",
    }
    tight = {"ftol": 1e-15, "gtol": 1e-10}
    fits = {}
    for sample, rows in inputs.items():
        fits[sample] = {}
        for family, (fitter, parameters) in fitters.items():
            summary = (
                fitter()
                .fit(rows["time"], rows["event"], weights=rows["count"], fit_options=tight)
                .summary
            )
            fits[sample][family] = {
                target: {
                    measure: summary.loc[parameter, column] for measure, column in columns.items()
                }
                for target, parameter in parameters.items()
            }
    return fits


def fluid_criteria(units):
    def criteria(fitted):
        return {"log_likelihood": fitted.log_likelihood_, "aic": fitted.AIC_, "bic": fitted.BIC_}

    weibull = lifelines.WeibullFitter().fit(units["time"], units["event"])
    exponential = lifelines.ExponentialFitter().fit(units["time"], units["event"])
    return {
        "weibull": criteria(weibull) | {"shape": weibull.rho_},
        "exponential": criteria(exponential),
    }


def plotted_fit(units):
    steps = lifelines.KaplanMeierFitter().fit(units["time"], units["event"])
    weibull = lifelines.WeibullFitter().fit(units["time"], units["event"])
    return {
        "survival": steps.survival_function_.iloc[:, 0],
        "scale": weibull.lambda_,
        "shape": weibull.rho_,
        # Of the scale and the shape, in that order.
        "covariance": weibull.variance_matrix_.to_numpy(),
    }


RECIPES = [survival_curves, tied_rows, incidence, weighted_fits, fluid_criteria, plotted_fit]


def as_json(content):
    """Indented, but with each column of a table on one line."""
    text = json.dumps(content, indent=2, default=lambda array: array.tolist())
    return re.sub(r"\[[^\[\]]*\]", lambda column: json.dumps(json.loads(column[0])), text) + "\n"


if __name__ == "__main__":
    credit = (
        f"values computed by lifelines {lifelines.__version__} (Cameron Davidson-Pilon and "
        "contributors)"
    )
    for recipe in RECIPES:
        path = Path(__file__).with_name(f"{recipe.__name__}.json")
        inputs = json.loads(path.read_text())["inputs"]
        path.write_text(as_json({"credit": credit, "inputs": inputs, "values": recipe(inputs)}))
