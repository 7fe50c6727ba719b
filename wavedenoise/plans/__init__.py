"""Measure a picture and freeze how it will be denoised. A plan then denoises any window of it."""
