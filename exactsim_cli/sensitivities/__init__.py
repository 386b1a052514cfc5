"""Derivatives of means in the keys of a config. docs/sensitivities.md has the methods; `plan.py` chooses among them."""
