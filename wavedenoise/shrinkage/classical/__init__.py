"""The thresholding methods of the papers."""
