"""The kernel for a smooth problem without time, on tables in y alone.

rule.py decides one event of one proposal, and with ../bounds.py is the definition of the algorithm. lanes.py reaches
most of its verdicts in advance, for many paths at once; verdicts.py acts on them, and sampler.py joins it all.
"""
