"""Denoising that can be undone: the mapping, the file that carries it, and the way back."""
