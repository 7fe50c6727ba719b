"""The wavelet and cosine transforms that the classical rules and the tables shrink in."""
