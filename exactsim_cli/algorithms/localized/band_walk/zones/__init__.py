"""Walking a path through the zone of a wall, a threshold or a singular edge. lamperti/zones has the terms.

The proposal is a process that knows the site: reflected Brownian motion whose excursions are dealt out to the arms,
or a Bessel process. It advances in moves so short that they cannot reach the zone's far side, nor any level, and so
needs no law of exit there. A piece is a run of moves, accepted by the parent package's rule.

sites.py finds the sites, room.py says how far a path may go, moves.py draws a move, rule.py a piece, and walk.py
joins pieces. drawups.py finds the extremes. docs/band-walk.md has the argument.
"""
