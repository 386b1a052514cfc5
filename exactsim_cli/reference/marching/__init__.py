"""The forward equation when coefficients, levels or weights change with time, solved slab by slab."""
