"""Fitting shrinkage tables by least squares (Hel-Or and Shaked 2006, sections 5 to 7)."""
