"""Localization as published: exit times and meanders. sampler.py draws the pieces, and bands.py sizes them."""
