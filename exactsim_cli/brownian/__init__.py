"""Brownian motion and its bridges. Nothing here knows a model."""
