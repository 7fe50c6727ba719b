"""Training and pruning of cascades."""
