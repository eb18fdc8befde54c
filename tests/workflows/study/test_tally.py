import functools

import numpy as np
import pytest

from jaxsurv.inference.figures import Label
from jaxsurv.workflows.study.block import BlockSums
from jaxsurv.workflows.study.summary import tally_rows
from jaxsurv.workflows.study.tally import Tally


def tally_of(values, truth):
    """As a block sums them: about the mean of its first few, or about NaN when it has none."""
    shift = values[:8].mean() if len(values) else np.nan
    powers = np.array([[((values - shift) ** k).sum()] for k in range(5)])
    return Tally.of(
        BlockSums((Label("x"),), {"x": truth}, np.array([shift]), powers, np.array([[0, 1]]))
    )


@pytest.mark.parametrize(
    ("offset", "tolerance"), [(0, 1e-12), (1e9, 1e-6)]
)  # a double near 1e9 resolves 1e-7
@pytest.mark.parametrize("bias", [0, 1e6])
def test_merged_blocks_give_numpys_moments(offset, tolerance, bias):
    values = offset + np.random.default_rng(0).exponential(size=5000)
    truth, parts = offset - bias, np.split(values, [0, 0, 1, 700, 700, 4000])
    tally = functools.reduce(Tally.merge, [tally_of(part, truth) for part in parts])
    small = values - offset  # exact
    assert tally.used.tolist() == [5000]
    assert tally.left_out.tolist() == [[0, len(parts)]]
    central = [((small - small.mean()) ** k).sum() for k in (2, 3, 4)]
    np.testing.assert_allclose(tally.central[:, 0], central, rtol=tolerance)
    rows = {row.label.measure: (row.value, row.mcse) for row in tally_rows(tally)}
    for measure, each in (("bias", small + bias), ("mse", (small + bias) ** 2)):
        expected = each.mean(), each.std(ddof=1) / np.sqrt(5000)
        np.testing.assert_allclose(rows[measure], expected, rtol=max(tolerance, 1e-9 * bool(bias)))


def test_a_figure_that_no_replication_gave_has_no_value():
    empty = tally_of(np.array([]), 1.0)
    rows = list(tally_rows(empty.merge(empty)))
    assert [row.used for row in rows] == [0] * 4
    assert np.isnan([(row.value, row.mcse) for row in rows]).all()
