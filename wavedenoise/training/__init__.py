"""Fitting tables, cascades and the noise estimator."""
