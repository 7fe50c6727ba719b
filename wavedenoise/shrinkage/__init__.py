"""The methods that shrink transform coefficients, classical and learned. They work on arrays."""
