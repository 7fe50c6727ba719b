"""A learned piecewise-linear function for each subband: Hel-Or and Shaked's slicing transform (2006)."""
