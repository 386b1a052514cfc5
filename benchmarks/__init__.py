"""Speed and memory, as ratios within one run. Run `python -m benchmarks` on an otherwise idle machine."""
