"""band_walk for coefficients that depend on time, levels and edges that move, and integrals along the path.

The proposal and the acceptance rule are those of the parent package, on the clock of lamperti/in_time. Three things
are added, and docs/band-walk.md explains each:

- Any function of time alone may be taken from A if its derivative is taken from phi. envelope.py uses that to bound
  both over a window of time, as tightly as if they did not depend on it.
- The path is kept between straight lines that stay short of every level (paths/boundaries.py).
- Where the transform itself moves, so do the levels of x in y, and extremes.py finds extremes by refinement.

rule.py draws a piece, walk.py and leaps.py join pieces into paths, and sampler.py supplies the tables.
"""
