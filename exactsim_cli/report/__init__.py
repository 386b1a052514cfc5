"""Statistics, result files and pictures."""
