"""The HTML report: its templates, and the pictures that it shows."""
