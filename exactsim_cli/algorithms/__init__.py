"""The samplers. Each declares what it needs in an Algorithm; registry.py lists them."""
