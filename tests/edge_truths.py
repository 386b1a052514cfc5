"""Closed forms for processes with walls, thresholds and resets. They use nothing of the product.

Each `..._cdf` takes an array of places or times as its first argument.
"""

import math

import mpmath
import numpy as np
from numpy.polynomial import Chebyshev
from scipy import integrate, linalg, special, stats
from scipy.special import log_ndtr, ndtr


def mean_from_cdf(cdf, low, high, breaks=()):
    """The mean of a law on [low, high], both finite: high less the integral of the CDF."""
    return (
        high - integrate.quad(cdf, low, high, points=breaks or None, epsabs=1e-13, epsrel=1e-13, limit=500)[0]
    )


def reflected_bm_cdf(x, t, x0, mu=0.0, sigma=1.0):
    """dX = mu dt + sigma dW, reflected upward at 0.

    By Skorokhod's map and time reversal, X_t <= x when the free path from 0 stays below x and ends below
    x - x0. The reflection principle gives that chance.
    """
    x, spread = np.maximum(x, 0.0), sigma * math.sqrt(t)
    image = np.exp(2 * mu * x / sigma**2 + log_ndtr((-x - x0 - mu * t) / spread))
    return ndtr((x - x0 - mu * t) / spread) - image


def reflected_bm_mean(t, x0, mu=0.0, sigma=1.0):
    high = x0 + max(mu, 0) * t + 12 * sigma * math.sqrt(t)
    return mean_from_cdf(lambda x: reflected_bm_cdf(x, t, x0, mu, sigma), 0, high)


def reflected_bm_passage_laplace(s, level, x0, mu=0.0, sigma=1.0):
    """E exp(-s tau) for a level above x0: u(x0) / u(level), where sigma^2 u''/2 + mu u' = s u and u'(0) = 0."""
    c = mu / sigma**2
    root = mpmath.sqrt(c * c + 2 * s / sigma**2)

    def u(x):
        return mpmath.exp(-c * x) * (root * mpmath.cosh(root * x) + c * mpmath.sinh(root * x))

    return u(x0) / u(level)


def two_walls_cdf(x, t, x0, width, mu=0.0, sigma=1.0):
    """The same motion, reflected at 0 and at `width`.

    With c = mu / sigma^2 and k = n pi / width, the generator's eigenfunctions with no slope at either wall are
    exp(-c x) (k cos kx + c sin kx). Against the speed density exp(2 c x), each integrates to exp(c x) sin kx.
    """
    x, c = np.clip(x, 0.0, width), mu / sigma**2
    total = np.expm1(2 * c * x) / math.expm1(2 * c * width) if c else x / width
    for k in np.arange(1, 3 + 3 * width / (sigma * math.sqrt(t))) * math.pi / width:
        at_start = (k * math.cos(k * x0) + c * math.sin(k * x0)) / (k * k + c * c)
        fading = np.exp(c * (x - x0) - sigma**2 * (k * k + c * c) * t / 2)
        total = total + 2 / width * at_start * fading * np.sin(k * x)
    return total


def two_walls_mean(t, x0, width, mu=0.0, sigma=1.0):
    return mean_from_cdf(lambda x: two_walls_cdf(x, t, x0, width, mu, sigma), 0, width)


def _ends_below_and_stays_below(x, level, t, mu, sigma):
    """P(Z_t <= x, max Z < level) for Z = mu t + sigma W and a level >= 0, by the reflection principle."""
    x, spread = np.minimum(x, level), sigma * math.sqrt(t)
    image = np.exp(2 * mu * level / sigma**2 + log_ndtr((x - 2 * level - mu * t) / spread))
    return ndtr((x - mu * t) / spread) - image


def bm_passage_cdf(t, distance, mu=0.0, sigma=1.0):
    """The chance that mu t + sigma W has risen by `distance` before t: the inverse Gaussian law."""
    spread = sigma * np.sqrt(t)
    image = np.exp(2 * mu * distance / sigma**2 + log_ndtr((-distance - mu * t) / spread))
    return ndtr((mu * t - distance) / spread) + image


def _signed_cdf(y, t, y0, outward, chance_up):
    """|Y| is reflected Brownian motion with this drift, and each excursion from 0 tosses for its sign."""
    size = np.abs(y)
    untouched = _ends_below_and_stays_below(abs(y0) - size, abs(y0), t, -outward, 1.0)
    touched = 1 - reflected_bm_cdf(size, t, abs(y0), outward) - untouched
    above = chance_up * touched + untouched * (y0 > 0)
    below = (1 - chance_up) * touched + untouched * (y0 < 0)
    return np.where(np.asarray(y) >= 0, 1 - above, below)


def bang_bang_cdf(x, t, x0, pull, sigma=1.0):
    """dX = -pull sign(X) dt + sigma dW. By Tanaka's formula |X| is reflected, with the drift -pull."""
    return _signed_cdf(np.divide(x, sigma), t, x0 / sigma, -pull / sigma, 0.5)


def bang_bang_mean(t, x0, pull, sigma=1.0):
    far = abs(x0) + abs(pull) * t + 12 * sigma * math.sqrt(t)
    return mean_from_cdf(lambda x: bang_bang_cdf(x, t, x0, pull, sigma), -far, far, (0,))


def oscillating_bm_cdf(x, t, x0, below, above):
    """dX = sigma(X) dW, with sigma `below` for X < 0 and `above` otherwise. The mean stays x0.

    X / sigma(X) is skew Brownian motion. X is a martingale, so an excursion is upward with the chance
    below / (below + above).
    """
    y, y0 = (place / np.where(np.asarray(place) < 0, below, above) for place in (x, x0))
    return _signed_cdf(y, t, float(y0), 0.0, below / (below + above))


def cdf_from_laplace(transform, first, horizon):
    """The CDF up to `horizon` of a time with E exp(-s tau) = transform(s), as a quick function of arrays.

    Bromwich's integral is summed along a Talbot contour, s = r a (cot a + i), and the results are interpolated
    in log t. It is good to about 1e-8. Next to no mass may lie before the time `first`.
    """
    count = 16
    angles = np.arange(1, count) * math.pi / count
    cot = 1 / np.tan(angles)
    contour = 0.4 * count * np.append(1, angles * (cot + 1j))
    weights = 0.4 * np.exp(contour) / contour * np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))

    def at(log_times):
        values = [[complex(transform(complex(s))) for s in contour / t] for t in np.exp(log_times)]
        return (np.array(values) @ weights).real

    series = Chebyshev.interpolate(at, 47, np.log([first, horizon]))
    return lambda t: np.clip(series(np.log(np.clip(t, first, horizon))), 0, 1)


def capped_mean(cdf, horizon):
    """E min(tau, horizon), from the CDF of tau."""
    points, weights = special.roots_legendre(200)
    roots = (points + 1) / 2
    return horizon * float((1 - cdf(horizon * roots**2)) * roots @ weights)


def cir_passage_laplace(s, level, x0, kappa, theta, sigma):
    """E exp(-s tau) for CIR's first time at a level, which may be 0. The process reflects at 0.

    In z = 2 kappa x / sigma^2, the equation Lu = s u is Kummer's, with a = s / kappa and
    b = 2 kappa theta / sigma^2. M is the solution with no flux at 0, and U the one that fades at infinity.
    """
    a, b, scale = s / kappa, 2 * kappa * theta / sigma**2, 2 * kappa / sigma**2
    if level > x0:
        return mpmath.hyp1f1(a, b, scale * x0) / mpmath.hyp1f1(a, b, scale * level)

    def fading(z):
        """U up to a factor, from two Ms: mpmath.hyperu can take minutes at a complex a. b must not be whole."""
        flat = mpmath.hyp1f1(a, b, z) * mpmath.rgamma(a - b + 1) * mpmath.rgamma(b)
        steep = z ** (1 - b) * mpmath.hyp1f1(a - b + 1, 2 - b, z) * mpmath.rgamma(a) * mpmath.rgamma(2 - b)
        return flat - steep

    with mpmath.workdps(25 + int(2 * math.sqrt(abs(a) * scale * x0) + scale * x0)):  # the two cancel
        a, b = mpmath.mpmathify(a), mpmath.mpf(b)
        return fading(mpmath.mpf(scale * x0)) / fading(mpmath.mpf(scale * level))


def cir_passage_cdf(horizon, level, x0, kappa, theta, sigma):
    """The CDF of that time up to `horizon`, as a function. It takes a second or so to build."""
    distance = 2 * abs(math.sqrt(level) - math.sqrt(x0)) / sigma  # where the volatility is 1
    first = min(distance**2 / 60, horizon / 100)
    return cdf_from_laplace(lambda s: cir_passage_laplace(s, level, x0, kappa, theta, sigma), first, horizon)


def cir_zero_cdf(t, x0, kappa, theta, sigma):
    """CIR's first time at 0, without inversion. exp(kappa t) X is a squared Bessel process on another clock."""
    clock = sigma**2 * np.expm1(kappa * np.asarray(t)) / (4 * kappa)
    return bessel_zero_cdf(clock, math.sqrt(x0), 4 * kappa * theta / sigma**2)


def bessel_cdf(x, t, x0, dimension):
    """dX = (dimension - 1) / (2 X) dt + dW, reflected at 0. X^2 / t is noncentral chi-square."""
    law = stats.ncx2(dimension, x0**2 / t) if x0 else stats.chi2(dimension)
    return law.cdf(np.maximum(x, 0.0) ** 2 / t)


def bessel_zero_cdf(t, x0, dimension):
    """Its first time at 0, for a dimension below 2: x0^2 / (2 tau) is gamma with the shape 1 - dimension / 2."""
    return special.gammaincc(1 - dimension / 2, x0**2 / (2 * np.asarray(t)))


def reflected_cev_cdf(x, t, x0, sigma, gamma):
    """dX = sigma X^gamma dW with gamma < 1/2, reflected at 0. X^(1 - gamma) is a multiple of a Bessel process."""
    y, y0 = (np.maximum(place, 0.0) ** (1 - gamma) / (sigma * (1 - gamma)) for place in (x, x0))
    return bessel_cdf(y, t, y0, (1 - 2 * gamma) / (1 - gamma))


def jacobi_moments(count, t, x0, up, down, sigma=1.0):
    """E X^0, ..., E X^count for dX = (up (1 - X) - down X) dt + sigma sqrt(X (1 - X)) dW, as in Wright-Fisher.

    Ito's formula for X^n gives a closed linear system.
    """
    n = np.arange(count + 1)
    pairs = sigma**2 * n * (n - 1) / 2
    rates = np.diag((n * up + pairs)[1:], -1) - np.diag(n * (up + down) + pairs)
    return linalg.expm(rates * t) @ float(x0) ** n


def jacobi_cdf(x, t, x0, up, down, sigma=1.0):
    """Its law. The eigenfunctions are the Jacobi polynomials of the stationary beta law; up and down are positive.

    Rodrigues's formula integrates each against that law.
    """
    x, p, q = np.clip(x, 0.0, 1.0), 2 * up / sigma**2, 2 * down / sigma**2
    series = 0.0
    for n in range(1, 4 + int(9 / (sigma * math.sqrt(t)))):
        log_norm = special.gammaln([n + p, n + q, n + 1, n + p + q - 1]) @ [1, 1, -1, -1]
        weight = (2 * n + p + q - 1) / n * math.exp(-t * n * (up + down + sigma**2 * (n - 1) / 2) - log_norm)
        at_start = special.eval_jacobi(n, q - 1, p - 1, 2 * x0 - 1)
        series = series + weight * at_start * special.eval_jacobi(n - 1, q, p, 2 * x - 1)
    return special.betainc(p, q, x) - x**p * (1 - x) ** q * series


def _spike_levels(t, x0, threshold, reset, mu, sigma):
    """The n-th reset comes when the free path mu t + sigma W first rises to the n-th of these."""
    first, gap = threshold - x0, threshold - reset
    return np.arange(first, first + 2 * gap + max(mu, 0) * t + 12 * sigma * math.sqrt(t), gap)


def spike_count_chances(t, x0, threshold, reset, mu, sigma=1.0):
    """P(N = 0), P(N = 1), ... for the resets by t of dX = mu dt + sigma dW, from a threshold above to `reset`."""
    at_least = bm_passage_cdf(t, _spike_levels(t, x0, threshold, reset, mu, sigma), mu, sigma)
    return -np.diff(at_least, prepend=1.0, append=0.0)


def spike_count_mean(t, x0, threshold, reset, mu, sigma=1.0):
    chances = spike_count_chances(t, x0, threshold, reset, mu, sigma)
    return float(chances @ np.arange(len(chances)))


def reset_bm_cdf(x, t, x0, threshold, reset, mu, sigma=1.0):
    """The law of that X. It is the free path less N gaps, and N is read off the free path's maximum."""
    levels, total = _spike_levels(t, x0, threshold, reset, mu, sigma), 0.0
    for count, level in enumerate(levels):
        free = np.asarray(x) - x0 + count * (threshold - reset)
        total = total + _ends_below_and_stays_below(free, level, t, mu, sigma)
        if count:
            total = total - _ends_below_and_stays_below(free, levels[count - 1], t, mu, sigma)
    return total


def reset_bm_mean(t, x0, threshold, reset, mu, sigma=1.0):
    return x0 + mu * t - (threshold - reset) * spike_count_mean(t, x0, threshold, reset, mu, sigma)
