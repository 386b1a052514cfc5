"""Heston's transform and the moments of Gaussian factors, from their differential equations. No sampler is used."""

import numpy as np
from scipy.integrate import solve_ivp

from tests.support import MOST_STANDARD_ERRORS, heston

# Calls on 100, as listed in PyFENG's benchmarks and QuantLib's tests: the model, the horizon, and prices by strike.
PUBLISHED = {
    "Broadie-Kaya 1": (heston(0.010201, 0.019, 6.21, 0.61, -0.7, 0.0319), 1, {100: 6.80611331}),
    "Broadie-Kaya 2": (heston(0.09, 0.09, 2, 1, -0.3, 0.05), 5, {100: 34.99975835}),
    "Andersen I": (heston(0.04, 0.04, 0.5, 1, -0.9), 10, {70: 35.8497697, 100: 13.08467014, 140: 0.29577444}),
    "Andersen II": (heston(0.04, 0.04, 0.3, 0.9, -0.5), 15, {60: 45.287, 100: 16.649, 140: 5.138}),
}


def published_calls(case):
    """The model, the horizon, and each call's price by the text of its estimate."""
    model, horizon, prices = PUBLISHED[case]
    return model, horizon, {f"exp(-{model['mu']}*T) * max(x - {k}, 0)": price for k, price in prices.items()}


def _solved(slope, start, end, state):
    return solve_ivp(slope, (start, end), state, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]


def heston_transform(pieces, z, of_v=0.0, of_area=0.0):
    """E exp(z log(x / x0) - of_v V - of_area integral(V)), for (duration, model) pieces in the order of time."""
    state = np.array([0, -of_v], complex)
    for duration, model in reversed(pieces):
        mu, kappa, theta, sigma, rho = (model[key] for key in ("mu", "kappa", "theta", "sigma", "rho"))

        def slope(_, state, mu=mu, kappa=kappa, theta=theta, sigma=sigma, rho=rho):
            b = state[1]
            riccati = sigma**2 * b**2 / 2 - (kappa - rho * sigma * z) * b + (z * z - z) / 2 - of_area
            return [mu * z + kappa * theta * b, riccati]

        state = _solved(slope, 0, duration, state)
    return np.exp(state[0] + state[1] * pieces[0][1]["v0"])


def largest_heston_error(pieces, x, v, area):
    """In standard errors, over the joint transform at scales that run through the bulk and the lower tails."""
    log, errors = np.log(x / 100), []
    u = 1 / np.subtract(*np.quantile(log[:5000], [0.75, 0.25]))
    w, (low, middle, high) = 1 / v.mean(), 1 / np.quantile(area[:5000], [0.02, 0.5, 0.95])
    points = [(u / 4, 0, 0), (u, 0, 0), (3 * u, 0, 0), (0, w, 0), (0, 0, low), (0, 0, middle), (0, 0, high)]
    for frequency, of_v, of_area in [*points, (0, w, high), (u, w, 0), (u, 0, middle), (u / 2, w, high)]:
        values = np.exp(1j * frequency * log - of_v * v - of_area * area)
        gaps = values - heston_transform(pieces, 1j * frequency, of_v, of_area)
        errors += [abs(part.mean()) / (part.std() + 1e-9) for part in (gaps.real, gaps.imag)]
    return max(errors) * np.sqrt(len(x))


def gaussian_moments(x0, inflow, kappa, sigma, correlation, times):
    """The mean and covariance of the Y and then their integrals at the last of `times`, where coefficients may step.

    dY = (inflow - kappa Y) dt + sigma dW. Each coefficient is a function of t that gives a value per factor.
    """
    n = len(x0)

    def slope(t, state):
        mean, covariance = state[: 2 * n], state[2 * n :].reshape(2 * n, 2 * n)
        drift, noise = np.zeros((2, 2 * n, 2 * n))
        drift[:n, :n], drift[n:, :n] = -np.diag(kappa(t)), np.eye(n)
        noise[:n, :n] = np.outer(sigma(t), sigma(t)) * correlation
        of_mean = drift @ mean + np.append(inflow(t), np.zeros(n))
        return np.append(of_mean, drift @ covariance + covariance @ drift.T + noise)

    state = np.append(x0, np.zeros(n + 4 * n * n))
    for start, end in zip([0, *times], times, strict=False):
        state = _solved(slope, start + 1e-14, end - 1e-14, state)
    return state[: 2 * n], state[2 * n :].reshape(2 * n, 2 * n)


def largest_normal_error(rows, mean, covariance):
    """In standard errors, over the means, covariances and kurtoses of the rows once they are made independent."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), np.array(rows) - np.asarray(mean)[:, None])
    size, count = white.shape
    of_products = (white @ white.T / count - np.eye(size)) / np.sqrt(1 + np.eye(size))
    errors = [*white.mean(axis=1), *of_products.ravel(), *((white**4).mean(axis=1) - 3) / np.sqrt(96)]
    return np.abs(errors).max() * np.sqrt(count)


def assert_normal(rows, mean, covariance):
    assert largest_normal_error(rows, mean, covariance) < MOST_STANDARD_ERRORS
