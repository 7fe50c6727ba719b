"""Training of every shipped model. All but the tables need PyTorch."""
