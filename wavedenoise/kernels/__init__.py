"""What compiled loops are built on: Numba's decorators and cache, vector registers, buffers."""
