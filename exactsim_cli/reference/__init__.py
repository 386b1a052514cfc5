"""True values to judge a run by.

They share the model and the expression code with the samplers, and no numerical method.
"""
