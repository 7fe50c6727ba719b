"""Measures a picture and fixes how it will be denoised. The resulting plan denoises any window of it."""
