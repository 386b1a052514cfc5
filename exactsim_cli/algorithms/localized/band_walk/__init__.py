"""Localization without meanders: propose a Gaussian path, walking forward inside a band.

A proposal is Brownian motion whose end, after the step h, is weighted by exp(c d - k d^2 / 2), where d is
its distance from a centre. The tilt c and the bend k let that follow exp(A). With time r still to go, the
weight's conditional mean is g(r, d), in bounds.py. Between any two of its points the proposal is a plain
Brownian bridge, so its exits from the band have the usual laws.

One that stops at w with time r to go has a likelihood ratio proportional to exp(A(w) - integral of phi) / g.
With m <= phi and G >= A + m r - log g over the band and the step, it is therefore accepted with probability

    exp(-integral of (phi - m)) * exp(A(w) + m r - log g - G).

The first factor is the chance that no point of a Poisson process falls under the graph of phi - m.
The same process, taller, proposes the jumps and samples the discount.

bounds.py bounds a proposal, and tuning.py chooses the band, h, c and k. lanes.py settles most events in advance, for
many paths at once. plain/ and general/ are the two kernels. docs/band-walk.md has the full argument.
"""
