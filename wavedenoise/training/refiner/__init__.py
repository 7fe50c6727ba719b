"""Training of the refiners."""
