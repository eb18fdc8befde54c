"""A target's figures from its density, which is held as polynomials on adaptive panels."""

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, logsumexp

EDGES = np.array([-12, -9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 9, 12.0])
TOLERANCE = 1e-10  # of a panel's last coefficients, as a part of the whole mass
MOST_PANELS = 60
OUTSIDE = 0.05  # the probability that an interval leaves out
CUT = np.exp(-36.0)  # of the peak density
MOST_BEYOND_CUT = 1e-7  # the part of an expectation that may lie where the density is lower


class Distribution:
    """`density` and `value` are functions of the coordinate `centre + sinh(s)`."""

    def __init__(self, density, value, centre, order):
        self.value = lambda s: value(centre + np.sinh(s))
        self.nodes, self.weights = legendre.leggauss(order)
        self.to_series = np.linalg.inv(legendre.legvander(self.nodes, order - 1)).T

        def panel(low, high):
            s = low + (high - low) * (self.nodes + 1) / 2
            return density(centre + np.sinh(s)) * np.cosh(s) * (high - low) / 2

        edges = list(EDGES)
        panels = [panel(*ends) for ends in zip(edges, edges[1:], strict=False)]
        while len(panels) < MOST_PANELS:
            errors = abs(panels @ self.to_series[:, -2:]).sum(axis=1)
            if errors.max() < TOLERANCE * (panels @ self.weights).sum():
                break
            worst = errors.argmax()
            low, high = edges[worst : worst + 2]
            middle = (low + high) / 2
            edges.insert(worst + 1, middle)
            panels[worst : worst + 1] = panel(low, middle), panel(middle, high)

        self.edges = np.array(edges)
        self.panels = np.array(panels)
        self.mass = (self.panels @ self.weights).sum()
        self.widths = np.diff(self.edges)[:, None]
        self.steps = self.edges[:-1, None] + self.widths * (self.nodes + 1) / 2

    def _integral(self, panels):
        """The function that integrates `panels` up to a given `s`."""
        before = np.append(0, np.cumsum(panels @ self.weights))
        series = legendre.legint(panels @ self.to_series, lbnd=-1, axis=1)

        def up_to(s):
            at = min(np.searchsorted(self.edges, s, "right"), len(panels)) - 1
            within = 2 * (s - self.edges[at]) / self.widths[at, 0] - 1
            return before[at] + legendre.legval(within, series[at])

        return up_to

    def figures(self, at_top=0.0):
        """`at_top` is further mass, at the upper end of the range.

        An expectation is NaN if it depends on where the grid is cut.
        """
        panels = self.panels / (self.mass + at_top)
        below = self._integral(panels)

        def place(p):
            if p >= below(EDGES[-1]):
                return np.inf
            return brentq(lambda s: below(s) - p, EDGES[0], EDGES[-1], xtol=1e-14)

        def interval(p):
            low = place(p) if p > 0 else -np.inf
            high = place(p + 1 - OUTSIDE) if p < OUTSIDE else np.inf
            return float(self.value(low)), float(self.value(high))

        values = np.where(panels > 0, self.value(self.steps), 0)
        masses = panels * self.weights
        heights = panels / (self.widths * np.cosh(self.steps))
        is_inner = heights > CUT * heights.max()
        if at_top:
            masses[-1, -1] = at_top / (self.mass + at_top)
            values[-1, -1] = self.value(np.inf)
            is_inner[-1, -1] = True

        def checked(terms):
            is_settled = abs(terms[~is_inner]).sum() < MOST_BEYOND_CUT * abs(terms).sum()
            return terms.sum() if is_settled else np.nan

        middle = place(0.5)
        median = float(self.value(middle))
        mean = checked(masses * values)
        shortfall = self._integral(panels * (median - values))(middle)
        log_tilted = np.log(np.maximum(masses, 0)) - values
        top = logsumexp(log_tilted)
        credible, hpd = interval(OUTSIDE / 2), _shortest(interval)
        return {
            "mean": mean,
            "variance": checked(masses * (values - mean) ** 2),
            "linex": -top - np.log(checked(np.exp(log_tilted - top))),
            "median": median,
            "mean_deviation": mean - median + 2 * shortfall,
            "credible_lower": credible[0],
            "credible_upper": credible[1],
            "hpd_lower": hpd[0],
            "hpd_upper": hpd[1],
        }


def _shortest(interval):
    """Searches all lower tails `p`, with those that put an end at the end of the range."""

    def at(logit):
        return interval(OUTSIDE * expit(logit))

    def length(logit):
        low, high = at(logit)
        return high - low

    logits = np.sinh(np.linspace(-3.6, 3.6, 37))
    best = logits[1:-1][np.argmin([length(logit) for logit in logits[1:-1]])]
    around = logits[logits < best][-1], logits[logits > best][0]
    inner = minimize_scalar(length, bounds=around, options={"xatol": 1e-7}).x
    return at(min(-np.inf, np.inf, inner, key=length))
