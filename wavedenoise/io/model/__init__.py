"""An open image, whatever its format, and what a format must provide."""
