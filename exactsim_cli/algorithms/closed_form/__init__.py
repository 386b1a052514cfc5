"""Samplers for the models whose transition law is known."""
