"""Cumulative hazards that keep their digits, for the families whose fits go far into a tail.

In doubles a printed `1 - exp(-x)` is 1 beyond `x = 37`. A search would stop at that wall and take
it for a limit, and mpmath would need thousands of digits. A test holds each to the printed formula.
"""


def kumaraswamy_weibull(m, t, a, b, c, lam):
    return b * m.exponentiated_hazard(a, (lam * t) ** c)


def beta_exponential(m, t, a, b, lam):
    return -m.log(m.betainc(b, a, m.exp(-lam * t)))
