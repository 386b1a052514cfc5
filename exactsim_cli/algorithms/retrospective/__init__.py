"""Parts of the algorithms that propose whole Brownian paths: ea1, ea2 and poisson_kernel."""
