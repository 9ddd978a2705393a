"""All that drives numba. It is not imported until a kernel has to be loaded or compiled."""
