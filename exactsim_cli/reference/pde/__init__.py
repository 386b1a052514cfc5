"""Kolmogorov's equations for any model, by spectral elements in space and rational steps in time."""
