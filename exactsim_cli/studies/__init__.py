"""What the commands do, without any console: run, compare, check and reproduce."""
