"""Unbiased derivatives under any model of one dimension, by Girsanov's theorem. `formulas.py` has the derivation."""
