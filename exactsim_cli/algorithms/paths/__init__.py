"""What a path records: dates, levels, extremes, jumps and the discount. Every sampler and scheme shares this."""
