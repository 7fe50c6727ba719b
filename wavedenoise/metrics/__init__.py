"""Figures of quality, accumulated tile by tile."""
