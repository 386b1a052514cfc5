"""Building a path from exact pieces, each confined to a band. Shared by band_walk and localization."""
