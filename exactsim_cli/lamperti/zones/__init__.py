"""The diffusion next to a site: a point that no band may contain.

A site is a wall, a threshold (where the drift steps, or the volatility steps or kinks), or an edge at which the
coefficients are singular. Its zone is the stretch around it, with an arm on each side that lies in the domain.
Along an arm, d is the distance from the site in x, and the gap g = integral of dd / sigma is that in y. Time is t.

The gap has unit volatility and the drift p / g + r, where p is 0 except at a singular edge. Against a Bessel process
of dimension 2 p + 1 its likelihood is exp(R - integral of psi), apart from a local time at the site, with

    R = integral of r dg,      psi = (r^2 + dr/dg) / 2 + p r / g + dR/dt.

arm.py finds g and r, fit.py makes polynomials of R and psi, and plans.py bounds them. Where psi has no bound,
departure.py gives the law of a step from the edge instead. table.py is the result as kernels see it.
"""
