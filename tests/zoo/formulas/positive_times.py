"""Families whose lifetimes take every positive value."""

from math import pi

from tests.zoo import careful
from tests.zoo.entry import printed

# Lindley's family and its relatives


@printed("survival", "Lindley 1958", (0.8,))
def lindley(m, t, theta):
    return (1 + theta + theta * t) / (1 + theta) * m.exp(-theta * t)


@printed("cdf", "Shanker 2015", (1.5,))
def akash(m, t, theta):
    return 1 - (1 + theta * t * (theta * t + 2) / (theta**2 + 2)) * m.exp(-theta * t)


@printed("survival", "Sen, Maiti and Chandra 2016", (1.2,))
def xgamma(m, t, theta):
    return (1 + theta + theta * t + theta**2 * t**2 / 2) / (1 + theta) * m.exp(-theta * t)


@printed("survival", "Ghitany, Al-Mutairi, Balakrishnan and Al-Enezi 2013", (1.5, 0.8))
def power_lindley(m, t, alpha, beta):
    return (1 + beta * t**alpha / (beta + 1)) * m.exp(-beta * t**alpha)


@printed("cdf", "Nadarajah, Bakouch and Tahmasbi 2011", (2.0, 1.2))
def generalized_lindley(m, t, alpha, lam):
    return (1 - (1 + lam + lam * t) / (1 + lam) * m.exp(-lam * t)) ** alpha


# A generator applied to a simpler family


@printed("cdf", "Gupta and Kundu 1999", (2.5, 1.0))
def exponentiated_exponential(m, t, alpha, lam):
    return (1 - m.exp(-lam * t)) ** alpha


@printed("cdf", "Surles and Padgett 2001", (0.6, 0.8))
def burr10(m, t, alpha, lam):
    return (1 - m.exp(-((lam * t) ** 2))) ** alpha


@printed("cdf", "Mudholkar and Srivastava 1993", (1.5, 2.0, 1.0))
def exponentiated_weibull(m, t, alpha, theta, sigma):
    return (1 - m.exp(-((t / sigma) ** alpha))) ** theta


@printed("survival", "Marshall and Olkin 1997", (3.0, 1.5))
def marshall_olkin_exponential(m, t, alpha, lam):
    return alpha * m.exp(-lam * t) / (1 - (1 - alpha) * m.exp(-lam * t))


@printed("survival", "Ghitany, Al-Hussaini and Al-Jarallah 2005", (0.4, 2.0, 0.7))
def marshall_olkin_weibull(m, t, alpha, beta, lam):
    return alpha * m.exp(-((lam * t) ** beta)) / (1 - (1 - alpha) * m.exp(-((lam * t) ** beta)))


@printed("cdf", "Mahdavi and Kundu 2017", (5.0, 1.2))
def alpha_power_exponential(m, t, alpha, lam):
    return (alpha ** (1 - m.exp(-lam * t)) - 1) / (alpha - 1)


@printed("cdf", "Aryal and Tsokos 2011", (1.8, 1.5, 0.5), bounds={"lam": (-1, 1)})
def transmuted_weibull(m, t, eta, sigma, lam):
    return (1 - m.exp(-((t / sigma) ** eta))) * (1 + lam * m.exp(-((t / sigma) ** eta)))


@printed("cdf", "Kus 2007", (2.0, 0.5))
def exponential_poisson(m, t, lam, beta):
    return (m.exp(lam * m.exp(-beta * t)) - m.exp(lam)) / (1 - m.exp(lam))


@printed(
    "cdf",
    "Cordeiro, Ortega and Nadarajah 2010",
    (3.0, 0.3, 1.5, 2.0),
    careful=careful.kumaraswamy_weibull,
)
def kumaraswamy_weibull(m, t, a, b, c, lam):
    return 1 - (1 - (1 - m.exp(-((lam * t) ** c))) ** a) ** b


@printed("cdf", "Nadarajah and Kotz 2006", (3.0, 0.4, 2.0), careful=careful.beta_exponential)
def beta_exponential(m, t, a, b, lam):
    return m.betainc(a, b, 1 - m.exp(-lam * t))


@printed("survival", "Tahmasbi and Rezaei 2008", (0.1, 0.8), bounds={"p": (0, 1)})
def exponential_logarithmic(m, t, p, beta):
    return m.log(1 - (1 - p) * m.exp(-beta * t)) / m.log(p)


@printed("cdf", "Kumar, Singh and Singh 2015", (0.7,))
def sine_exponential(m, t, theta):
    return m.sin(pi / 2 * (1 - m.exp(-theta * t)))


@printed("cdf", "Cooray 2006", (3.0, 0.3, 1.0))
def odd_weibull(m, t, alpha, beta, theta):
    return 1 - (1 + (m.exp((t / theta) ** alpha) - 1) ** beta) ** -1


@printed("cdf", "El-Gohary, Alshamrani and Al-Otaibi 2013", (0.3, 1.0, 0.7))
def generalized_gompertz(m, t, lam, c, theta):
    return (1 - m.exp(-lam / c * (m.exp(c * t) - 1))) ** theta


# Families of 1 / T


@printed("cdf", "Voda 1972", (1.5,))
def inverse_rayleigh(m, t, theta):
    return m.exp(-theta / t**2)


@printed("cdf", "Sharma, Singh, Singh and Agiwal 2015", (1.5,))
def inverse_lindley(m, t, theta):
    return (1 + theta / (1 + theta) / t) * m.exp(-theta / t)


@printed("cdf", "Ghitany, Tuan and Balakrishnan 2014", (1.5, 2.0))
def inverted_exponentiated_rayleigh(m, t, alpha, lam):
    return 1 - (1 - m.exp(-lam / t**2)) ** alpha


# Modified Weibulls, and other bathtub and ageing hazards


@printed("survival", "Lai, Xie and Murthy 2003", (0.4, 0.6, 0.7))
def modified_weibull(m, t, a, b, lam):
    return m.exp(-a * t**b * m.exp(lam * t))


@printed("survival", "Bebbington, Lai and Zitikis 2007", (0.5, 1.2))
def flexible_weibull(m, t, alpha, beta):
    return m.exp(-m.exp(alpha * t - beta / t))


@printed("survival", "Xie, Tang and Goh 2002", (1.0, 0.7, 0.3))
def weibull_extension(m, t, alpha, beta, lam):
    return m.exp(lam * alpha * (1 - m.exp((t / alpha) ** beta)))


@printed("hazard", "Xie and Lai 1996", (0.5, 5.0, 0.3, 0.6), adds_hazards=True)
def additive_weibull(m, t, a, b, c, d):
    return (a * t) ** b + (c * t) ** d


@printed("survival", "Almalki and Yuan 2013", (0.4, 0.01, 1.5, 0.5, 2.0), adds_hazards=True)
def new_modified_weibull(m, t, alpha, beta, gamma, theta, lam):
    return m.exp(-alpha * t**theta - beta * t**gamma * m.exp(lam * t))


@printed("cdf", "Chen 2000", (0.4, 0.7))
def chen(m, t, lam, beta):
    return 1 - m.exp(lam * (1 - m.exp(t**beta)))


@printed("survival", "Nadarajah and Haghighi 2011", (0.6, 2.0))
def nadarajah_haghighi(m, t, alpha, lam):
    return m.exp(1 - (1 + lam * t) ** alpha)


@printed("hazard", "Makeham 1860", (0.02, 2.0, 0.25), adds_hazards=True)
def gompertz_makeham(m, t, alpha, beta, lam):
    return lam * t + alpha / beta * (m.exp(beta * t) - 1)


@printed("hazard", "Bain 1974", (0.5, 0.8))
def linear_failure_rate(m, t, a, b):
    return a * t + b * t**2 / 2


@printed("hazard", "Gompertz 1825", (0.8, 0.1), bounds={"gamma": "real"})
def signed_gompertz(m, t, lam, gamma):
    return lam / gamma * (m.exp(gamma * t) - 1)


@printed("hazard", "Smith and Bain 1975", (0.7, 0.5))
def exponential_power(m, t, alpha, lam):
    return m.exp((lam * t) ** alpha) - 1


@printed("hazard", "Dhillon 1981", (1.2, 1.5))
def dhillon(m, t, beta, lam):
    return m.log(lam * t + 1) ** (beta + 1)


@printed("hazard", "Bagdonavicius and Nikulin 2002", (0.6, 2.5, 3.0))
def power_generalized_weibull(m, t, sigma, nu, gamma):
    return (1 + (t / sigma) ** nu) ** (1 / gamma) - 1


@printed("survival", "Hjorth 1980", (0.3, 4.0, 2.0))
def hjorth(m, t, delta, beta, theta):
    return m.exp(-delta * t**2 / 2) / (1 + beta * t) ** (theta / beta)


@printed("survival", "Lan and Leemis 2008", (2.0, 0.6))
def logistic_exponential(m, t, kappa, lam):
    return 1 / (1 + (m.exp(lam * t) - 1) ** kappa)


@printed("cdf", "Jodra, Jimenez-Gamero and Alba-Fernandez 2015", (0.5, 1.5), bounds={"a": (0, 1)})
def muth(m, t, a, beta):
    return 1 - m.exp(a * t / beta - (m.exp(a * t / beta) - 1) / a)


# Heavy tails


@printed("cdf", "Burr 1942", (2.0, 1.5))
def burr12(m, t, c, k):
    return 1 - (1 + t**c) ** -k


@printed("survival", "Zimmer, Keats and Wang 1998", (3.0, 0.8, 1.5))
def scaled_burr12(m, t, c, k, s):
    return 1 / (1 + (t / s) ** c) ** k


@printed("cdf", "Dagum 1977", (0.7, 2.0, 3.0))
def dagum(m, t, beta, lam, delta):
    return (1 + lam * t**-delta) ** -beta


@printed("cdf", "Johnson, Kotz and Balakrishnan 1994", (1.5,))
def half_cauchy(m, t, sigma):
    return 2 / pi * m.arctan(t / sigma)


# The normal integral and the incomplete gamma function


@printed("cdf", "Daniel 1959", (1.5,))
def half_normal(m, t, sigma):
    return m.erf(t / (sigma * m.sqrt(2)))


@printed("cdf", "Maxwell 1860", (0.8,))
def maxwell(m, t, a):
    return m.erf(t / (m.sqrt(2) * a)) - m.sqrt(2 / pi) * t / a * m.exp(-(t**2) / (2 * a**2))


@printed("cdf", "Birnbaum and Saunders 1969", (0.6, 1.5))
def birnbaum_saunders(m, t, alpha, beta):
    return m.ndtr((m.sqrt(t / beta) - m.sqrt(beta / t)) / alpha)


@printed("cdf", "Chhikara and Folks 1977", (1.5, 3.0))
def inverse_gaussian(m, t, mu, lam):
    first = m.ndtr(m.sqrt(lam / t) * (t / mu - 1))
    return first + m.exp(2 * lam / mu) * m.ndtr(-m.sqrt(lam / t) * (t / mu + 1))


@printed("cdf", "Wilk, Gnanadesikan and Huyett 1962", (2.5, 2.0))
def gamma(m, t, eta, lam):
    return m.gammainc(eta, lam * t)


@printed("survival", "Nakagami 1960", (1.5, 2.0))
def nakagami(m, t, mu, omega):
    return m.gammaincc(mu, mu * t**2 / omega)


@printed("cdf", "Stacy 1962", (1.5, 1.5, 2.0))
def generalized_gamma(m, t, a, d, p):
    return m.gammainc(d / p, (t / a) ** p)


@printed("cdf", "Levy 1925", (0.5,))
def levy(m, t, c):
    return m.erfc(m.sqrt(c / (2 * t)))


@printed("cdf", "Cooray and Ananda 2008", (1.6, 1.5))
def generalized_half_normal(m, t, alpha, theta):
    return 2 * m.ndtr((t / theta) ** alpha) - 1


@printed("survival", "Ghitany, Alqallaf, Al-Mutairi and Husain 2011", (1.8, 1.5))
def weighted_lindley(m, t, c, theta):
    upper = m.gammaincc(c, theta * t) * m.gamma(c)
    above = (theta + c) * upper + (theta * t) ** c * m.exp(-theta * t)
    return above / ((theta + c) * m.gamma(c))
