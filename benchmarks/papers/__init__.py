"""The tables of the five papers, regenerated beside the published values."""
