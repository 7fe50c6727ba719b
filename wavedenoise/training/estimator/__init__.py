"""Train the noise estimator."""
