"""Simulate the noise of cameras, microscopes and radars."""
