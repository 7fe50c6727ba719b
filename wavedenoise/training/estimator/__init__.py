"""Training of the noise estimator."""
