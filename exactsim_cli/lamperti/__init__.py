"""The unit-volatility form of a model: the transform, its boundary classes and certified bounds."""
