"""The work on one file or one time series. It knows nothing of workers or of other files."""
