"""band_walk for all that tables in y alone cannot hold: time, integrals along the path, walls, resets and thresholds.

The proposal and the acceptance rule are those of the parent package, on the clock of lamperti/in_time. Four things
are added, and docs/band-walk.md explains each:

- Any function of time alone may be taken from A if its derivative is taken from phi. envelope.py uses that to bound
  both over a window of time, as tightly as if they did not depend on it.
- The path is kept between straight lines that stay short of every level (paths/boundaries.py).
- No band contains a wall, a threshold or a singular edge. Next to one the path is left to the package `zones`.
- Extremes are drawn last (extremes.py), when most of the path is known not to matter.

rule.py decides a proposal, and lanes.py settles most of its events in advance. walk.py and leaps.py join pieces into
paths, sweep.py is the kernel, and sampler.py supplies its tables.
"""
