"""Models as data. Each family is a config section that builds the same description."""
