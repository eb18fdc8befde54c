import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxsurv.numerics.gauss import beta_rules, legendre_reach, legendre_rule


@pytest.mark.parametrize("root", [1, 8])
@pytest.mark.parametrize(
    ("p", "q"), [(0.01, 0.01), (0.01, 50), (50, 0.01), (50, 50), (2, 3), (1e-3, 1e6), (1e6, 1e6)]
)
def test_a_beta_rule_has_the_distributions_moments(p, q, root):
    nodes, weights, *null = beta_rules(p, q, (8,), root)[0]
    powers = np.arange(16) / root
    with mp.workdps(30):
        expected = [float(mp.rf(p, power) / mp.rf(mp.mpf(p) + q, power)) for power in powers]
    # No node is below 1e-30, which only the lowest roots can tell.
    assert_allclose(
        (nodes ** powers[:, None] @ weights)[root // 2 :], expected[root // 2 :], rtol=1e-8
    )
    assert_allclose(np.sum(null, axis=1), 0, atol=1e-13)


def test_the_legendre_rule_and_its_remainder():
    nodes, weights, *_ = legendre_rule(4)
    assert_allclose([nodes, weights], special.roots_sh_legendre(4), rtol=1e-13)
    k = legendre_reach(4, 1e-6)
    assert 5e-7 < 1 - weights @ np.exp(k * nodes) * k / np.expm1(k) < 1e-6
