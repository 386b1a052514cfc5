"""Localization without meanders: propose Brownian motion with a drift, walking forward inside a band.

A proposal from y that ends after time s at w, at a stopping time no later than the step limit h, has
likelihood ratio exp(A(w) - A(y) - c (w - y) - integral of (phi - c^2 / 2)) for the tilt c. With m <= phi
and G >= A(w) - c w on the band, and k = m - c^2 / 2, it is therefore accepted with probability

    exp(-integral of (phi - m)) * exp(A(w) - c w - G - k s + min(0, k h)).

The first factor is the chance that no point of a Poisson process falls under the graph of phi - m.
The same process, taller, proposes the jumps and samples the discount.

plan.py chooses the band, h and c. rule.py decides one event of one proposal, and is the definition of the
algorithm. lanes.py settles most events in advance, for many paths at once. sampler.py joins them.
"""
