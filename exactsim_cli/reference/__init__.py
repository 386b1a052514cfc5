"""True values to judge a run by. Nothing here is shared with the samplers."""
