"""Open, prepare and write one file or one series of files. Nothing here knows of workers."""
