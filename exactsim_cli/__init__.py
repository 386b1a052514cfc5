"""Exact simulation of one-dimensional diffusions and jump-diffusions."""
