"""Time-stepping schemes. All are biased, and exist to be compared with."""
