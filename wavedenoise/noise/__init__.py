"""Noise models and their measurement."""
