"""Training of the refiner. Needs PyTorch."""
