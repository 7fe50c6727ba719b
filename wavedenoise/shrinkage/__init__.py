"""Rules and thresholds, on arrays."""
