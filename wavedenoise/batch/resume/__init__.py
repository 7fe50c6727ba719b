"""What is up to date in an output folder, and how files are put there safely."""
