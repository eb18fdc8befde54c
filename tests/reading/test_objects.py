import numpy as np
import pandas as pd
import pytest
from scipy.stats import CensoredData

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.sources import read_data

TIMES, EVENTS = [3.5, 1, 2], [1, 0, 1]


@pytest.mark.parametrize(
    "source",
    [
        (TIMES, EVENTS),
        (np.array(TIMES, dtype="float32"), np.array(EVENTS, dtype=bool)),
        (pd.Series(TIMES, index=[7, 8, 9]), pd.Series(EVENTS, dtype="boolean")),
        {"duration": TIMES, "observed": EVENTS},
        pd.DataFrame({"T": TIMES, "E": EVENTS}),
        pd.DataFrame({"T": TIMES, "E": EVENTS}).convert_dtypes(),
        pd.DataFrame({"time": TIMES, "event": EVENTS}).set_index("time"),
        pd.DataFrame({"time": [*TIMES, None], "event": [*EVENTS, None]}),
        pd.DataFrame({"Hours": ["3,5", 1, " 2"], "Status": pd.Categorical(["F", "S", "F"])}),
        CensoredData(uncensored=[3.5, 2], right=[1]),
        CensoredData(interval=[[3.5, 3.5], [2, 2], [1, np.inf]]),
    ],
)
def test_censored_sources(rows, source):
    assert rows(read_data(source)) == [(1, 0, 1, 0), (2, 1, 1, 0), (3.5, 1, 1, 0)]


@pytest.mark.parametrize(
    "source",
    [
        [2, 1],
        (2, 1),
        range(1, 3),
        np.array([[2], [1]]),
        pd.Series([2, 1]),
        ([2, 1], None),
        pd.DataFrame([2, 1]),
    ],
)
def test_complete_sources(rows, source):
    assert rows(read_data(source)) == [(1, 1, 1, 0), (2, 1, 1, 0)]


def test_data_pass_through_and_survive_their_own_frame(rows):
    data = read_data(
        pd.DataFrame({"time": [1, 2, 3], "event": [1, 1, 0], "cause": [2.0, np.nan, np.nan]})
    )
    assert read_data(data) is data
    assert rows(read_data(data.to_frame())) == [
        (1, 1, "2", 1, 0),
        (2, 1, "?", 1, 0),
        (3, 0, "", 1, 0),
    ]


def test_a_frames_own_labels_come_before_positions():
    assert read_data(pd.DataFrame([[5, 7]]), ReadOptions(columns={"time": 1})).time.tolist() == [7]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (CensoredData(uncensored=[1], left=[2]), "1 left-censored"),
        (CensoredData(interval=[[1, 2]]), "1 interval-censored"),
        (([1, 2], [1]), "equally long"),
        (([1, 2], [1, 2]), "coded 1/2"),
        (np.ones((3, 2)), "one-dimensional"),
        ([[1, 2], [1, 0]], "one-dimensional"),
        ([], "no rows"),
        (None, "type NoneType"),
        (pd.DataFrame(), "is empty"),
        ([1, None], "row 1.*an empty cell"),
        (np.ma.array([1, 2], mask=[0, 1]), "row 1.*an empty cell"),
        (np.array([True, True]), "'True' is not a finite number"),
        (np.array([1j]), "not a finite number"),
        (pd.DataFrame({"time": [1, np.nan]}, index=["a", "b"]), "row b, column 'time'"),
        (pd.DataFrame({"time": pd.to_timedelta([1], "h")}), "plain number"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read_data(source)


def test_the_row_limit():
    with pytest.raises(InputError, match="limit of 5,000,000 rows"):
        read_data(np.broadcast_to(1.0, limits.DATA_ROWS + 1))
