"""Denoising that can be undone: which settings allow it, its parameters, and both directions for a window."""
