"""Training the network that filters the planes of a stack together. It needs PyTorch."""
