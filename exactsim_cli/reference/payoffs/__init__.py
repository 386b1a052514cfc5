"""Reducing an estimate to the laws that the closed forms and the PDE give."""
