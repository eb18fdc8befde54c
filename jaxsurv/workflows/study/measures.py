"""The names of the measures that a study makes from any estimate or interval."""

MOMENTS = ("mean", "bias", "mse", "rmse")

MEDIAN = "median"
MEDIAN_ABS_ERROR = "median_abs_error"
MEDIANS = (MEDIAN, MEDIAN_ABS_ERROR)

MEAN_ABS_ERROR = "mean_abs_error"
RELATIVE_ABS_ERROR = "relative_abs_error"
ABS_ERRORS = (MEAN_ABS_ERROR, RELATIVE_ABS_ERROR)

OF_AN_ESTIMATE = (*MOMENTS, *MEDIANS, *ABS_ERRORS)

MEAN_ENDS = ("mean_lower", "mean_upper")
MISSES = ("miss_low", "miss_high")
SHARES = ("coverage", *MISSES)  # averages of 0 and 1


def asked(names: tuple[str, ...], extra_measures: tuple[str, ...]) -> list[str]:
    """Those of these names that the spec lists."""
    return [name for name in names if name in extra_measures]
