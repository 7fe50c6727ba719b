"""Simulation of the noise of cameras, microscopes and radars."""
