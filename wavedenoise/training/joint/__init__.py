"""Training of the joint network, which filters the planes of a stack together."""
