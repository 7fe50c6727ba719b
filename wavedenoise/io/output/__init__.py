"""Decide what an output will be, and write it with its sidecars."""
