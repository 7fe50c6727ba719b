"""The clean and paired pictures that models learn from, read or generated."""
