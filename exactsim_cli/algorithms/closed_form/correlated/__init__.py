"""`transition` for a group of correlated OU, GBM and Hull-White factors.

Between jumps each has a level Y, its state or the logarithm of that, with dY = (a - k Y) dt + s dW. Noise at the
time u moves Y(v) by E(u, v), and the integral of Y up to v by B(u, v); see models/gaussian_flow.py. So the levels and
their integrals are jointly normal, and the covariance of any two over a step is rho times the integral of the product
of their responses s E or s B.

responses.py has those, and the quadrature that integrates them to rounding. at_dates.py steps all paths from date to
date. at_events.py is slower, and serves when a path's state is needed at times of its own. sampler.py chooses.
"""
