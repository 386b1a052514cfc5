"""Esseen's bound on the distance between the law of the gamma expansion and that of its Gauss rule.

The largest gap between the distribution functions is at most the integral of |phi - phi_n| / (pi t) over t > 0. With
F(z) the sum of 1 / (j^2 + z), minus log phi is a ((b + u) F(b + u) - b F(b)) + s (integral of F from b to b + u) at
u = it. The rule puts a convergent of a continued fraction for F, whose error is known without cancellation.
"""

import numpy as np
from scipy.special import log1p

from exactsim_cli.algorithms.closed_form.variance.gauss_rule import gauss_rules

TIMES = np.geomspace(1e-24, 1e14, 1600)


def pade_error(z, n):
    """F(z) less its approximant. The fraction is 1 / (3 + y / (5 + ...)), of which n nodes take 2n levels."""
    y = np.pi**2 * np.asarray(z, complex)
    # The ratio of the last two denominators, and the difference of the last two convergents.
    last = following = convergent = 1 / (3 + 0 * y)
    for level in range(2, 2 * n + 1):
        ratio = 1 / (2 * level + 1 + y * last)
        following = -following * y * last * ratio
        last, convergent = ratio, convergent + following
    tail = 0 * y
    for level in range(10 * n + 60, 2 * n + 1, -1):
        tail = y / (2 * level + 1 + tail)
    small = -following * y * last / (4 * n + 3 + tail + y * last)
    with np.errstate(all="ignore"):
        direct = (np.sqrt(y) / np.tanh(np.sqrt(y)) - 1) / y - convergent
    return (
        np.pi**2 / 2 * np.where((np.abs(y) > 1) & (np.abs(direct) > 1e-7 * np.abs(convergent)), direct, small)
    )


class Bound:
    """For one b and n, and any a and s."""

    def __init__(self, b, n):
        nodes, weights = (part[n, :n] for part in gauss_rules())
        u, poles = 1j * TIMES[:, None], nodes + b
        self.rule_a = (weights * nodes / poles * u / (poles + u)).sum(axis=1).real
        self.rule_s = (weights * np.log1p(np.abs(u / poles) ** 2) / 2).sum(axis=1)
        z = b + 1j * TIMES
        errors = pade_error(z, n)
        self.error_a = np.abs(z * errors - b * pade_error(b, n))
        sizes = np.abs(errors)
        self.error_s = np.cumsum(np.diff(TIMES, prepend=0) * np.maximum(sizes, np.append(0, sizes[:-1])))
        x, start = np.pi * np.sqrt(z), np.pi * np.sqrt(b + 1e-30)
        self.true_a = ((x / np.tanh(x)).real - start / np.tanh(start)) / 2
        self.true_s = (
            (x + log1p(-np.exp(-2 * x)) - np.log(x)).real - start - np.log(-np.expm1(-2 * start) / start)
        )

    def __call__(self, a, s):
        with np.errstate(all="ignore"):
            decay, change = a * self.rule_a + s * self.rule_s, a * self.error_a + s * self.error_s
            gaps = np.exp(change - decay) * -np.expm1(-change)
            both = np.exp(-decay) + np.exp(-a * self.true_a - s * self.true_s)
            gaps = np.where(TIMES > 1, np.fmin(gaps, both), gaps)
        return float(gaps.sum() * np.log(TIMES[1] / TIMES[0]) / np.pi)
