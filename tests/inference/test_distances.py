import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxsurv.inference.distances import distances
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.closed_forms import Weibull
from jaxsurv.model.sample import Sample
from tests.from_lifelines import from_lifelines

RATE, SHAPE, ROWS = 0.4, 1.7, 16
CURVES = from_lifelines("survival_curves")
# Rows of (time, failures, leaving).
CASES = {
    name: np.c_[rows["time"], rows["failures"], rows["leaving"]]
    for name, rows in CURVES.inputs.items()
}
TIMES = CASES["complete"][:, 0]  # the failure times of "type 2" too


@pytest.fixture(scope="module")
def computed():
    """Every case in one batch, for each group size."""
    padded = [
        np.vstack([rows, np.tile([50.0, 0, 0], (ROWS - len(rows), 1))]) for rows in CASES.values()
    ]
    time, failures, leaving = np.transpose(padded, (2, 1, 0))
    with jax.enable_x64(True), np.errstate(divide="ignore"):
        kernel, model = jax.jit(distances), Parameters.of(Weibull(RATE, SHAPE))
        samples = {
            k: Sample(np.log(time), failures, 0 * failures, leaving, float(k)) for k in (1, 3)
        }
        return {
            k: dict(zip(CASES, np.asarray(kernel(model, s)).T, strict=True))
            for k, s in samples.items()
        }


def cdf(time):
    return -np.expm1(-RATE * np.asarray(time) ** SHAPE)


def test_a_complete_sample_gives_the_classical_statistics(computed):
    u, rank = cdf(TIMES), np.arange(1, 13)
    anderson_darling = -12 - np.mean((2 * rank - 1) * (np.log(u) + np.log1p(-u[::-1])))
    assert computed[1]["complete"] == pytest.approx(
        [stats.kstest(TIMES, cdf).statistic, anderson_darling], rel=1e-11
    )


def test_a_type_2_sample_gives_the_statistic_of_pettitt_and_stephens(computed):
    u, rank, n, r = cdf(TIMES), np.arange(1, 13), 20, 12
    expected = -((2 * rank - 1) * (np.log(u) - np.log1p(-u))).sum() / n - 2 * np.log1p(-u).sum()
    expected -= ((r - n) ** 2 * np.log1p(-u[-1]) - r**2 * np.log(u[-1]) + n**2 * u[-1]) / n
    assert computed[1]["type 2"][1] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("group_size", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_against_quadrature_over_lifelines_estimate(computed, case, group_size):
    units = sum(CURVES.inputs[case]["leaving"])
    curve = CURVES.values[case]
    levels = 1 - np.array(curve["survival"])
    # Over H, since dF = (1 - F) dH and F itself rounds to 1 in the tail.
    edges = group_size * RATE * np.array(curve["time"]) ** SHAPE
    edges = np.append(edges, np.inf if levels[-1] == 1 else edges[-1])
    pieces = list(zip(levels, edges[:-1], edges[1:], strict=True))
    gap = max(abs(level + np.expm1(-edge)) for level, *ends in pieces for edge in ends)
    area = sum(
        integrate.quad(
            lambda h, p=level: (p + np.expm1(-h)) ** 2 / -np.expm1(-h), low, high, epsabs=1e-12
        )[0]
        for level, low, high in pieces
        if high > low
    )
    assert computed[group_size][case] == pytest.approx([gap, units * area], rel=1e-7)
