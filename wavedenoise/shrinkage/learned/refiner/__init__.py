"""A convolutional network that corrects a cascade's result."""
