"""Formats that the libraries of the extra `geo` read, and products that consist of several files."""
