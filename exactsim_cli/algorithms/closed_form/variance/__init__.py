"""Exact steps of a square-root variance together with its integral, and so of Heston's model.

Over a step h from v0, draw N ~ Poisson(v0 exp(-kappa h) / c) and v1 = c Gamma(2 kappa theta / sigma^2 + N), where
c = sigma^2 (1 - exp(-kappa h)) / 2 kappa. Given these, put

    a = 4 (v0 + v1) / sigma^2 h,    s = 2 kappa theta / sigma^2 + 2 N,    b = (kappa h / 2 pi)^2.

The integral of V is (sigma h)^2 / 2 pi^2 times the gamma expansion of Glasserman and Kim (2011), which in the form
of Choi and Kwok is

    Y = sum over j >= 1 of Gamma(Poisson(a j^2 / (j^2 + b)) + s) / (j^2 + b).

Its terms fall only as 1 / j^2, so it cannot be cut short. How far its law is from a point is told by its activity,
s + a / 2. gauss_rule.py replaces the sum by a short one with the same law to 1e-15, which takes more terms the lower
the activity. Where that is very low, thinning.py draws Y itself. step.py puts the step together.
"""
