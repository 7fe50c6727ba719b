"""Planes with additive noise that are filtered together: frames, slices and bands."""
