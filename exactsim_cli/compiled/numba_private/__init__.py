"""The fast way to compile kernels, and the only package that uses parts of Numba that are not public.

jit.py imports it only on the versions of Numba that it was tested with.
"""
