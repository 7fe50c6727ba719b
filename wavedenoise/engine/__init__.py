"""Run plans over an image in tiles, on threads. An array is an image in memory."""
