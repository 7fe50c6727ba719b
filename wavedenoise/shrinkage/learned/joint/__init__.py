"""A trained network that improves the planes of a stack, each denoised alone, by what the others show."""
