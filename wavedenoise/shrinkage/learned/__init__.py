"""Trained shrinkers: the cascade, its refiners, the joint network and tables."""
