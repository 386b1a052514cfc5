"""The unit-volatility form of a model whose coefficients depend on time.

Time runs on the clock v = integral of s(t)^2, where s(t) = sigma(t, x0) / sigma(0, x0). On that clock let
y = F(v, x) = integral of dx / sigma. Then dY = alpha dv + dW with alpha = dF/dv + mu / sigma - sigma' / 2, and the
likelihood against Brownian motion is as for a homogeneous model, but for one more term:

    phi = (alpha^2 + dalpha/dy) / 2 + dA/dv.

If sigma is s(t) times a function of x, F does not depend on v, and the table is called flat. Any function of v
may be taken from F, which frame.py does where that steadies the drift.

form.py has the closed-form parts. Time is cut into slabs and x into panels. fit.py computes polynomials on each
cell, refinement.py chooses the cells, surface.py is the result as kernels see it, bounds.py bounds it, and
squeeze.py spares most evaluations of it.
"""
