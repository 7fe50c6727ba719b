"""Fitting cascades and the noise estimator, with PyTorch."""
