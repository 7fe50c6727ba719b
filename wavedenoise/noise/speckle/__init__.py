"""The statistics of speckle, and how to recognise it."""
