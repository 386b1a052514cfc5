"""How kernels are compiled and cached, and the random numbers they draw."""
